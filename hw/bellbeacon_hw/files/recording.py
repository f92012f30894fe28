"""Recognises a file and reads it, whatever its format."""

from collections.abc import Generator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bellbeacon.text import looks_like_text
from bellbeacon_hw.file_reading import Counts, FileError, Progress, naming, open_regular
from bellbeacon_hw.files.arrays import read_array
from bellbeacon_hw.files.nist import RECORDS, is_zlib, pulse_mask, read_processed
from bellbeacon_hw.files.tables import read_table
from bellbeacon_hw.formats import PTU_MAGIC, QUTOOLS_MAGIC, Format
from bellbeacon_hw.source import Block
from bellbeacon_hw.stream import Fault

_MAGICS = {b"\x93NUMPY": Format.NPY, PTU_MAGIC: Format.PTU, QUTOOLS_MAGIC: Format.QUTOOLS}
_CONTAINERS = {
    b"PK\x03\x04": "a workbook or a zip archive; save the sheet as CSV, or unpack the archive",
    b"\xd0\xcf\x11\xe0": "a workbook; save the sheet as CSV",
    b"\x1f\x8b\x08": "compressed with gzip; unpack it first",
}


def is_setup(path: Path) -> bool:
    return path.suffix.lower() == ".toml"


def recognise(path: Path) -> Format | None:
    """The format that a file's first bytes show. None is processed trials, of either size."""
    with naming(path):
        with open_regular(path) as file:
            start = file.read(4096)
        if not start:
            raise FileError("the file is empty")
        for magic, format in _MAGICS.items():
            if start.startswith(magic):
                return format
        for magic, what in _CONTAINERS.items():
            if start.startswith(magic):
                raise FileError(f"this is {what}")
        if is_zlib(start):
            return None
        if looks_like_text(start):
            return Format.CSV
        raise FileError(f"the file does not show its format; give one of {', '.join(Format)}")


def read_recording(
    path: Path,
    *,
    format: Format | None = None,
    pulses: str | None = None,
    progress: Progress | None = None,
) -> Generator[Counts | Block | Fault]:
    """Yield one Counts, or the trials in order. A block's kind shows a simulator's mark."""
    mask = None if pulses is None else pulse_mask(pulses)
    if is_setup(path):
        if format or mask:
            raise FileError(f"{path}: a setup file takes no format or pulses; it gives its own")
        # Imported here because only time tags need Numba.
        from bellbeacon_hw.tags.recorded import read_stations
        from bellbeacon_hw.tags.setup import load_setup

        yield from read_stations(load_setup(path), progress)
        return

    format = format or recognise(path)
    with naming(path):
        if format is None or format in RECORDS:
            yield from read_processed(path, format, mask, progress)
        elif mask:
            raise FileError("pulses can be chosen only in NIST's processed trials")
        elif format.holds_tags:
            raise FileError(
                "these are the time tags of one station; trials need a .toml setup file "
                "that names both stations' files, channels and windows"
            )
        else:
            open_regular(path).close()
            yield from (read_array if format is Format.NPY else read_table)(path, progress)


@dataclass
class Summary:
    counts: list[int] = field(default_factory=lambda: [0] * 16)
    dropped: int = 0
    faults: dict[str, int] = field(default_factory=dict)
    simulated: bool = False


def summarise(
    path: Path,
    *,
    format: Format | None = None,
    pulses: str | None = None,
    progress: Progress | None = None,
) -> Summary:
    summary = Summary()
    for item in read_recording(path, format=format, pulses=pulses, progress=progress):
        if isinstance(item, Counts):
            summary.counts = item.cells
        elif isinstance(item, Fault):
            summary.faults[str(item)] = summary.faults.get(str(item), 0) + 1
        else:
            summary.counts = (summary.counts + np.bincount(item.cells, minlength=16)).tolist()
            summary.dropped += item.dropped
            summary.simulated |= item.kind == "simulator"
    return summary


def read_counts(
    path: Path | str,
    *,
    format: Format | None = None,
    pulses: str | None = None,
    progress: Progress | None = None,
) -> list[int]:
    """The 16 counts of any count table, file of trials or setup file. Raises ValueError."""
    summary = summarise(Path(path), format=format, pulses=pulses, progress=progress)
    if not any(summary.counts):
        reasons = list(summary.faults)
        if summary.dropped:
            reasons.append(f"{summary.dropped:,} were dropped for want of a valid setting")
        raise FileError("; ".join([f"{path}: the file holds no trials", *reasons]))
    return summary.counts
