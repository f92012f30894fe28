"""Adds up a round's evidence exactly, and stops at the first trial that reaches the threshold."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from bellbeacon_engine.cells import whole_numbers
from bellbeacon_engine.errors import EngineError
from bellbeacon_engine.statistics import check_cells, count_cells

_CHUNK = 2**17
_SAFE_SUM = 2**62


class Accumulator:
    """The running sum of weights. The stopping trial does not depend on the block sizes.

    The evidence is a Python integer, so it cannot overflow.
    """

    def __init__(self, weights: Iterable[int], evidence_threshold: int, max_trials: int) -> None:
        self._weights = whole_numbers(weights, "weights")
        largest = max(map(abs, self._weights))
        if largest > 2**53:
            raise EngineError(f"a weight may be at most 2^53 in size, not {largest}")
        if evidence_threshold < 1 or max_trials < 1:
            raise EngineError("the evidence threshold and the trial cap must be positive")
        self._table = np.array(self._weights, dtype=np.int64)
        self._safe_length = _SAFE_SUM // max(largest, 1)
        self._threshold = int(evidence_threshold)
        self._max_trials = int(max_trials)
        self.trials = 0
        self.evidence = 0
        self.counts = [0] * 16

    @property
    def succeeded(self) -> bool:
        return self.evidence >= self._threshold

    @property
    def finished(self) -> bool:
        return self.succeeded or self.trials == self._max_trials

    def feed(self, cells: NDArray[np.uint8]) -> int:
        """Take trials until the round finishes, and return how many of these were used.

        A block with an invalid cell is refused whole, and leaves the sums as they were.
        """
        check_cells(cells)
        before = self.trials
        cells = cells[: self._max_trials - before]
        for start in range(0, len(cells), _CHUNK):
            if self.succeeded:
                break
            self._take(cells[start : start + _CHUNK])
        return self.trials - before

    def _take(self, cells: NDArray[np.uint8]) -> None:
        counts = count_cells(cells).tolist()
        gains = sum(n * w for n, w in zip(counts, self._weights, strict=True) if w > 0)
        # The order of the trials matters only if their gains alone could reach the threshold.
        if self.evidence + gains >= self._threshold:
            cells = cells[: self._stopping_trial(cells)]
            counts = count_cells(cells).tolist()
        self.trials += len(cells)
        self.evidence += sum(n * w for n, w in zip(counts, self._weights, strict=True))
        self.counts = [old + new for old, new in zip(self.counts, counts, strict=True)]

    def _stopping_trial(self, cells: NDArray[np.uint8]) -> int:
        """The number of trials up to the threshold, or all of them if it is not reached."""
        missing = self._threshold - self.evidence
        for start in range(0, len(cells), self._safe_length):
            sums = self._table.take(cells[start : start + self._safe_length]).cumsum()
            if int(sums.max()) >= missing:
                return start + int(np.argmax(sums >= missing)) + 1
            missing -= int(sums[-1])
        return len(cells)
