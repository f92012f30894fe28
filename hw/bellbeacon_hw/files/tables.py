"""Count tables and trial tables, as they come out of spreadsheets and scripts."""

import csv
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bellbeacon.text import text_lines
from bellbeacon_hw.file_reading import Counts, FileError, Progress, read_chunks
from bellbeacon_hw.files.coding import ALLOWED, COLUMNS, EXPECTED, Coding, pack
from bellbeacon_hw.files.numbers import parse_counts, tidy, whole_number
from bellbeacon_hw.source import Block, SourceKind

SIMULATED_TITLE = "# Simulated by bellbeacon"
LARGEST_TABLE = 1 << 32

_TITLE_LINES = 100
_NOTE_LINES = 20
_BATCH_LINES = 1 << 17
_REMEMBERED = 4096
_DELIMITERS = ",;\t| "
# What a spreadsheet writes for a broken cell, such as #N/A or #REF!, is not a comment.
_COMMENT = re.compile(r"```|\s*#(?!N/A|[A-Z/0]+[!?]|#+[,;\t])")
_WIDE = ("n00", "n01", "n10", "n11")
_SYNONYMS = {"counts": "count", "n": "count"}
_HEADERS = "x,y,a,b,count or x,y,n00,n01,n10,n11 for counts, or x,y,a,b for trials"


def _split(number: int, line: str, following: Iterator[str], delimiter: str) -> list[str]:
    """One row. A quoted note may run on into the following lines, but it has to end."""

    def lines() -> Iterator[str]:
        yield line
        yield from itertools.islice(following, _NOTE_LINES)
        raise FileError(f"line {number}: a quotation mark is never closed")

    try:
        return next(csv.reader(lines(), delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise FileError(f"line {number}: {error}") from None


def _names(fields: list[str]) -> list[str]:
    names = (re.sub(r"[\s_#]", "", tidy(field)).lower() for field in fields)
    return [_SYNONYMS.get(name, name) for name in names]


@dataclass(frozen=True)
class _Header:
    delimiter: str
    names: list[str]
    columns: dict[str, int]
    simulated: bool


def _find_header(lines: Iterator[tuple[int, str]]) -> _Header:
    simulated = False
    for number, line in itertools.islice(lines, _TITLE_LINES):
        simulated |= SIMULATED_TITLE in line
        # NumPy writes its header as a comment.
        bare = line.lstrip("# ") if line.startswith("#") else line
        for delimiter in _DELIMITERS:
            names = _names(next(csv.reader([bare], delimiter=delimiter, skipinitialspace=True)))
            for wanted in ((*COLUMNS, "count"), ("x", "y", *_WIDE), COLUMNS):
                if set(wanted) <= set(names) and not (delimiter == " " and "," in bare):
                    if twice := [name for name in wanted if names.count(name) > 1]:
                        raise FileError(f"line {number}: two columns are called {twice[0]}")
                    columns = {name: names.index(name) for name in wanted}
                    return _Header(delimiter, names, columns, simulated)
    raise FileError(f"no header in the first {_TITLE_LINES} lines; name the columns {_HEADERS}")


class _Table:
    """Reads the rows under a header."""

    def __init__(self, lines: Iterator[str]) -> None:
        self.lines = enumerate(lines, 1)
        self.header = _find_header(self.lines)
        self._packed: dict[tuple[str, ...], int] = {}

    def row(self, number: int, line: str) -> tuple[str, ...] | None:
        """The wanted fields, or None if the row holds no data."""
        header = self.header
        if _COMMENT.match(line):
            return None
        if '"' in line or header.delimiter == " ":
            following = (text for _, text in self.lines)
            fields = _split(number, line, following, header.delimiter)
        else:
            fields = line.split(header.delimiter)
        complete = len(fields) > max(header.columns.values())
        wanted = tuple(fields[index] for index in header.columns.values()) if complete else None
        if wanted not in self._packed and self._holds_no_data(fields):
            return None
        if wanted is None:
            raise FileError(f"line {number} has too few columns; is the file cut short?")
        if any(field.strip() for field in fields[len(header.names) :]):
            raise FileError(
                f"line {number} has more columns than the header; is a number split by "
                "its thousands separator?"
            )
        return wanted

    def _holds_no_data(self, fields: list[str]) -> bool:
        """Blank rows, repeated headers, totals, and notes that stand alone in their row."""
        filled = [text for text in map(tidy, fields) if text]
        return (
            not filled
            or _names(fields) == self.header.names
            or re.match(r"(?i)(grand |sub)?(totals?|sum)\b", filled[0]) is not None
            or (len(filled) == 1 and re.match(r"[^\W\d_]{2}", filled[0]) is not None)
        )

    def packed(self, number: int, fields: tuple[str, ...]) -> int:
        if (row := self._packed.get(fields)) is None:
            row = 0
            for column, field in enumerate(fields):
                value = whole_number(tidy(field))
                if value is None or value not in ALLOWED[column]:
                    raise FileError(
                        f"line {number}: {COLUMNS[column]} is {tidy(field)[:40]!r}, "
                        f"but {EXPECTED[column]}"
                    )
                row += pack(column, value)
            if len(self._packed) < _REMEMBERED:
                self._packed[fields] = row
        return row


def _counts(table: _Table) -> Counts:
    wide = "n00" in table.header.columns
    texts: dict[int, tuple[int, str]] = {}
    for number, line in table.lines:
        fields = table.row(number, line)
        if fields is None:
            continue
        entries = (
            [(*fields[:2], *name[1:], text) for name, text in zip(_WIDE, fields[2:], strict=True)]
            if wide
            else [fields]
        )
        for *labels, text in entries:
            row = table.packed(number, tuple(labels))
            if row in texts:
                raise FileError(
                    f"line {number} repeats the {'settings' if wide else 'cell'} of line "
                    f"{texts[row][0]}; a count table lists each once"
                )
            texts[row] = number, tidy(text)

    coding = Coding()
    cells = [*coding.add(np.array(list(texts), np.uint8)), *coding.finish()]
    values = parse_counts(list(texts.values()), table.header.delimiter)
    counts = dict(zip(map(int, cells), values, strict=True))
    if missing := [cell for cell in range(16) if cell not in counts]:
        labels = [f"{name}={bit}" for name, bit in zip(COLUMNS, f"{missing[0]:04b}", strict=True)]
        raise FileError(
            f"no row for {', '.join(labels[:2] if wide else labels)} (counting from 0); is the "
            "file cut short? A cell that never occurred needs the count 0"
        )
    return Counts([counts[cell] for cell in range(16)])


def _packed_batches(table: _Table) -> Iterator[bytearray]:
    # A trial table has few distinct lines, so each is parsed once.
    known: dict[str, int] = {}
    rows = bytearray()
    for number, line in table.lines:
        row = known.get(line)
        if row is None:
            fields = table.row(number, line)
            if fields is None:
                continue
            row = table.packed(number, fields)
            if line.count('"') % 2 == 0 and len(known) < _REMEMBERED:
                known[line] = row
        rows.append(row)
        if len(rows) == _BATCH_LINES:
            yield rows
            rows = bytearray()
    yield rows


def _trials(table: _Table) -> Iterator[Block]:
    kind: SourceKind = "simulator" if table.header.simulated else "replay"
    others = [name for name in table.header.names if name and name not in COLUMNS]
    coding = Coding()
    for batch, rows in enumerate(_packed_batches(table)):
        if others and batch == 0 and 12 <= len(rows) == len(set(rows)):
            raise FileError(
                f"no cell is listed twice, so this looks like a count table; if {others[-1]!r} "
                "holds the counts, call that column count"
            )
        yield Block(coding.add(np.frombuffer(rows, np.uint8)), kind)
    yield Block(coding.finish(), kind)


def read_table(path: Path, progress: Progress | None = None) -> Iterator[Counts | Block]:
    if path.stat().st_size > LARGEST_TABLE:
        raise FileError(
            f"the table is larger than the limit of {LARGEST_TABLE >> 30} GiB; save it as .npy"
        )
    table = _Table(text_lines(read_chunks(path, progress)))
    if tuple(table.header.columns) == COLUMNS:
        yield from _trials(table)
    else:
        yield _counts(table)
