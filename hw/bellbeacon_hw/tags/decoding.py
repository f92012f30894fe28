"""Reads the time taggers' formats from a stream that arrives in arbitrary chunks."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bellbeacon_hw.file_reading import FileError, Progress, naming, read_chunks, signed_format
from bellbeacon_hw.formats import PTU_MAGIC, Format
from bellbeacon_hw.tags.ptu import PtuDecoder
from bellbeacon_hw.tags.records import (
    LOSS,
    MARKERS,
    NIST_FORMATS,
    NIST_TICK,
    PICOSECOND,
    QUTOOLS_HEADER_BYTES,
    RECORDS,
    SAMPLE_BYTES,
    Tags,
    fits,
    guess_format,
    qutools_header_bytes,
)

# This is large enough to make the overhead per chunk negligible.
_CHUNK_BYTES = 1 << 20
_LARGEST_PTU_HEADER = 1 << 22
_PTU_LAST_TAG = b"Header_End\0"
_PTU_TAG_BYTES = 48


class TagDecoder:
    """Decodes a tagger's bytes into tags. The record layouts are in records.py.

    `tick_ps` is the time unit of a qutools tagger, which its files do not record.
    """

    def __init__(self, format: Format, tick_ps: float | None = None) -> None:
        self._format = format
        self._record = RECORDS[format]
        self.record_bytes = self._record.itemsize
        self._tick = NIST_TICK if format in NIST_FORMATS else PICOSECOND * (tick_ps or 1)
        self._start = b""
        self._pending = b""
        self._header_bytes: int | None = None
        self._ptu: PtuDecoder | None = None
        self.records = 0

    def vendor_name(self, channel: int) -> str | None:
        """What the vendor's own tools call a channel, where that is not our number."""
        if self._format in (Format.PTU, Format.QUTOOLS) and channel >= MARKERS:
            return f"marker {channel - MARKERS}"
        if self._ptu and (number := self._ptu.input_number(channel)) != channel:
            return f"PicoQuant's input {number}" if number else "PicoQuant's sync input"
        return None

    def feed(self, data: bytes) -> Tags | None:
        """The tags that `data` completes, if any."""
        if len(self._start) < SAMPLE_BYTES:
            self._start += data[:SAMPLE_BYTES]
            self._check_format()
        data = self._pending + data
        if self._header_bytes is None:
            self._header_bytes = self._read_header(data)
            if self._header_bytes is None:
                self._pending = data
                return None
            data = data[self._header_bytes :]
        records = np.frombuffer(data, self._record, len(data) // self.record_bytes)
        self._pending = data[records.nbytes :]
        self.records += records.size
        return self._decode(records) if records.size else None

    def finish(self) -> None:
        if self._header_bytes is None:
            raise FileError("the file is empty, or its header is cut short")
        if self._pending:
            raise FileError(
                f"the last record has {len(self._pending)} of {self.record_bytes} bytes, "
                f"so the file is cut short or not {self._format}"
            )
        if self._ptu and self.records < self._ptu.promised:
            raise FileError(
                f"the file is cut short: it has {self.records:,} of the "
                f"{self._ptu.promised:,} records that its header promises"
            )

    def jump_to_end(self, size: int) -> int | None:
        """The offset after the last whole record of `size` bytes, or None before the header."""
        if self._header_bytes is None:
            return None
        self._pending = b""
        # End the format check, since a jump in the data would look like another format.
        self._start = self._start.ljust(SAMPLE_BYTES)
        return size - (size - self._header_bytes) % self.record_bytes

    def _check_format(self) -> None:
        start, format = self._start, self._format
        signed_format(start, format)
        if format is Format.PTU:
            return
        header = qutools_header_bytes(start) if format is Format.QUTOOLS else 0
        if fits(start[header:], format):
            return
        if guess := guess_format(start):
            raise FileError(f"the data looks like {guess}, not {format}")
        advice = "; save as binary, not compressed or text" if format is Format.QUTOOLS else ""
        raise FileError(f"the data is not {format}: its channels and times make no sense{advice}")

    def _read_header(self, data: bytes) -> int | None:
        if self._format is Format.QUTOOLS:
            return qutools_header_bytes(data) if len(data) >= QUTOOLS_HEADER_BYTES else None
        if self._format is not Format.PTU:
            return 0
        if not PTU_MAGIC.startswith(data[: len(PTU_MAGIC)]):
            raise FileError("the data does not begin with a PTU header")
        last_tag = data.find(_PTU_LAST_TAG)
        if last_tag < 0 and len(data) > _LARGEST_PTU_HEADER:
            raise FileError(f"the PTU header is above the limit of {_LARGEST_PTU_HEADER >> 20} MiB")
        if last_tag < 0 or len(data) < last_tag + _PTU_TAG_BYTES:
            return None
        self._ptu = PtuDecoder(data[: last_tag + _PTU_TAG_BYTES])
        return last_tag + _PTU_TAG_BYTES

    def _decode(self, records: NDArray[Any]) -> Tags:
        if self._ptu:
            return self._ptu.decode(records)
        channels = records["channel"].astype(np.int32)
        if self._format is Format.NIST_TAGS_11:
            channels -= 1
        elif self._format is Format.SWABIAN and records["type"].any():
            channels[records["type"] != 0] = LOSS
        return Tags(records["time"], channels, self._tick)


def read_tags(path: Path, decoder: TagDecoder, progress: Progress | None = None) -> Iterator[Tags]:
    """The tags of a finished file."""
    # Whole records save a copy of each chunk.
    size = _CHUNK_BYTES - _CHUNK_BYTES % decoder.record_bytes
    with naming(path):
        for chunk in read_chunks(path, progress, size):
            if tags := decoder.feed(chunk):
                yield tags
        decoder.finish()
