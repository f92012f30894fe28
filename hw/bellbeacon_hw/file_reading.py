"""Types, limits and error handling that all file readers share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

from bellbeacon.text import FileError as FileError
from bellbeacon_hw.formats import PTU_MAGIC, QUTOOLS_MAGIC, Format

CHUNK_BYTES = 1 << 18
LARGEST_COUNT = 10**15

Progress = Callable[[float], None]
"""Called with the share of the input that has been read, from 0 to 1."""
Note = Callable[[str], None]
"""Called with a sentence that says what a reader had to assume."""

_SIGNATURES = {
    b"\x93NUMPY": Format.NPY,
    b"MATLAB 5.0 MAT-file": Format.MAT,
    PTU_MAGIC: Format.PTU,
    QUTOOLS_MAGIC: Format.QUTOOLS,
}
_NOT_READ = {
    b"PK\x03\x04": "a workbook or a zip archive; save the sheet as CSV, or unpack the archive",
    b"\xd0\xcf\x11\xe0": "a workbook; save the sheet as CSV",
    b"\x1f\x8b\x08": "compressed with gzip; unpack it first",
    b"\x89HDF\r\n": "an HDF5 file; save its trials as .npy or CSV",
    b"MATLAB 7.3 MAT-file": "a MATLAB file of version 7.3; save it again with the option -v7",
    b"SITT": "a Swabian .ttbin file, which only the vendor's library reads; record with Dump "
    "instead of FileWriter, or replay the file into Dump",
}


@dataclass(frozen=True)
class Counts:
    """How often each cell occurred, from a file that does not keep the trials' order."""

    cells: list[int]
    simulated: bool = False
    coincidences: bool = False
    """Whether trials in which a station saw no photon are missing."""
    pairs: dict[str, list[int]] = field(default_factory=dict)
    """The counts of each pair of qubits, if the table has a `pair` column."""


def signed_format(start: bytes, given: Format | None = None) -> Format | None:
    """The format whose signature the data begins with. Refuses one that is not the given one."""
    for signature, what in _NOT_READ.items():
        if start.startswith(signature):
            raise FileError(f"this is {what}")
    for signature, format in _SIGNATURES.items():
        if start.startswith(signature):
            if given not in (None, format):
                raise FileError(f"the data is {format}, not {given}")
            return format
    return None


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Prefix the file's path to any error that occurs while it is read."""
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


def read_chunks(
    path: Path, progress: Progress | None = None, chunk_bytes: int = CHUNK_BYTES
) -> Iterator[bytes]:
    with open_regular(path) as file:
        size = path.stat().st_size
        while chunk := file.read(chunk_bytes):
            if progress:
                progress(file.tell() / max(size, file.tell()))
            yield chunk
