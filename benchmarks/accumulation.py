"""Adding up the evidence of one round of the paper's size."""

import numpy as np
from numpy.typing import NDArray

from bellbeacon_engine.accumulation import Accumulator
from bellbeacon_engine.planning import RoundPlan
from bellbeacon_engine.statistics import count_cells
from benchmarks.harness import Figure, cpu_seconds
from tests.support.bell import draw_cells, lab_calibration, lab_plan

TITLE = "Accumulation"

BLOCK = 2**20
Blocks = list[NDArray[np.uint8]]


def _accumulate(plan: RoundPlan, blocks: Blocks) -> int:
    accumulator = Accumulator(plan.weights, plan.evidence_threshold, plan.max_trials)
    for block in blocks:
        accumulator.feed(block)
        if accumulator.succeeded:
            return accumulator.trials
    raise RuntimeError("the round failed")


def _running_sum(plan: RoundPlan, blocks: Blocks) -> int:
    weights, evidence, counts = np.array(plan.weights), 0, np.zeros(16, dtype=np.int64)
    for block in blocks:
        sums = evidence + np.cumsum(weights[block])
        passed = np.flatnonzero(sums >= plan.evidence_threshold)
        counts += np.bincount(block[: passed[0] + 1] if passed.size else block, minlength=16)
        if passed.size:
            return int(counts.sum())
        evidence = sums[-1]
    raise RuntimeError("the round failed")


def run() -> list[Figure]:
    plan, source = lab_plan(), np.array(lab_calibration().distribution)
    rng = np.random.default_rng(1)
    blocks = [draw_cells(rng, source, BLOCK) for _ in range(plan.max_trials // BLOCK)]
    trials = _accumulate(plan, blocks)
    if trials != _running_sum(plan, blocks):
        raise RuntimeError("the baseline stops at another trial")
    seconds = cpu_seconds(lambda: _accumulate(plan, blocks))
    return [
        Figure(
            "Accumulation",
            trials / seconds / 1e6,
            "million trials/s",
            f"one core, a seeded round of {trials:,} trials in blocks of 2^20",
            at_least=100,
        ),
        Figure(
            "Speed-up of accumulation",
            cpu_seconds(lambda: _running_sum(plan, blocks)) / seconds,
            "×",
            "against a NumPy running sum and count of every trial",
        ),
        Figure(
            "Counting for calibration",
            len(blocks) * BLOCK / cpu_seconds(lambda: [count_cells(b) for b in blocks]) / 1e6,
            "million trials/s",
            "one core, the same blocks",
        ),
    ]
