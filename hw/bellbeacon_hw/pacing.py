"""Limits a simulator to a set rate of trials."""

import math
import time
from typing import Protocol

# Waiting this long for a batch keeps a paced source from yielding one trial at a time.
_BATCH_SECONDS = 0.02


class Clock(Protocol):
    """The part of the `time` module that pacing uses."""

    def monotonic(self) -> float: ...

    def sleep(self, seconds: float, /) -> None: ...


class Pacer:
    """Counts the trials that have finished since `restart` and have not been taken."""

    def __init__(self, rate: float, clock: Clock = time) -> None:
        if not 0 < rate < math.inf:
            raise ValueError("rate must be a positive number of trials a second")
        self._rate = rate
        self._clock = clock
        self.restart()

    def restart(self) -> None:
        self._start = self._clock.monotonic()
        self._taken = 0

    def take(self, limit: int, timeout: float) -> int:
        """Wait at most `timeout` for a batch, and take up to `limit` finished trials."""
        batch = min(limit, math.ceil(self._rate * _BATCH_SECONDS))
        wait = min(timeout, (batch - self._due()) / self._rate)
        if wait > 0:
            self._clock.sleep(wait)
        # The allowance stops rounding from hiding the trial that was just waited for.
        count = int(min(limit, self._due() + 1e-3))
        self._taken += count
        return count

    def _due(self) -> float:
        return (self._clock.monotonic() - self._start) * self._rate - self._taken
