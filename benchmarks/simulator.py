"""How fast the simulators make trials, beside NumPy's own weighted choice."""

import numpy as np

from bellbeacon_hw.sim.models import PAPER_DISTRIBUTION
from bellbeacon_hw.sim.spec import open_simulator
from benchmarks.harness import Figure, cpu_seconds

TITLE = "Simulator"

TRIALS = 60_000_000
BASELINE_TRIALS = 6_000_000


def _millions_a_second(spec: str) -> float:
    source = open_simulator(spec)

    def draw() -> None:
        left = TRIALS
        while left and (block := source.read(min(left, 1 << 20), 0)):
            left -= block.cells.size

    return TRIALS / cpu_seconds(draw) / 1e6


def run() -> list[Figure]:
    shares = np.ravel(PAPER_DISTRIBUTION) / np.sum(PAPER_DISTRIBUTION)
    generator = np.random.default_rng()
    seconds = cpu_seconds(lambda: generator.choice(16, BASELINE_TRIALS, p=shares))
    paper = _millions_a_second("sim")
    unit, method = "million trials/s", "60 million trials from AES-256, CPU time"
    return [
        Figure("The paper's distribution", paper, unit, method, at_least=200),
        Figure("Optical model with drift", _millions_a_second("sim:optical,drift=2"), unit, method),
        Figure(
            "Speed-up over NumPy",
            paper * 1e6 * seconds / BASELINE_TRIALS,
            "times",
            "against Generator.choice, which is not cryptographic",
        ),
    ]
