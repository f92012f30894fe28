"""A sliding window of the most recent public trials, stored as counts for each cell."""

from collections import deque
from collections.abc import Iterable, Sequence

_BUCKETS = 32


class CalibrationWindow:
    """Holds at least `size` trials once full, and forgets the oldest a bucket at a time."""

    def __init__(self, size: int, buckets: Iterable[Sequence[int]] = ()) -> None:
        self.size = size
        self._buckets: deque[list[int]] = deque()
        self.trials = 0
        self.trials_seen = 0
        for counts in buckets:
            self.add(counts)

    def add(self, counts: Sequence[int]) -> None:
        if self._buckets and sum(self._buckets[-1]) * _BUCKETS < self.size:
            self._buckets[-1] = [a + b for a, b in zip(self._buckets[-1], counts, strict=True)]
        else:
            self._buckets.append(list(counts))
        self.trials += sum(counts)
        self.trials_seen += sum(counts)
        while self.trials - sum(self._buckets[0]) >= self.size:
            self.trials -= sum(self._buckets.popleft())

    def clear(self) -> None:
        self._buckets.clear()
        self.trials = 0

    @property
    def buckets(self) -> list[list[int]]:
        return list(self._buckets)

    @property
    def counts(self) -> list[int]:
        return [sum(bucket[cell] for bucket in self._buckets) for cell in range(16)]
