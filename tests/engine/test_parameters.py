import math
import pickle
import subprocess
import sys
from fractions import Fraction

import pytest
from flint import arb, ctx
from hypothesis import given
from hypothesis import strategies as st

from bellbeacon_engine.errors import EngineError, Refusal
from bellbeacon_engine.parameters import (
    WEIGHT_SCALE,
    _least_weight,
    check_method,
    check_setting_bias,
    entropy_threshold,
    estimate_trials,
    evidence_needed,
    evidence_threshold,
    extractor_share,
    split_error,
    trace_evidence_threshold,
)
from tests.support.bell import ERROR
from tests.support.data import PAPER, ROOT

errors = st.floats(-128, -3.33).map(lambda exponent: 2.0**exponent)
betas = st.floats(0, 1, exclude_min=True)


def test_the_papers_entropy_threshold():
    assert entropy_threshold(512, split_error(ERROR, 0.2)[1]) == PAPER["entropy_threshold"]


def test_entropy_threshold_where_equality_holds_and_one_ulp_away():
    exact = 512 + 4 * 9 + 6 + 4 * 129
    assert entropy_threshold(512, ERROR) == exact
    assert entropy_threshold(512, math.nextafter(ERROR, 0)) == exact + 1
    assert entropy_threshold(1, 1.0) == 1 + 6 + 4
    assert entropy_threshold(1, math.nextafter(1, 0)) == 1 + 6 + 5


@given(st.integers(1, 65_536), errors)
def test_entropy_threshold_is_the_least_that_the_extractor_allows(bits, error):
    spare = entropy_threshold(bits, error) - bits - 6
    assert 2 ** (spare - 1) < bits**4 * (2 / Fraction(error) ** 2) ** 4 <= 2**spare


@given(betas, st.integers(1, 70_000), errors)
def test_evidence_threshold_agrees_with_ball_arithmetic(beta, entropy, error):
    threshold = evidence_threshold(beta, entropy, error)
    if math.frexp(error)[0] == 0.5:
        exact = WEIGHT_SCALE * (Fraction(beta) * entropy + 1 - 2 * int(math.log2(error)))
        assert threshold - 1 < exact <= threshold
        return
    with ctx.workprec(400):
        exact = WEIGHT_SCALE * (arb(beta) * entropy + (2 / arb(error) ** 2).log() / arb(2).log())
        assert arb(threshold - 1) < exact < arb(threshold)


def test_evidence_threshold_where_equality_holds_and_one_ulp_away():
    exact = (500 + 129) * WEIGHT_SCALE
    assert evidence_threshold(0.5, 1000, ERROR) == exact
    assert evidence_threshold(0.5, 1000, math.nextafter(ERROR, 0)) == exact + 1
    assert evidence_threshold(math.nextafter(0.5, 1), 1000, ERROR) == exact + 1


@given(betas, st.integers(1, 65_536), errors, st.sampled_from([0, 40]))
def test_trace_threshold_agrees_with_ball_arithmetic(beta, bits, error, extra):
    threshold = trace_evidence_threshold(beta, bits, error, extra)
    estimate = evidence_needed(bits, error, beta, "qef", extra, "trace")
    assert threshold / WEIGHT_SCALE == pytest.approx(estimate)
    if math.frexp(error)[0] == 0.5:
        power = Fraction(beta)
        exact = WEIGHT_SCALE * (power * (bits + extra) - (1 + power) * int(math.log2(error)))
        assert threshold - 1 < exact <= threshold
        return
    with ctx.workprec(400):
        power, log = arb(beta), arb(error).log() / arb(2).log()
        exact = WEIGHT_SCALE * (power * (bits + extra) - (1 + power) * log)
        assert arb(threshold - 1) < exact < arb(threshold)


def test_trace_threshold_where_equality_holds_and_one_ulp_away():
    exact = (256 + 96) * WEIGHT_SCALE
    assert trace_evidence_threshold(0.5, 512, ERROR) == exact
    assert trace_evidence_threshold(0.5, 512, ERROR, 40) == exact + 20 * WEIGHT_SCALE
    assert trace_evidence_threshold(0.5, 512, math.nextafter(ERROR, 0)) == exact + 1
    assert trace_evidence_threshold(0.5, 512, math.nextafter(ERROR, 1)) == exact
    assert trace_evidence_threshold(math.nextafter(0.5, 1), 512, ERROR) == exact + 1
    assert trace_evidence_threshold(5e-324, 1, ERROR) == 64 * WEIGHT_SCALE + 1


@pytest.mark.parametrize("closeness", [100, 126, 133, 140, 400])
@pytest.mark.parametrize("numerator", [3, 5, 7, 11])
def test_digits_are_added_until_the_ceiling_is_settled(closeness, numerator):
    """A rational part that cancels the logarithm but for 2^−closeness, on either side."""
    with ctx.workprec(1000):
        log = (arb(16) / numerator).log() / arb(2).log()
        scaled = int((log * 2**closeness).floor().unique_fmpz())
    for cancelled, ceiling in [(scaled, 1), (scaled + 1, 0)]:
        rational = Fraction(-cancelled, 2**closeness)
        assert _least_weight(rational, Fraction(1), Fraction(numerator, 16)) == ceiling


def test_the_extractors_share_of_the_error():
    assert extractor_share("pef", 0.25) == 0.2
    assert extractor_share("qef", 0.25) == 0.5
    assert extractor_share("qef", 1e-9) == 2**-10


@given(errors, betas, st.sampled_from(["qef", "pef"]))
def test_the_split_never_spends_more_than_the_error(error, beta, method):
    smoothing, extractor = split_error(error, extractor_share(method, beta))
    assert min(smoothing, extractor) > 0
    assert error * (1 - 1e-15) <= Fraction(smoothing) + Fraction(extractor) <= Fraction(error)


@pytest.mark.parametrize("beta", [0.001, 0.005, 0.05, 1.0])
def test_no_other_split_needs_less_evidence(beta):
    def needed(share):
        smoothing, extractor = split_error(ERROR, share)
        return evidence_threshold(beta, entropy_threshold(512, extractor), smoothing) / WEIGHT_SCALE

    ours = needed(extractor_share("qef", beta))
    assert ours == pytest.approx(evidence_needed(512, ERROR, beta, "qef"))
    # The entropy threshold is rounded up, which can cost β bits.
    assert ours <= min(needed(share / 200) for share in range(1, 200)) + beta


@pytest.mark.parametrize("bad", [0.0, -1.0, 1.5, math.nan, math.inf])
def test_thresholds_refuse_values_out_of_range(bad):
    with pytest.raises(EngineError, match="extractor error"):
        entropy_threshold(512, bad)
    with pytest.raises(EngineError, match="smoothing error"):
        evidence_threshold(0.01, 1089, bad)
    with pytest.raises(EngineError, match="beta"):
        evidence_threshold(bad, 1089, ERROR)
    with pytest.raises(EngineError, match="the error"):
        trace_evidence_threshold(0.01, 512, bad)
    with pytest.raises(EngineError, match="beta"):
        trace_evidence_threshold(bad, 512, ERROR)


@pytest.mark.parametrize("method", ["qef", "pef"])
@pytest.mark.parametrize("distance", ["purified", "trace"])
def test_an_estimate_is_the_threshold_over_the_rate(method, distance):
    if distance == "trace":
        threshold = trace_evidence_threshold(0.01, 512, ERROR, 40)
    else:
        smoothing, extractor = split_error(ERROR, extractor_share(method, 0.01))
        threshold = evidence_threshold(0.01, entropy_threshold(512, extractor) + 40, smoothing)
    options = {"extra_entropy": 40, "method": method, "distance": distance}
    estimate = estimate_trials([(0.01, 1e-5)], 512, ERROR, **options)
    assert estimate == pytest.approx(threshold / WEIGHT_SCALE / 1e-5, abs=1)


def test_an_estimate_finds_a_best_beta_between_two_points():
    """With a rate of √β, the trials are 64 / √β + 1024 √β, which is least at β = 1/16."""
    curve = [(1 / 4, 1 / 2), (1 / 64, 1 / 8)]
    assert estimate_trials(curve, 960, ERROR, distance="trace") == 512


def test_the_limits_of_a_request_are_inclusive():
    curve = [(0.01, 1e-5)]
    assert estimate_trials(curve, 1, 0.1) < estimate_trials(curve, 65_536, 2.0**-128)
    check_setting_bias(0.5)
    for change, cause in [
        ({"bits": 0}, "bits"),
        ({"bits": 65_537}, "bits"),
        ({"bits": 1.5}, "bits"),
        ({"error": math.nextafter(0.1, 1)}, "error"),
        ({"error": math.nextafter(2.0**-128, 0)}, "error"),
        ({"extra_entropy": -1}, "extra entropy"),
        ({"extra_entropy": 0.5}, "extra entropy"),
        ({"distance": "fidelity"}, "purified or trace, not 'fidelity'"),
    ]:
        with pytest.raises(EngineError, match=cause):
            estimate_trials(curve, **{"bits": 512, "error": ERROR} | change)


def test_there_are_two_methods():
    check_method("qef")
    check_method("pef")
    with pytest.raises(EngineError, match="qef or pef, not 'eat'"):
        check_method("eat")


@pytest.mark.parametrize("curve", [[], [(0.01, 0.0), (0.1, -1e-9)]])
def test_no_estimate_comes_from_a_curve_without_gain(curve):
    with pytest.raises(Refusal) as raised:
        estimate_trials(curve, 512, ERROR)
    assert raised.value.cause == "no_violation"


def test_a_refusal_survives_pickling():
    copy = pickle.loads(pickle.dumps(Refusal("signalling", "G is 80")))
    assert (copy.cause, str(copy)) == ("signalling", "G is 80")


def test_the_module_loads_without_numpy():
    code = "import sys, bellbeacon_engine.parameters; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=False).returncode == 0
