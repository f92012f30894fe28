"""Draw algorithm 1: integers, samples and shuffles from a request's bits.

docs/draws.md specifies it and tests/data/draw-vectors.json pins it. Published draws must come out
the same for ever, so any change here needs a new algorithm number. Bad input raises ValueError.
"""

import hashlib
import re
from collections.abc import Sequence
from typing import Literal

from bellbeacon.format.bodies import (
    MAX_DRAW_COUNT,
    MAX_INTEGER,
    MAX_LIST_ENTRIES,
    Draw,
    IntegersDraw,
    ListDraw,
)

MAX_LIST_BYTES = 2**20
MIN_DRAW_BITS = 256
_LIST_DOMAIN = b"bellbeacon/list/v1\n"
_DRAW_DOMAIN = b"bellbeacon/draw/v1\n"
_FORBIDDEN = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")


def check_entries(entries: Sequence[str]) -> None:
    """Refuse a list that cannot be drawn from, naming the cause."""
    if isinstance(entries, str | bytes):
        raise ValueError("the list must be a sequence of entries, not one string")
    if not entries:
        raise ValueError("the list has no entries")
    if len(entries) > MAX_LIST_ENTRIES:
        raise ValueError(
            f"the list has {len(entries):,} entries; the limit is {MAX_LIST_ENTRIES:,}"
        )
    size = 0
    for number, entry in enumerate(entries, 1):
        if not isinstance(entry, str):
            raise ValueError(f"entry {number} is of type {type(entry).__name__}, not text")
        if not entry.strip():
            raise ValueError(f"entry {number} is empty")
        if found := _FORBIDDEN.search(entry):
            what = "a lone surrogate" if found[0] >= "\ud800" else "a control character"
            raise ValueError(f"entry {number} contains {what} (U+{ord(found[0]):04X})")
        size += len(entry.encode())
        if size > MAX_LIST_BYTES:
            raise ValueError("the list's entries exceed the limit of 1 MiB of UTF-8 text")


def list_hash(entries: Sequence[str]) -> str:
    """The name of a list in a plan. No entry holds a line feed, so no two lists share a text."""
    check_entries(entries)
    return hashlib.sha256(_LIST_DOMAIN + "\n".join(entries).encode() + b"\n").hexdigest()


def _check_count(count: int) -> None:
    if not 1 <= count <= MAX_DRAW_COUNT:
        raise ValueError(f"the count must be from 1 to {MAX_DRAW_COUNT:,}, not {count}")


def check_draw(draw: Draw) -> None:
    """Refuse a draw whose fields contradict each other."""
    if isinstance(draw, IntegersDraw):
        if draw.low > draw.high:
            raise ValueError(f"the range from {draw.low} to {draw.high} is empty")
    elif draw.count > draw.list_size:
        raise ValueError(f"cannot draw {draw.count:,} entries from a list of {draw.list_size:,}")
    elif draw.kind == "shuffle" and draw.count != draw.list_size:
        raise ValueError(f"a shuffle takes all {draw.list_size:,} entries, not {draw.count:,}")


def integers_draw(low: int, high: int, count: int) -> IntegersDraw:
    """What a plan says about a draw of integers."""
    if max(abs(low), abs(high)) > MAX_INTEGER:
        raise ValueError("the ends of the range must lie within ±(2^53 - 1)")
    _check_count(count)
    draw = IntegersDraw(algorithm=1, kind="integers", low=low, high=high, count=count)
    check_draw(draw)
    return draw


def list_draw(kind: Literal["sample", "shuffle"], entries: Sequence[str], count: int) -> ListDraw:
    """What a plan says about a draw from a list."""
    digest = list_hash(entries)
    _check_count(count)
    draw = ListDraw(algorithm=1, kind=kind, list_hash=digest, list_size=len(entries), count=count)
    check_draw(draw)
    return draw


class _Stream:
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
        """Uniform on 0 … bound − 1: candidates that are too large are dropped, never reduced."""
        bits = (bound - 1).bit_length()
        while True:
            candidate = int.from_bytes(self._take((bits + 7) // 8)) & ((1 << bits) - 1)
            if candidate < bound:
                return candidate


def draw_numbers(draw: Draw, randomness: bytes) -> list[int]:
    """The integers drawn, or the zero-based positions of the entries drawn, in order."""
    check_draw(draw)
    if 8 * len(randomness) < MIN_DRAW_BITS:
        raise ValueError(f"a draw needs at least {MIN_DRAW_BITS} bits")
    stream = _Stream(randomness)
    if isinstance(draw, IntegersDraw):
        return [draw.low + stream.below(draw.high - draw.low + 1) for _ in range(draw.count)]
    # Fisher–Yates that stores only the moved positions, so the cost follows the count.
    moved: dict[int, int] = {}
    positions = []
    for place in range(draw.count):
        other = place + stream.below(draw.list_size - place)
        positions.append(moved.get(other, other))
        moved[other] = moved.get(place, place)
    return positions


def draw_outcome(
    draw: Draw, randomness: bytes, entries: Sequence[str] | None = None
) -> list[int] | list[str]:
    """The integers or the entries drawn. A list must be the one that the draw names."""
    if isinstance(draw, IntegersDraw):
        if entries is not None:
            raise ValueError("a draw of integers has no list")
        return draw_numbers(draw, randomness)
    if entries is None:
        raise ValueError(f"a {draw.kind} needs its list")
    if len(entries) != draw.list_size or list_hash(entries) != draw.list_hash:
        raise ValueError("the list is not the one that the draw names")
    return [entries[position] for position in draw_numbers(draw, randomness)]
