"""The taggers' record layouts, and detection of the layout from a sample of bytes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bellbeacon_hw.formats import QUTOOLS_MAGIC, Format

LOSS = -(2**31)
"""The channel given to a record that reports an error, an overflow or lost tags."""
SIMULATOR_CHANNEL = 61
"""Simulated streams have a tag here with every frame pulse."""
MARKERS = 100
"""Marker input n is channel 100 + n. That is qutools' numbering, and ours for PicoQuant."""
PTU_SYNC_INPUT = -1
PTU_SYNC_CODE, PTU_WRAP_CODE = 0x40, 0x7F

PICOSECOND = 1e-12
NIST_TICK = 78.125e-12
NIST_FORMATS = (Format.NIST_TAGS_9, Format.NIST_TAGS_11, Format.NIST_TAGS_24)
QUTOOLS_HEADER_BYTES = 40
RECORDS: dict[Format, np.dtype[Any]] = {
    Format.NIST_TAGS_9: np.dtype([("channel", "u1"), ("time", "<i8")]),
    Format.NIST_TAGS_11: np.dtype([("channel", "u1"), ("time", "<i8"), ("transfer", "<u2")]),
    Format.NIST_TAGS_24: np.dtype([("channel", "<u8"), ("time", "<i8"), ("transfer", "<u8")]),
    Format.SWABIAN: np.dtype(
        [("type", "u1"), ("pad", "u1"), ("missed", "<u2"), ("channel", "<i4"), ("time", "<i8")]
    ),
    Format.QUTOOLS: np.dtype([("time", "<i8"), ("channel", "<u2")]),
    Format.PTU: np.dtype("<u4"),
}

SAMPLE_BYTES = 1 << 13
"""How much of a stream's beginning is checked against its format."""
_LAST_SWABIAN_TYPE = 4
# In ticks. These are at least a millisecond backwards and an hour forwards.
_LONGEST_STEP_BACK, _LONGEST_STEP = 2.0**30, 2.0**52
_FEWEST_TO_RECOGNISE = 16


@dataclass(frozen=True)
class Tags:
    times: NDArray[np.int64]
    """In ticks of `tick` seconds."""
    channels: NDArray[np.int32]
    tick: float

    def only(self, chosen: NDArray[np.bool_] | slice) -> "Tags":
        return Tags(self.times[chosen], self.channels[chosen], self.tick)


def without_markers(tags: Tags, format: Format, kept: tuple[int, ...] = ()) -> Tags:
    """Markers are timed coarsely, and written out of order by design."""
    if format not in (Format.PTU, Format.QUTOOLS) or tags.channels.max(initial=0) < MARKERS:
        return tags
    return tags.only((tags.channels < MARKERS) | np.isin(tags.channels, kept))


def _implausible(data: bytes, format: Format) -> NDArray[np.bool_]:
    """For each record, whether it is implausible after the one before."""
    records = np.frombuffer(data, RECORDS[format], len(data) // RECORDS[format].itemsize)
    channels = records["channel"].astype(np.float64)
    implausible: NDArray[np.bool_] = np.abs(channels) >= (
        2**24 if format is Format.SWABIAN else 128
    )
    steps = np.diff(records["time"].astype(np.float64))
    repeated = (np.diff(records["time"]) == 0) & (np.diff(channels) == 0)
    implausible[1:] |= repeated | (steps < -_LONGEST_STEP_BACK) | (steps > _LONGEST_STEP)
    if format is Format.SWABIAN:
        # A report of a loss need not have a channel or a time of its own.
        implausible = np.where(
            records["type"] == 0, implausible, records["type"] > _LAST_SWABIAN_TYPE
        )
    return implausible


def fits(data: bytes, format: Format) -> bool:
    """Whether the data can be in this format. In a wrong one, channels and times are erratic.

    A few implausible records are left for the slicer, which reports them as faults.
    """
    implausible = _implausible(data[:SAMPLE_BYTES], format)
    return bool(implausible.sum() <= 1 + implausible.size / 10)


def qutools_header_bytes(start: bytes) -> int:
    """The header is as long as four records, and the vendor's raw format has none."""
    has_header = (
        start.startswith(QUTOOLS_MAGIC)
        or _implausible(start[:QUTOOLS_HEADER_BYTES], Format.QUTOOLS).any()
    )
    return QUTOOLS_HEADER_BYTES if has_header else 0


def guess_format(start: bytes) -> Format | None:
    """The one format without a signature that fits, if there are enough records to tell."""
    fitting = []
    for format, record in RECORDS.items():
        data = start[qutools_header_bytes(start) :] if format is Format.QUTOOLS else start
        enough = len(data) >= _FEWEST_TO_RECOGNISE * record.itemsize
        if format is not Format.PTU and enough and fits(data, format):
            fitting.append(format)
    return fitting[0] if len(fitting) == 1 else None
