import subprocess
import sys

import pytest

from bellbeacon_engine.estimates import entropy_accumulation_trials, floor_trials, rate_curve
from bellbeacon_engine.parameters import estimate_trials
from bellbeacon_engine.planning import plan_round
from tests.support.bell import ERROR, lab_calibration, lab_plan
from tests.support.data import PAPER


@pytest.mark.parametrize("case", PAPER["entropy_accumulation"])
def test_the_papers_entropy_accumulation_figures(case):
    trials = entropy_accumulation_trials(2 + case["chsh_minus_2"], 1089, 0.8 * ERROR)
    # The paper gives its CHSH values to four digits.
    assert trials == pytest.approx(case["trials"], rel=5e-4)


def test_entropy_accumulation_over_the_whole_range_of_chsh():
    assert entropy_accumulation_trials(2.0, 1089, ERROR) is None
    trials = [entropy_accumulation_trials(s, 1089, ERROR) for s in (2 + 1e-8, 2.4, 2.828, 4)]
    assert trials == sorted(trials, reverse=True)
    assert trials[-1] > 1089


def test_the_floor_of_the_papers_first_instance():
    assert floor_trials(lab_calibration(), 0.8 * ERROR) == pytest.approx(24_207_132, abs=2)
    assert floor_trials(lab_calibration(), ERROR) < lab_plan().expected_trials
    assert floor_trials(lab_calibration(), ERROR, "trace") == pytest.approx(11_950_096, abs=2)


@pytest.mark.parametrize("method", ["qef", "pef"])
@pytest.mark.parametrize("name", ["instance1", "munich2022"])
def test_estimates_agree_with_plans(name, method):
    calibration = lab_calibration(name)
    curve = rate_curve(calibration, method)
    for bits, error, extra, distance in [
        (1, 0.1, 40, "purified"),
        (512, ERROR, 0, "purified"),
        (65_536, 0.1, 0, "purified"),
        (512, ERROR, 40, "trace"),
    ]:
        options = {"method": method, "extra_entropy": extra, "distance": distance}
        planned = plan_round(calibration, bits, error, **options).expected_trials
        assert estimate_trials(curve, bits, error, **options) == pytest.approx(planned, rel=0.02)


def test_only_a_search_loads_scipy():
    code = (
        "import sys, bellbeacon.auditing.audit, bellbeacon_engine.estimates\n"
        "assert 'scipy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
