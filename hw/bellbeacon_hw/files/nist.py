"""NIST's processed trials: one zlib stream of records SA, SB, OA, OB, with no header."""

import itertools
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bellbeacon_hw.file_reading import CHUNK_BYTES, FileError, Progress, read_chunks
from bellbeacon_hw.formats import Format
from bellbeacon_hw.source import Block, SourceKind
from bellbeacon_hw.stream import block_from_lines

RECORDS = {
    Format.NIST_TRIALS_4: np.dtype([("sa", "u1"), ("sb", "u1"), ("oa", "u1"), ("ob", "u1")]),
    Format.NIST_TRIALS_18: np.dtype([("sa", "u1"), ("sb", "u1"), ("oa", "<u8"), ("ob", "<u8")]),
}
# A zlib header and seven empty blocks, which every reader passes over and no compressor writes.
SIMULATED_START = b"\x78\x01" + b"\x00\x00\x00\xff\xff" * 7

_SAMPLE_BYTES = 36 * 1024
_VALID_SHARE = 0.9


class CutShort(FileError):
    """The stream stops before its end, perhaps because it is still being written."""


def pulse_mask(pulses: str) -> int:
    """The mask for laser pulses written as 5, 3-7 or 0+3-7, counted from 0."""
    mask = 0
    for part in re.split("[+,]", pulses):
        match = re.fullmatch(r"\s*(\d{1,2})(?:-(\d{1,2}))?\s*", part)
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (1, 0)
        if not first <= last <= 63:
            raise ValueError(f"pulses are written as 5, 3-7 or 0+3-7, up to 63, not {pulses!r}")
        mask |= (2 << last) - (1 << first)
    return mask


def is_zlib(start: bytes) -> bool:
    """Whether a file opens with the header that zlib writes at any of its levels."""
    return start[:2] in (b"\x78\x01", b"\x78\x5e", b"\x78\x9c", b"\x78\xda")


def _inflate(chunks: Iterator[bytes]) -> Iterator[bytes]:
    inflater = zlib.decompressobj()
    try:
        for chunk in chunks:
            # The cap keeps memory small, however well the file compresses.
            while data := inflater.decompress(chunk, 4 * CHUNK_BYTES):
                yield data
                chunk = inflater.unconsumed_tail
            if inflater.unused_data:
                raise FileError("other data follows the end of the compressed stream")
    except zlib.error as error:
        raise FileError(f"the compressed stream is damaged ({error})") from None
    if not inflater.eof:
        raise CutShort("the compressed stream is cut short")


def _recognise(sample: bytes) -> Format:
    """Read with the wrong record size, outcomes land in the settings' place and show it."""
    fitting = []
    for format, record in RECORDS.items():
        records = np.frombuffer(sample, record, len(sample) // record.itemsize)
        lines = np.stack([records["sa"], records["sb"]])
        valid = ((lines == 1) | (lines == 2)).all(axis=0)
        if records.size and lines.max() <= 3 and valid.mean() >= _VALID_SHARE:
            fitting.append(format)
    if len(fitting) != 1:
        raise FileError(
            "the data does not show whether a record has 4 or 18 bytes; "
            f"give the format, {' or '.join(RECORDS)}"
        )
    return fitting[0]


def _block(data: bytes, format: Format, mask: int | None, kind: SourceKind) -> Block:
    records = np.frombuffer(data, RECORDS[format])
    lines = np.ascontiguousarray(records["sa"]), np.ascontiguousarray(records["sb"])
    if max(line.max() for line in lines) > 3:
        raise FileError(f"a setting is above 3, so this is damaged or not {format}")
    outcomes = records["oa"], records["ob"]
    if mask is None and (format is Format.NIST_TRIALS_18 or max(o.max() for o in outcomes) > 1):
        raise FileError(
            "the outcomes have one bit for each laser pulse; give the pulses that count, as in 3-7"
        )
    alice, bob = ((outcome & np.uint64(mask or 1) != 0).view(np.uint8) for outcome in outcomes)
    return block_from_lines(lines, (alice, bob), kind)


def read_processed(
    path: Path, format: Format | None, mask: int | None, progress: Progress | None = None
) -> Iterator[Block]:
    chunks = read_chunks(path, progress)
    first = next(chunks, b"")
    kind: SourceKind = "simulator" if first.startswith(SIMULATED_START) else "replay"
    pieces = _inflate(itertools.chain([first], chunks))
    sample = b""
    for piece in pieces:
        sample += piece
        if len(sample) >= _SAMPLE_BYTES:
            break
    if not sample:
        return
    format = format or _recognise(sample[:_SAMPLE_BYTES])
    size = RECORDS[format].itemsize
    if format is Format.NIST_TRIALS_4 and mask and mask > 0xFF:
        raise FileError(f"{format} has room for pulses 0 to 7 only")
    rest = b""
    for piece in itertools.chain([sample], pieces):
        data = rest + piece
        whole = len(data) - len(data) % size
        rest = data[whole:]
        if whole:
            yield _block(data[:whole], format, mask, kind)
    if rest:
        raise FileError(f"the last record is cut short, at {len(rest)} of {size} bytes")
