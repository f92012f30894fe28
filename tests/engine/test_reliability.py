import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from bellbeacon_engine.calibration import calibrate
from bellbeacon_engine.errors import Refusal
from bellbeacon_engine.parameters import WEIGHT_SCALE, evidence_needed
from bellbeacon_engine.pef import optimal_pef
from bellbeacon_engine.planning import plan_round
from bellbeacon_engine.reliability import reliability
from tests.support.bell import ERROR, exact_counts, isotropic, weights_of

pytestmark = pytest.mark.long


def quick_plan(calibration):
    """The paper's plan near its best β, without the search and the proof, which take the time."""
    distribution, beta = np.array(calibration.distribution), max(calibration.chsh - 2, 0.02) / 10
    weights = weights_of(optimal_pef(distribution, beta, 0.001))
    threshold = evidence_needed(512, ERROR, beta, "pef") * WEIGHT_SCALE
    cap = math.ceil(2 * threshold / (distribution @ weights / 4))
    return SimpleNamespace(weights=weights, evidence_threshold=threshold, max_trials=cap)


def estimates_and_failures(trials, labs, plan_for=quick_plan):
    """Each lab has a source of its own, from classical to far beyond doubt at this many trials.

    It calibrates once, and if it gets a plan, runs 100 rounds to their cap.
    """
    random, found = np.random.default_rng(trials), []
    while len(found) < labs:
        source = isotropic(random.uniform(2 - trials**-0.5, min(2.8, 2 + 25 * trials**-0.5)))
        try:
            calibration = calibrate(random.multinomial(trials, source), 0.001)
            plan = plan_for(calibration)
        except Refusal:
            continue
        evidence = random.multinomial(plan.max_trials, source, 100) @ np.array(plan.weights, float)
        failed = np.mean(evidence < plan.evidence_threshold)
        found.append((reliability(calibration, plan).failure_estimate, failed))
    return np.array(found)


@pytest.mark.parametrize("trials", [200, 1000, 100_000])
def test_the_estimate_is_near_the_observed_share_of_failures(trials):
    estimated, observed = estimates_and_failures(trials, 200).mean(axis=0)
    # The observed share has a standard error of up to 0.033.
    assert observed > 0.08
    assert estimated == pytest.approx(observed, abs=0.07)


def test_the_trials_said_to_be_enough_are():
    def outlook(trials):
        calibration = calibrate(exact_counts(isotropic(2.4), trials), 0.001)
        return reliability(calibration, plan_round(calibration, 512, ERROR, method="pef"))

    enough = outlook(320).calibration_trials_needed
    assert 0.002 < outlook(enough).failure_estimate < 0.02 < outlook(enough // 2).failure_estimate


def test_an_endless_calibration_leaves_the_rounds_own_luck():
    calibration = calibrate(exact_counts(isotropic(2.4), 10**15), 0.001)
    plan = plan_round(calibration, 512, ERROR, method="pef")
    assert 0 < reliability(calibration, plan).failure_estimate < plan.failure_bound
    tight = reliability(calibration, replace(plan, max_trials=plan.expected_trials))
    assert tight.failure_estimate == pytest.approx(0.5, abs=0.01)
    assert tight.calibration_trials_needed is None
