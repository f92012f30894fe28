"""The tree in tiles of up to 256 hashes (c2sp.org/tlog-tiles): their paths, growth and proofs."""

import re
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import NamedTuple

from bellbeacon.errors import VerificationError
from bellbeacon.format.log import merkle
from bellbeacon.format.log.merkle import HASH_BYTES, leaf_hash, node_hash

HEIGHT = 8
FULL = 1 << HEIGHT
ENTRIES = -1
"""The level number that stands for entry bundles, which lie below the leaves."""
_PATH = re.compile(r"tile/(entries|[0-7])/((?:x[0-9]{3}/){0,5}[0-9]{3})(?:\.p/([1-9][0-9]{0,2}))?")


class Tile(NamedTuple):
    level: int
    number: int
    width: int

    @property
    def path(self) -> str:
        digits = f"{self.number:,}".split(",")
        groups = "/".join(f"x{group:0>3}" for group in digits[:-1])
        level = "entries" if self.level == ENTRIES else self.level
        partial = "" if self.width == FULL else f".p/{self.width}"
        return f"tile/{level}/{groups}{'/' if groups else ''}{digits[-1]:0>3}{partial}"

    @property
    def least_size(self) -> int:
        """The smallest size at which a log has this tile."""
        return (self.number * FULL + self.width) << HEIGHT * max(self.level, 0)


def parse_tile_path(path: str) -> Tile | None:
    if not (match := _PATH.fullmatch(path)):
        return None
    level, number, width = match.groups()
    tile = Tile(
        ENTRIES if level == "entries" else int(level),
        int(re.sub("[x/]", "", number)),
        int(width or FULL),
    )
    return tile if tile.width <= FULL and tile.path == path else None


def tile_at(level: int, number: int, size: int) -> Tile:
    """A tile, with the width that it has in a log of this size."""
    return Tile(level, number, min(FULL, (size >> HEIGHT * level) - number * FULL))


def _levels(size: int) -> range:
    return range(-(-size.bit_length() // HEIGHT))


def tiles_above(index: int, size: int) -> list[Tile]:
    tiles = (tile_at(level, index >> HEIGHT * (level + 1), size) for level in _levels(size))
    return [tile for tile in tiles if tile.width > 0]


def partial_tiles(size: int) -> list[Tile]:
    return tiles_above(size, size)


def entry_bundle(entries: Iterable[bytes]) -> bytes:
    return b"".join(len(entry).to_bytes(2) + entry for entry in entries)


@lru_cache(512)  # The proofs of one log share nearly all their subtrees.
def _root_of(hashes: bytes) -> bytes:
    """The Merkle root of a row of hashes, whose number is a power of two."""
    row = [hashes[at : at + HASH_BYTES] for at in range(0, len(hashes), HASH_BYTES)]
    while len(row) > 1:
        row = list(map(node_hash, row[::2], row[1::2]))
    return row[0]


def _checked_width(tile: Tile, hashes: bytes) -> bytes:
    if len(hashes) != tile.width * HASH_BYTES:
        raise VerificationError(f"{tile.path} must have {tile.width} hashes of 32 bytes")
    return hashes


class Tree:
    """A log of a given size, read from its tiles. The caller must verify the proofs."""

    def __init__(self, size: int, read: Callable[[Tile], bytes]) -> None:
        self.size = size
        self._read = read
        self._tiles: dict[Tile, bytes] = {}

    def _subtree(self, start: int, end: int) -> bytes:
        width = end - start
        if width & (width - 1):
            middle = merkle.split(start, end)
            return node_hash(self._subtree(start, middle), self._subtree(middle, end))
        level, height = divmod(width.bit_length() - 1, HEIGHT)
        number, first = divmod(start >> HEIGHT * level, FULL)
        tile = tile_at(level, number, self.size)
        if tile not in self._tiles:
            self._tiles[tile] = _checked_width(tile, self._read(tile))
        return _root_of(
            self._tiles[tile][first * HASH_BYTES : (first + (1 << height)) * HASH_BYTES]
        )

    def root(self, size: int | None = None) -> bytes:
        """The root now, or at an earlier size."""
        size = self.size if size is None else size
        return self._subtree(0, size) if size else merkle.EMPTY_ROOT

    def inclusion_proof(self, index: int, size: int | None = None) -> list[bytes]:
        spans = merkle.inclusion_spans(index, self.size if size is None else size)
        return [self._subtree(*span) for span in spans]

    def consistency_proof(self, old_size: int) -> list[bytes]:
        return [self._subtree(*span) for span in merkle.consistency_spans(old_size, self.size)]


class Edge:
    """A log's right edge: its partial tiles, which suffice to append and to compute the root."""

    def __init__(self, size: int = 0, read: Callable[[Tile], bytes] = lambda _: b"") -> None:
        self.size = size
        self._rows = {tile.level: _checked_width(tile, read(tile)) for tile in partial_tiles(size)}

    def append(self, entry: bytes) -> list[tuple[Tile, bytes]]:
        """Add an entry, and return the tiles that it fills."""
        filled, level, rising = [], 0, leaf_hash(entry)
        while len(row := self._rows.pop(level, b"") + rising) == FULL * HASH_BYTES:
            filled.append((Tile(level, self.size >> HEIGHT * (level + 1), FULL), row))
            level, rising = level + 1, _root_of(row)
        self._rows[level] = row
        self.size += 1
        return filled

    def partial(self) -> list[tuple[Tile, bytes]]:
        return [(tile, self._rows[tile.level]) for tile in partial_tiles(self.size)]

    def root(self) -> bytes:
        return Tree(self.size, lambda tile: self._rows[tile.level]).root()
