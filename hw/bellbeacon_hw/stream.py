"""What readers yield: blocks of trials, and faults where trials may be missing."""

from dataclasses import dataclass
from enum import Enum
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from bellbeacon_hw.source import Block, SourceKind

StationName = Literal["Alice", "Bob"]


class Cause(Enum):
    """Why trials may be missing. The texts are published, so they are fixed and hold no data."""

    OVERFLOW = "the time tagger reported an overflow or an error"
    MISSED_SYNC = "a sync pulse was missed"
    STRAY_SYNC = "a sync pulse came at the wrong time"
    LOST_SYNC = "the sync pulses stopped or lost their rhythm"
    DISORDER = "time tags came out of order"
    CLOCK_RESET = "the time tagger's clock went backwards"
    OUT_OF_STEP = "the stations disagree about a frame pulse"
    UNJOINED = "the stations cannot be matched trial by trial"
    STREAM_ENDED = "the time-tag stream ended"
    UNREADABLE = "the instrument's data cannot be read"
    TOO_FAST = "time tags arrive faster than real time, so they were buffered or recorded"
    BEHIND = "the lab agent cannot keep up with the time tags"
    SILENT = "the instrument has gone silent"
    MISSING_FILE = "a file of trials is missing or out of order"
    REPEATED_FILE = "a file of trials repeats an earlier one"
    OLD_FILE = "a file of trials was written before arming"
    DAMAGED_FILE = "a file of trials is cut short or damaged"


@dataclass(frozen=True)
class Fault:
    cause: Cause
    station: StationName | None = None

    def __str__(self) -> str:
        return self.cause.value + (f" at {self.station}'s station" if self.station else "")


def split_block(block: Block, count: int) -> tuple[Block, Block | None]:
    """The first `count` trials and the rest, if any. The dropped trials are shared pro rata."""
    if count >= block.cells.size:
        return block, None
    dropped = block.dropped * count // block.cells.size
    return (
        Block(block.cells[:count], block.kind, dropped),
        Block(block.cells[count:], block.kind, block.dropped - dropped),
    )


def block_from_lines(
    lines: tuple[NDArray[np.uint8], NDArray[np.uint8]],
    clicks: tuple[NDArray[np.uint8], NDArray[np.uint8]],
    kind: SourceKind,
) -> Block:
    """Make trials from each station's setting lines and its outcomes, 0 or 1.

    Lines read 1 for setting 0 and 2 for setting 1. A trial in which neither (0) or both (3) fired
    at a station is dropped, whatever its outcomes.
    """
    x, y = lines[0] - np.uint8(1), lines[1] - np.uint8(1)
    cells = x * np.uint8(8) + y * np.uint8(4) + clicks[0] * np.uint8(2) + clicks[1]
    valid = (x | y) < 2
    kept = cells if valid.all() else cells[valid]
    return Block(kept, kind, cells.size - kept.size)
