"""The one place where bytes become text.

Everything that carries meaning in a table is ASCII, so a code page never has to be guessed. A
byte that is not UTF-8 becomes UNDECODED, which is harmless in a title and refused in a value.
"""

import codecs
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

UNDECODED = "\ufffd"
LONGEST_LINE = 1 << 16
_LARGEST_SMALL_FILE = 1 << 16

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROLS = re.compile("[\x00-\x08\x0e-\x19]")


class FileError(ValueError):
    """A file is missing, damaged or ambiguous. The message may hold its path and contents."""


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 16:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def looks_like_text(start: bytes) -> bool:
    return not _CONTROLS.search(start.decode(_encoding(start), "replace"))


def _decode(chunks: Iterator[bytes]) -> Iterator[str]:
    first = next(chunks, b"")
    decoder = codecs.getincrementaldecoder(_encoding(first))("replace")
    for chunk in itertools.chain([first], chunks):
        # Joined files have marks in the middle, and DOS tools end a file with Ctrl-Z.
        yield decoder.decode(chunk).replace("\ufeff", "").replace("\x1a", "")
    yield decoder.decode(b"", final=True)


def _line_batches(chunks: Iterator[bytes]) -> Iterator[list[str]]:
    rest = ""
    for piece in _decode(chunks):
        text = rest + piece
        # A final carriage return waits, since its line feed may open the next piece.
        held = "\r" if text.endswith("\r") else ""
        lines = text.removesuffix(held).replace("\r\n", "\n").replace("\r", "\n").split("\n")
        if max(map(len, lines)) > LONGEST_LINE:
            raise FileError(f"a line is longer than the limit of {LONGEST_LINE:,} characters")
        rest = lines.pop() + held
        yield lines
    if rest:
        yield [rest.removesuffix("\r")]


def text_lines(chunks: Iterator[bytes]) -> Iterator[str]:
    """The lines of a text of any length, without their ends."""
    return itertools.chain.from_iterable(_line_batches(chunks))


def whole_text(data: bytes) -> str:
    """With a line feed for every kind of line end."""
    return "".join(_decode(iter([data]))).replace("\r\n", "\n").replace("\r", "\n")


def read_small_text(path: Path) -> str:
    """A whole key or setup file."""
    if path.stat().st_size > _LARGEST_SMALL_FILE:
        raise FileError(f"the file is larger than the limit of {_LARGEST_SMALL_FILE:,} bytes")
    return "\n".join(text_lines(iter([path.read_bytes()])))


def exact_text(data: bytes) -> str:
    """A file's text with nothing but its byte-order mark removed. Raises ValueError."""
    return data.decode(_encoding(data[:4096])).removeprefix("\ufeff")
