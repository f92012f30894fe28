"""From the paper's first calibration table to proved weights."""

import math
from unittest import mock

import numpy as np

from bellbeacon_engine.calibration import calibrate
from bellbeacon_engine.cells import Floats
from bellbeacon_engine.estimates import rate_curve
from bellbeacon_engine.parameters import Method
from bellbeacon_engine.planning import RoundPlan, plan_round
from bellbeacon_engine.proof import bound_f_max, prove_weights, search
from benchmarks.harness import Figure, cpu_seconds, peak_megabytes
from tests.support.bell import ERROR, INSTANCES

TITLE = "Calibration and the QEF proof"

PAPER = INSTANCES[0]
BIAS = 0.001


def _plan(method: Method, bits: int = 512) -> RoundPlan:
    return plan_round(calibrate(PAPER["calibration_counts"], BIAS), bits, ERROR, method=method)


def _prove_the_papers_pef() -> None:
    bounds = bound_f_max(np.array(PAPER["pef"]), PAPER["beta"], BIAS, 1e-10)
    if bounds.upper > 1 + 1e-10:
        raise RuntimeError(f"f_max was bounded only by {bounds.upper}")


def _plain_loss(_: Floats, beta: float, width: float) -> float:
    """What holds for any factor: a projector is at most a mixture of two, over a cosine."""
    return math.cos(width / 2) ** (-2 * (1 + beta))


def run() -> list[Figure]:
    calibration, plan = calibrate(PAPER["calibration_counts"], BIAS), _plan("qef")
    proof = cpu_seconds(_prove_the_papers_pef)
    figures = [
        Figure(
            "Fit and checks",
            1e3 * cpu_seconds(lambda: calibrate(PAPER["calibration_counts"], BIAS)),
            "CPU ms",
            "the paper's first table of counts",
        ),
        Figure(
            "Proof of the paper's PEF",
            proof,
            "CPU s",
            "f_max to 10^-10; the paper reports 39 minutes on 81 workers for 4·10^-8",
            at_most=0.5,
        ),
        Figure(
            "Counts to a proved PEF",
            cpu_seconds(lambda: _plan("pef")),
            "CPU s",
            "fit, search over β, f_max to 10^-10, proof of the weights; 512 bits at 2^-64",
            at_most=2,
        ),
        *(
            Figure(
                f"Counts to a proved optimal QEF, {bits:,} bits",
                cpu_seconds(lambda bits=bits: _plan("qef", bits)),
                "CPU s",
                "the same with the optimiser",
                at_most=3,
            )
            for bits in (512, 65_536)
        ),
        Figure(
            "An auditor's proof",
            cpu_seconds(lambda: prove_weights(plan.weights, plan.beta, BIAS)),
            "CPU s",
            "f_max ≤ 1 for the weights of the 512-bit QEF",
        ),
        Figure(
            "A plan from a QEF that is already proved",
            1e3 * cpu_seconds(lambda: plan_round(calibration, 4096, ERROR, factor=plan.factor)),
            "CPU ms",
            "thresholds, trial cap and failure bound for another request",
        ),
        Figure(
            "The curve behind waiting-time estimates",
            cpu_seconds(lambda: rate_curve(calibration, "qef")),
            "CPU s",
            "unproved optimal rates over all useful β",
            at_most=0.5,
        ),
        Figure("Peak memory", peak_megabytes(), "MB", "of all the above", at_most=500),
    ]
    with mock.patch.object(search, "interpolation_loss", _plain_loss):
        baseline = cpu_seconds(_prove_the_papers_pef, repeats=1)
    speed_up = Figure(
        "Speed-up of that proof",
        baseline / proof,
        "×",
        "against the same search with the plain 1/cos(φ/2) bound between angles",
    )
    return [*figures[:2], speed_up, *figures[2:]]
