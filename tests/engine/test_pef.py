"""The paper's five instances, from their counts."""

import math

import numpy as np
import pytest

from bellbeacon_engine.completeness import Gain
from bellbeacon_engine.fit import fit_distribution
from bellbeacon_engine.pef import evidence_rate, optimal_pef
from tests.support.bell import INSTANCES, PAPER_SMOOTHING_BITS
from tests.support.data import PAPER


@pytest.mark.parametrize("instance", INSTANCES, ids=lambda instance: str(instance["instance"]))
def test_the_papers_pef_cap_failure_bound_and_entropy_rate(instance):
    beta, analysed = instance["beta"], instance["analysis_counts"]
    distribution = fit_distribution(instance["calibration_counts"])
    pef = optimal_pef(distribution, beta, PAPER["setting_bias"])
    np.testing.assert_allclose(pef, instance["pef"], rtol=0, atol=1e-9)

    evidence = beta * PAPER["entropy_threshold"] + PAPER_SMOOTHING_BITS
    cap = math.ceil(2 * evidence / evidence_rate(distribution, pef))
    assert cap == instance["max_trials"]

    log_qef = np.log2(pef / PAPER["f_max_upper"])
    bound = Gain.of(distribution, log_qef).failure_bound(evidence, cap)
    assert float(f"{bound:.4g}") == instance["failure_bound"]
    assert log_qef @ analysed >= evidence
    assert round(log_qef @ analysed / (beta * sum(analysed)), 6) == instance["entropy_rate"]
