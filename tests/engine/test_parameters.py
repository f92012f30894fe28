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


@pytest.mark.parametrize("curve", [[], [(0.01, 0.0), (0.1, -1e-9)]])
def test_no_estimate_comes_from_a_curve_without_gain(curve):
    with pytest.raises(Refusal):
        estimate_trials(curve, 512, ERROR)


def test_a_refusal_survives_pickling():
    copy = pickle.loads(pickle.dumps(Refusal("signalling", "G is 80")))
    assert (copy.cause, str(copy)) == ("signalling", "G is 80")


def test_the_module_loads_without_numpy():
    code = "import sys, bellbeacon_engine.parameters; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=False).returncode == 0
