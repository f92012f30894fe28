"""Recognises a file and reads it, whatever its format."""

import logging
import re
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypedDict, Unpack

from bellbeacon.text import looks_like_text, text_lines
from bellbeacon_engine.statistics import count_cells
from bellbeacon_hw.file_reading import (
    Counts,
    FileError,
    Note,
    Progress,
    naming,
    open_regular,
    signed_format,
)
from bellbeacon_hw.files.arrays import read_array
from bellbeacon_hw.files.headings import find_header, parse_columns
from bellbeacon_hw.files.heralds import Herald, Heralding, likely_herald, read_relabelled
from bellbeacon_hw.files.matlab import read_matlab
from bellbeacon_hw.files.nist import is_base64, is_zlib, read_processed
from bellbeacon_hw.files.polarisers import is_qued_protocol, read_qued_protocol
from bellbeacon_hw.files.pulses import Clicks
from bellbeacon_hw.files.qiskit import read_qiskit, without_remarks
from bellbeacon_hw.files.tables import read_table
from bellbeacon_hw.formats import Format, Order, PulseCoding
from bellbeacon_hw.source import Block
from bellbeacon_hw.stream import Fault
from bellbeacon_hw.tags.records import SAMPLE_BYTES, guess_format

_TEXT_BYTES = 4096

log = logging.getLogger(__name__)


class Options(TypedDict, total=False):
    """How to read a file, where its content does not say."""

    format: Format | None
    pulses: str | None
    pulse_coding: PulseCoding | None
    columns: str | None
    order: Order | None
    herald: Herald | None
    circuits: str | None


Item = Counts | Heralding | Block | Fault


def is_setup(path: Path) -> bool:
    return path.suffix.lower() == ".toml"


def _start(path: Path) -> bytes:
    with open_regular(path) as file:
        if start := file.read(SAMPLE_BYTES):
            return start
    raise FileError("the file is empty")


def _is_json(start: bytes) -> bool:
    """A table's title may start with a bracket too, so text with a header row is not JSON."""
    lines = list(text_lines(iter([start])))
    if not re.match(
        r"""\s*(\{\s*["'}]|\[\s*([\[{"\]]|[-\d.]+\s*[,\]]))""", without_remarks("\n".join(lines))
    ):
        return False
    try:
        find_header(enumerate(lines, 1), {})
    except FileError:
        return True
    return False


def _detect_format(start: bytes) -> Format | None:
    if is_zlib(start) or is_base64(start):
        return None
    if looks_like_text(start[:_TEXT_BYTES]):
        return Format.QISKIT if _is_json(start) else Format.CSV
    if guess := guess_format(start):
        return guess
    raise FileError(
        f"the file does not show its format; give one of {', '.join(Format)}. "
        "If it is UTF-16 text without a byte-order mark, save it as UTF-8"
    )


def recognise(path: Path, given: Format | None = None) -> Format | None:
    """The given format, or else the detected one. None means NIST's processed trials."""
    with naming(path):
        start = _start(path)
        return signed_format(start, given) or given or _detect_format(start)


def _other_format(path: Path, given: Format) -> str | None:
    """The detected format, if it differs from the given one."""
    try:
        detected = recognise(path)
    except FileError:
        return None
    if detected is None:
        return None if given.is_processed else "NIST's processed trials"
    return None if detected is given else detected


def read_recording(
    path: Path,
    *,
    progress: Progress | None = None,
    note: Note = log.warning,
    **options: Unpack[Options],
) -> Generator[Item]:
    """Yield one Counts, or the trials in order, after their Heralding if a herald is named.

    A block has the kind "simulator" if the file is marked as simulated.
    """
    if is_setup(path):
        if any(options.values()):
            raise FileError(
                f"{path}: a setup file takes no format or pulses, or other reading options"
            )
        # Imported here because only time tags need Numba.
        from bellbeacon_hw.tags.recorded import read_stations
        from bellbeacon_hw.tags.setup import load_setup

        yield from read_stations(load_setup(path), progress)
        return

    given, columns, order = options.get("format"), options.get("columns"), options.get("order")
    clicks = Clicks(options.get("pulses"), options.get("pulse_coding"), note)
    chosen = parse_columns(columns) if columns else {}
    format, herald = recognise(path, given), options.get("herald")
    with naming(path):
        if clicks.mask and format and not format.is_processed:
            raise FileError("pulses can be chosen only in NIST's processed trials")
        if chosen and format not in (Format.CSV, Format.MAT):
            raise FileError("columns can be chosen only in a table or a MATLAB file")
        if herald and format is not Format.CSV:
            raise FileError("--herald is for a table of trials, such as a CSV file")
        if order and format not in (Format.NPY, Format.MAT, Format.QISKIT):
            raise FileError("--order is for counts in an array or in JSON")
        if options.get("circuits") and format is not Format.QISKIT:
            raise FileError("--circuits is for Qiskit's results in JSON")
        try:
            if format is None or format.is_processed:
                yield from read_processed(path, format, clicks, progress)
            elif herald:
                yield from read_relabelled(path, chosen, herald, note, progress)
            elif format is Format.MAT:
                yield from read_matlab(path, chosen, order, note, progress)
            elif format is Format.CSV and is_qued_protocol(_start(path)):
                yield read_qued_protocol(path, note)
            elif format is Format.CSV:
                yield from read_table(path, chosen, note, progress)
            elif format is Format.NPY:
                yield from read_array(path, order, note, progress)
            elif format is Format.QISKIT:
                yield read_qiskit(path, order, options.get("circuits"), note)
            else:
                raise FileError(
                    "these are the time tags of one station; trials need a .toml setup file "
                    "that names both stations' files, channels and windows"
                )
        except FileError as error:
            if given and (detected := _other_format(path, given)):
                raise FileError(f"the data looks like {detected}, not {given}: {error}") from None
            raise


def suggest_herald(path: Path, options: Options, setting_bias: float) -> str | None:
    """A column that may be a herald, for a readable file that shows no violation."""
    if options.get("herald") or is_setup(path):
        return None
    if recognise(path, options.get("format")) is not Format.CSV or is_qued_protocol(_start(path)):
        return None
    columns = options.get("columns")
    return likely_herald(path, parse_columns(columns) if columns else {}, setting_bias)


@dataclass
class Summary:
    counts: list[int] = field(default_factory=lambda: [0] * 16)
    dropped: int = 0
    faults: dict[str, int] = field(default_factory=dict)
    simulated: bool = False
    coincidences: bool = False
    notes: list[str] = field(default_factory=list)

    def add(self, item: Item) -> None:
        if isinstance(item, Counts):
            self.counts, self.simulated = item.cells, item.simulated
            self.coincidences = item.coincidences
        elif isinstance(item, Fault):
            self.faults[str(item)] = self.faults.get(str(item), 0) + 1
        elif isinstance(item, Block):
            self.counts = (self.counts + count_cells(item.cells)).tolist()
            self.dropped += item.dropped
            self.simulated |= item.kind == "simulator"


def summarise(
    path: Path,
    *,
    progress: Progress | None = None,
    observe: Callable[[Item], None] = lambda _: None,
    **options: Unpack[Options],
) -> Summary:
    summary = Summary()
    for item in read_recording(path, progress=progress, note=summary.notes.append, **options):
        observe(item)
        summary.add(item)
    return summary


def read_counts(
    path: Path | str,
    *,
    progress: Progress | None = None,
    note: Note = log.warning,
    **options: Unpack[Options],
) -> list[int]:
    """The 16 counts of any count table, file of trials or setup file. Raises ValueError."""
    summary = summarise(Path(path), progress=progress, **options)
    for text in summary.notes:
        note(text)
    require_trials(Path(path), summary)
    return summary.counts


def require_trials(path: Path, summary: Summary) -> None:
    if not any(summary.counts):
        reasons = list(summary.faults)
        if summary.dropped:
            reasons.append(f"{summary.dropped:,} were dropped because they had no valid setting")
        raise FileError("; ".join([f"{path}: the file holds no trials", *reasons]))
