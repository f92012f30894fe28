"""The simulated source."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bellbeacon_hw.pacing import Clock, Pacer
from bellbeacon_hw.sim.sampler import Sampler, SamplingTable
from bellbeacon_hw.source import Block

_LARGEST_BLOCK = 1 << 22


@dataclass(frozen=True)
class Drifting:
    """A distribution that depends on the trial's number, and changes every `step` trials."""

    at: Callable[[int], ArrayLike]
    step: int


class Simulator:
    """Independent trials, as fast as they are read or at `rate` trials a second.

    `distribution` is 16 weights in cell order, in any scale. Counts will do, and so will
    probabilities given the settings, which make the settings uniform. `seed` is for tests.
    """

    def __init__(
        self,
        distribution: ArrayLike | Drifting,
        *,
        rate: float | None = None,
        seed: int | None = None,
        clock: Clock = time,
    ) -> None:
        self._drifting = distribution if isinstance(distribution, Drifting) else None
        self._table = SamplingTable(
            distribution.at(0) if isinstance(distribution, Drifting) else distribution
        )
        self._sampler = Sampler(seed)
        self._pacer = None if rate is None else Pacer(rate, clock)
        self._position = 0

    @property
    def live(self) -> bool:
        return self._pacer is not None

    def arm(self, token: bytes) -> None:
        if self._pacer:
            self._pacer.restart()

    def read(self, limit: int, timeout: float) -> Block | None:
        count = min(limit, _LARGEST_BLOCK)
        if self._drifting:
            into_step = self._position % self._drifting.step
            count = min(count, self._drifting.step - into_step)
            if into_step == 0:
                self._table = SamplingTable(self._drifting.at(self._position))
        if self._pacer:
            count = self._pacer.take(count, timeout)
        if count <= 0:
            return None
        cells = np.empty(count, np.uint8)
        self._sampler.fill(cells, self._table)
        self._position += count
        return Block(cells, "simulator")

    def close(self) -> None:
        """A simulator holds no files or sockets."""
