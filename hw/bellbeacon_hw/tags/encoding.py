"""Writes time tags in the taggers' formats."""

import struct

import numpy as np
from numpy.typing import NDArray

from bellbeacon_hw.formats import PTU_MAGIC, QUTOOLS_MAGIC, Format
from bellbeacon_hw.tags.records import (
    LOSS,
    NIST_FORMATS,
    PICOSECOND,
    PTU_SYNC_CODE,
    PTU_SYNC_INPUT,
    PTU_WRAP_CODE,
    QUTOOLS_HEADER_BYTES,
    RECORDS,
)

_PTU_GENERIC_T2 = 0x00010207
_PTU_TIME_BITS = 25
_PTU_WRAP_RECORD = PTU_WRAP_CODE << _PTU_TIME_BITS
_PTU_INTEGER, _PTU_FLOAT, _PTU_EMPTY = 0x10000008, 0x20000008, 0xFFFF0008


def _ptu_header() -> bytes:
    def tag(name: str, type: int, value: float) -> bytes:
        layout = "<32siId" if type == _PTU_FLOAT else "<32siIq"
        return struct.pack(layout, name.encode(), -1, type, value)

    return b"".join(
        [
            PTU_MAGIC + b"1.0.00\0\0",
            tag("Measurement_Mode", _PTU_INTEGER, 2),
            tag("Measurement_SubMode", _PTU_INTEGER, 0),
            tag("MeasDesc_GlobalResolution", _PTU_FLOAT, PICOSECOND),
            tag("TTResultFormat_TTTRRecType", _PTU_INTEGER, _PTU_GENERIC_T2),
            tag("TTResultFormat_BitsPerRecord", _PTU_INTEGER, 32),
            # A stream's length is not known when its header is written.
            tag("TTResult_NumberOfRecords", _PTU_INTEGER, 0),
            tag("Header_End", _PTU_EMPTY, 0),
        ]
    )


class TagEncoder:
    """One stream. The first batch comes with the format's header."""

    def __init__(self, format: Format) -> None:
        self._format = format
        self._header = {
            Format.PTU: _ptu_header(),
            Format.QUTOOLS: QUTOOLS_MAGIC.ljust(QUTOOLS_HEADER_BYTES, b"\0"),
        }.get(format, b"")
        self._batches = 0
        self._wraps: int | None = None

    def encode(self, picoseconds: NDArray[np.int64], channels: NDArray[np.int32]) -> bytes:
        header, self._header = self._header, b""
        if self._format is Format.PTU:
            return header + self._encode_ptu(picoseconds, channels)
        records = np.zeros(picoseconds.size, RECORDS[self._format])
        records["time"], records["channel"] = picoseconds, channels
        if self._format in NIST_FORMATS:
            # Eight ticks are 625 ps. A double could not hold a day's picoseconds.
            records["time"] = picoseconds // 625 * 8 + picoseconds % 625 * 8 // 625
        if self._format in (Format.NIST_TAGS_11, Format.NIST_TAGS_24):
            records["channel"] += self._format is Format.NIST_TAGS_11
            records["transfer"] = self._batches % 65536
        elif self._format is Format.SWABIAN:
            records["type"] = channels == LOSS
        self._batches += 1
        return header + records.tobytes()

    def _encode_ptu(self, picoseconds: NDArray[np.int64], channels: NDArray[np.int32]) -> bytes:
        if not picoseconds.size:
            return b""
        wraps, times = np.divmod(picoseconds, 1 << _PTU_TIME_BITS)
        new_wraps = np.diff(wraps, prepend=wraps[0] if self._wraps is None else self._wraps)
        self._wraps = int(wraps[-1])
        inputs = np.where(channels == PTU_SYNC_INPUT, PTU_SYNC_CODE, channels).astype(np.int64)
        wrapped = np.flatnonzero(new_wraps)
        records = np.insert(
            inputs << _PTU_TIME_BITS | times, wrapped, _PTU_WRAP_RECORD | new_wraps[wrapped]
        )
        return records.astype("<u4").tobytes()
