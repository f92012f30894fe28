"""The one place where bytes become text. charset-normalizer does the decoding."""

import codecs
import itertools
import math
import re
from collections.abc import Iterator
from pathlib import Path

UNDECODED = "\ufffd"
LONGEST_LINE = 1 << 16
_LARGEST_SMALL_FILE = 1 << 16
_CONTROLS = re.compile("[\x00-\x08\x0e-\x19]")
# UTF-16 and UTF-32 match only with a byte-order mark, so no file can be mistaken for them.
_UNICODE = ("utf_8", "utf_16", "utf_32")
# Only the ASCII in a lab's table has meaning, so a wrong code page can garble no more than a title.
_FOR_ASCII_CONTENT = ("cp1252", "latin_1")


class FileError(ValueError):
    """A file is missing, damaged or ambiguous. The message may hold its path and contents."""


def _encoding(data: bytes, *code_pages: str) -> str:
    from charset_normalizer import from_bytes

    # Names and keys are not prose, so no text is rejected for looking unusual.
    match = from_bytes(
        data, cp_isolation=[*_UNICODE, *code_pages], threshold=math.inf, preemptive_behaviour=False
    ).best()
    if match is None:
        raise FileError(f"the file is not {' or '.join(['UTF-8', *code_pages])}; save it as UTF-8")
    return match.encoding


def decode(data: bytes, *code_pages: str) -> str:
    """The text of a file in Unicode or in one of `code_pages`. Any other raises FileError.

    Code pages are never guessed, since "Bjørn" in one is "Bjřrn" in another.
    """
    return data.decode(_encoding(data, *code_pages)).removeprefix("\ufeff")


def normalised(text: str) -> str:
    """With line feeds for line ends, and without the byte-order marks of joined files or Ctrl-Z."""
    return text.replace("\ufeff", "").replace("\x1a", "").replace("\r\n", "\n").replace("\r", "\n")


def read_small_text(path: Path) -> str:
    """A whole key, ticket or setup file."""
    if path.stat().st_size > _LARGEST_SMALL_FILE:
        raise FileError(f"the file is larger than the limit of {_LARGEST_SMALL_FILE:,} bytes")
    return normalised(decode(path.read_bytes()))


def _decode_chunks(chunks: Iterator[bytes]) -> Iterator[str]:
    first = next(chunks, b"")
    encoding = _encoding(first, *_FOR_ASCII_CONTENT)
    return codecs.iterdecode(itertools.chain([first], chunks), encoding, "replace")


def looks_like_text(start: bytes) -> bool:
    return not any(map(_CONTROLS.search, _decode_chunks(iter([start]))))


def _line_batches(chunks: Iterator[bytes]) -> Iterator[list[str]]:
    rest = ""
    for piece in _decode_chunks(chunks):
        text = rest + piece
        # A final carriage return is held back, since its line feed may start the next chunk.
        held = "\r" if text.endswith("\r") else ""
        lines = normalised(text.removesuffix(held)).split("\n")
        if max(map(len, lines)) > LONGEST_LINE:
            raise FileError(f"a line is longer than the limit of {LONGEST_LINE:,} characters")
        rest = lines.pop() + held
        yield lines
    if rest:
        yield [rest.removesuffix("\r")]


def text_lines(chunks: Iterator[bytes]) -> Iterator[str]:
    """The lines, without their ends, of a file of any length in which only ASCII has meaning."""
    return itertools.chain.from_iterable(_line_batches(chunks))
