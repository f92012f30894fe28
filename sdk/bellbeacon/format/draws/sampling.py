"""Exactly uniform choices from a request's bits, for the draw algorithms."""

import hashlib
from collections.abc import Iterator, Sequence

_DRAW_DOMAIN = b"bellbeacon/draw/v1\n"


class Stream:
    """SHA-256 in counter mode, keyed by the request's bits."""

    def __init__(self, randomness: bytes) -> None:
        self._key = hashlib.sha256(_DRAW_DOMAIN + randomness).digest()
        self._blocks = 0
        self._unread = b""

    def _take(self, length: int) -> bytes:
        if len(self._unread) < length:
            self._unread += hashlib.sha256(self._key + self._blocks.to_bytes(8)).digest()
            self._blocks += 1
        taken, self._unread = self._unread[:length], self._unread[length:]
        return taken

    def below(self, bound: int) -> int:
        """Return a uniform integer from 0 to bound − 1, by rejection sampling."""
        bits = (bound - 1).bit_length()
        while True:
            candidate = int.from_bytes(self._take((bits + 7) // 8)) & ((1 << bits) - 1)
            if candidate < bound:
                return candidate


def shuffled(stream: Stream, size: int) -> Iterator[int]:
    """Fisher–Yates that stores only the moved positions, so the cost follows the count."""
    moved: dict[int, int] = {}
    for place in range(size):
        other = place + stream.below(size - place)
        yield moved.get(other, other)
        moved[other] = moved.get(place, place)


def by_tickets(stream: Stream, weights: Sequence[int]) -> Iterator[int]:
    """Yield row indexes by weighted sampling without replacement."""
    size, left = len(weights), sum(weights)
    # A Fenwick tree: sums[i] covers the `i & -i` rows up to row i, counted from 1.
    sums = [0, *weights]
    for node in range(1, size + 1):
        if (parent := node + (node & -node)) <= size:
            sums[parent] += sums[node]
    steps = [1 << power for power in reversed(range(size.bit_length()))]
    while left:
        ticket, position = stream.below(left), 0
        for step in steps:
            if position + step <= size and sums[position + step] <= ticket:
                position += step
                ticket -= sums[position]
        yield position
        weight, node = weights[position], position + 1
        left -= weight
        while node <= size:
            sums[node] -= weight
            node += node & -node
