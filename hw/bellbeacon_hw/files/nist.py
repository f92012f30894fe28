"""NIST's processed trials: one zlib stream of records SA, SB, OA, OB, with no header.

CURBy serves the same stream in base64.
"""

import base64
import binascii
import itertools
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bellbeacon_hw.file_reading import CHUNK_BYTES, FileError, Progress, read_chunks
from bellbeacon_hw.files.pulses import Clicks
from bellbeacon_hw.formats import Format
from bellbeacon_hw.source import Block, SourceKind
from bellbeacon_hw.stream import block_from_lines

RECORDS = {
    Format.NIST_TRIALS_4: np.dtype([("sa", "u1"), ("sb", "u1"), ("oa", "u1"), ("ob", "u1")]),
    Format.NIST_TRIALS_18: np.dtype([("sa", "u1"), ("sb", "u1"), ("oa", "<u8"), ("ob", "<u8")]),
}
# A zlib header and seven empty blocks, which every reader skips and no compressor writes.
SIMULATED_START = b"\x78\x01" + b"\x00\x00\x00\xff\xff" * 7

_SAMPLE_BYTES = 36 * 1024
_CONCLUSIVE_BYTES = 36 * 8
_VALID_SHARE = 0.9
# Base64 is ASCII, so dropping zeros and byte-order marks undoes any Unicode encoding.
_AROUND_BASE64 = b' \t\r\n"\0\x1a\xef\xbb\xbf\xfe\xff'


class CutShort(FileError):
    """The stream stops before its end, perhaps because it is still being written."""


def is_zlib(start: bytes) -> bool:
    """Whether a file opens with the header that zlib writes at any of its levels."""
    return start[:2] in (b"\x78\x01", b"\x78\x5e", b"\x78\x9c", b"\x78\xda")


def is_base64(start: bytes) -> bool:
    """Whether a file opens with a zlib header in base64."""
    text = start[:1024].translate(None, _AROUND_BASE64)
    return bool(re.fullmatch(rb"e[A-Za-z0-9+/]{7,}=*", text)) and is_zlib(
        base64.b64decode(text[:4])
    )


def _from_base64(chunks: Iterator[bytes]) -> Iterator[bytes]:
    rest = b""
    try:
        for chunk in chunks:
            text = rest + chunk.translate(None, _AROUND_BASE64)
            whole = len(text) - len(text) % 4
            yield base64.b64decode(text[:whole], validate=True)
            rest = text[whole:]
        if len(rest) > 1:
            yield base64.b64decode(rest.rstrip(b"=").ljust(4, b"="), validate=True)
    except binascii.Error as error:
        raise FileError(f"the base64 is damaged ({error})") from None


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


def _recognise(sample: bytes, given: Format | None) -> Format:
    """Detect the record size. With the wrong one, the settings have invalid values."""
    fitting = []
    for format, record in RECORDS.items():
        records = np.frombuffer(sample, record, len(sample) // record.itemsize)
        lines = np.stack([records["sa"], records["sb"]])
        valid = ((lines == 1) | (lines == 2)).all(axis=0)
        if records.size and lines.max() <= 3 and valid.mean() >= _VALID_SHARE:
            fitting.append(format)
    if given:
        if fitting and given not in fitting and len(sample) >= _CONCLUSIVE_BYTES:
            raise FileError(f"the data looks like {fitting[0]}, not {given}")
        return given
    if len(fitting) != 1:
        raise FileError(
            "the data does not show whether a record has 4 or 18 bytes; "
            f"give the format, {' or '.join(RECORDS)}"
        )
    return fitting[0]


def _block(data: bytes, format: Format, clicks: Clicks, kind: SourceKind) -> Block:
    records = np.frombuffer(data, RECORDS[format])
    lines = np.ascontiguousarray(records["sa"]), np.ascontiguousarray(records["sb"])
    if max(line.max() for line in lines) > 3:
        raise FileError(f"a setting is above 3, so this is damaged or not {format}")
    return block_from_lines(lines, (clicks.of(records["oa"]), clicks.of(records["ob"])), kind)


def read_processed(
    path: Path, format: Format | None, clicks: Clicks, progress: Progress | None = None
) -> Iterator[Block]:
    chunks = read_chunks(path, progress)
    first = next(chunks, b"")
    if is_base64(first):
        chunks = _from_base64(itertools.chain([first], chunks))
        first = next(chunks)
    kind: SourceKind = "simulator" if first.startswith(SIMULATED_START) else "replay"
    pieces = _inflate(itertools.chain([first], chunks))
    sample = b""
    for piece in pieces:
        sample += piece
        if len(sample) >= _SAMPLE_BYTES:
            break
    if not sample:
        return
    format = _recognise(sample[:_SAMPLE_BYTES], format)
    size = RECORDS[format].itemsize
    if format is Format.NIST_TRIALS_4 and (clicks.mask or 0) > 0xFF:
        raise FileError(f"{format} has room for pulses 0 to 7 only")
    rest = b""
    for piece in itertools.chain([sample], pieces):
        data = rest + piece
        whole = len(data) - len(data) % size
        rest = data[whole:]
        if whole:
            yield _block(data[:whole], format, clicks, kind)
    if rest:
        raise FileError(f"the last record is cut short, at {len(rest)} of {size} bytes")
