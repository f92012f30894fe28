"""What all file readers share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from bellbeacon.text import FileError as FileError

CHUNK_BYTES = 1 << 18
LARGEST_COUNT = 10**15

Progress = Callable[[float], None]
"""Told the share of the input that has been read, from 0 to 1."""


@dataclass(frozen=True)
class Counts:
    """How often each cell occurred, from a file that does not keep the trials' order."""

    cells: list[int]


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name on whatever goes wrong while it is read."""
    try:
        yield
    except OSError as error:
        raise FileError(f"{path}: {error.strerror or error}") from error
    except FileError as error:
        raise FileError(f"{path}: {error}") from error


def open_regular(path: Path) -> BinaryIO:
    """Open a finished file. Opening a pipe instead could block for ever."""
    if path.exists() and not path.is_file():
        raise FileError("this is a folder, pipe or device, not a file")
    return path.open("rb")


def read_chunks(path: Path, progress: Progress | None = None) -> Iterator[bytes]:
    with open_regular(path) as file:
        size = path.stat().st_size
        while chunk := file.read(CHUNK_BYTES):
            if progress:
                progress(file.tell() / max(size, file.tell()))
            yield chunk
