"""The trial record: the settings x₁ y₁ x₂ y₂ …, then the outcomes a₁ b₁ a₂ b₂ ….

Each part is packed most significant bit first and zero-filled to a whole byte.
"""

import io
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from bellbeacon_engine.errors import EngineError

# Small enough that a block and its temporaries stay in the processor's cache.
_BLOCK_TRIALS = 1 << 18
# Four cells make one little-endian word. Multiplying by this moves the low two bits of each
# into the word's top byte, first cell highest; on a byte it moves them back, to bits 6 and 7.
_SHUFFLE = 0x40100401
_LOW_PAIRS = 0x03030303


class RecordWriter:
    """Packs trials as they arrive, so that a round holds four bits a trial."""

    def __init__(self) -> None:
        self._record = io.BytesIO()  # only the settings, until `finish`
        self._outcomes = io.BytesIO()
        self._unpacked: NDArray[np.uint8] = np.empty(0, np.uint8)

    def append(self, cells: NDArray[np.uint8]) -> None:
        """Add trials, each as its cell 8x + 4y + 2a + b."""
        if self._outcomes.closed:
            raise EngineError("the record is finished and takes no more trials")
        if cells.dtype != np.uint8 or cells.ndim != 1 or cells.max(initial=0) > 15:
            raise EngineError("trials must be a flat uint8 array of cells from 0 to 15")
        for start in range(0, len(cells), _BLOCK_TRIALS):
            block = np.concatenate((self._unpacked, cells[start : start + _BLOCK_TRIALS]))
            whole = len(block) - len(block) % 4
            self._write(block[:whole])
            self._unpacked = block[whole:].copy()

    def finish(self) -> bytes:
        """The record of all the trials."""
        if not self._outcomes.closed:
            self._write(np.pad(self._unpacked, (0, -len(self._unpacked) % 4)))
            # `getvalue` does not copy, so only the outcomes are ever held twice.
            self._record.write(self._outcomes.getvalue())
            self._outcomes.close()
        return self._record.getvalue()

    def _write(self, cells: NDArray[np.uint8]) -> None:
        words = cells.view("<u4")
        self._record.write(_pack_low_pairs(words >> 2))
        self._outcomes.write(_pack_low_pairs(words))


def record_size(trials: int) -> int:
    """The length in bytes of a record of so many trials."""
    if trials < 0:
        raise EngineError(f"a record cannot hold {trials} trials")
    return 2 * ((trials + 3) // 4)


def outcomes_of(record: bytes, trials: int) -> memoryview:
    """The record's outcomes, which are the extractor's input, without a copy."""
    return _split(record, trials)[1]


def read_record(record: bytes, trials: int) -> Iterator[NDArray[np.uint8]]:
    """The record's cells, in blocks. A malformed record is refused before the first block."""
    settings, outcomes = _split(record, trials)
    step = _BLOCK_TRIALS // 4
    return (
        _unpack(settings[start : start + step], outcomes[start : start + step])[
            : trials - 4 * start
        ]
        for start in range(0, len(settings), step)
    )


def _split(record: bytes, trials: int) -> tuple[memoryview, memoryview]:
    size = record_size(trials)
    if len(record) != size:
        raise EngineError(f"a record of {trials} trials has {size} bytes, not {len(record)}")
    settings, outcomes = memoryview(record)[: size // 2], memoryview(record)[size // 2 :]
    fill = (1 << (-2 * trials % 8)) - 1
    if fill and (settings[-1] | outcomes[-1]) & fill:
        raise EngineError("the record's fill bits after the last trial are not zero")
    return settings, outcomes


def _pack_low_pairs(words: NDArray[np.uint32]) -> bytes:
    return ((words & _LOW_PAIRS) * _SHUFFLE >> 24).astype(np.uint8).tobytes()


def _unpack(settings: memoryview, outcomes: memoryview) -> NDArray[np.uint8]:
    high, low = (
        (np.frombuffer(part, np.uint8).astype(np.uint32) * _SHUFFLE >> 6) & _LOW_PAIRS
        for part in (settings, outcomes)
    )
    return (high << 2 | low).astype("<u4", copy=False).view(np.uint8)
