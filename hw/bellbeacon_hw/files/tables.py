"""Count tables and trial tables, as they come out of spreadsheets and scripts."""

import csv
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bellbeacon.text import text_lines
from bellbeacon_hw.file_reading import Counts, FileError, Progress, read_chunks
from bellbeacon_hw.files.coding import ALLOWED, COLUMNS, EXPECTED, Coding, pack
from bellbeacon_hw.files.headings import WIDE, find_header, plain_names
from bellbeacon_hw.files.numbers import parse_counts, tidy, whole_number
from bellbeacon_hw.source import Block, SourceKind

LARGEST_TABLE = 1 << 32

_NOTE_LINES = 20
_BATCH_LINES = 1 << 17
_REMEMBERED = 4096
# What a spreadsheet writes for a broken cell, such as #N/A or #REF!, is not a comment.
_COMMENT = re.compile(r"```|\s*#(?!N/A|[A-Z/0]+[!?]|#+[,;\t])")
_SYMBOLS = {"+": 1, "-": -1, "true": 1, "false": 0}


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


class _Table:
    """Reads the rows under a header."""

    def __init__(self, lines: Iterator[str], chosen: dict[str, str]) -> None:
        self.lines: Iterator[tuple[int, str]] = enumerate(lines, 1)
        self.header = find_header(self.lines, chosen)
        if self.header.first_row:
            self.lines = itertools.chain([self.header.first_row], self.lines)
        self._packed: dict[tuple[str, ...], int] = {}
        self._spellings: list[set[str | int]] = [set() for _ in COLUMNS]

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
            or plain_names(fields) == self.header.names
            or re.match(r"(?i)(grand |sub)?(totals?|sum)\b", filled[0]) is not None
            or (len(filled) == 1 and re.match(r"[^\W\d_]{2}", filled[0]) is not None)
        )

    def packed(self, number: int, fields: tuple[str, ...]) -> int:
        if (row := self._packed.get(fields)) is None:
            row = 0
            for column, field in enumerate(fields):
                value = _SYMBOLS.get(tidy(field).lower(), whole_number(tidy(field)))
                if value is None or value not in ALLOWED[column]:
                    raise FileError(
                        f"line {number}: {COLUMNS[column]} is {tidy(field)[:40]!r}, "
                        f"but {EXPECTED[column]}"
                    )
                row += pack(column, value)
                self._spellings[column].add(tidy(field) if tidy(field) in "+-" else value)
                if "-" in self._spellings[column] and self._spellings[column] - {"+", "-"}:
                    # Among numbers, a dash more likely stands for a missing value than for -1.
                    raise FileError(f"line {number}: {COLUMNS[column]} mixes '-' with numbers")
            if len(self._packed) < _REMEMBERED:
                self._packed[fields] = row
        return row


def _both_settings(number: int, field: str) -> tuple[str, str]:
    """Reads 01 or (0, 1), or ab' with a prime for setting 1."""
    if match := re.fullmatch(r"\W*(\d)\W*(\d)\W*", tidy(field)):
        return match[1], match[2]
    if match := re.fullmatch(r"(?i)\W*a(['’′]?)[\s,]*b(['’′]?)[\s)]*", field):
        return str(len(match[1])), str(len(match[2]))
    raise FileError(
        f"line {number}: the settings are {field.strip()[:40]!r}, but a pair is like 01 or ab'"
    )


def _counts(table: _Table) -> Counts:
    wide = "n00" in table.header.columns
    texts: dict[int, tuple[int, str]] = {}
    for number, line in table.lines:
        fields = table.row(number, line)
        if fields is None:
            continue
        if "xy" in table.header.columns:
            fields = (*_both_settings(number, fields[0]), *fields[1:])
        entries = (
            [(*fields[:2], *name[1:], text) for name, text in zip(WIDE, fields[2:], strict=True)]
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
    return Counts([counts[cell] for cell in range(16)], table.header.simulated)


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
    header = table.header
    others = [
        name or f"column {place + 1}"
        for place, name in enumerate(header.names)
        if (name or header.first_row) and place not in header.columns.values()
    ]
    coding = Coding()
    for batch, rows in enumerate(_packed_batches(table)):
        if others and batch == 0 and 12 <= len(rows) == len(set(rows)):
            raise FileError(
                f"no cell is listed twice, so this looks like a count table; if {others[-1]!r} "
                "holds the counts, call that column count, or name it in --columns"
            )
        yield Block(coding.add(np.frombuffer(rows, np.uint8)), kind)
    yield Block(coding.finish(), kind)


def read_table(
    path: Path, chosen: dict[str, str], progress: Progress | None = None
) -> Iterator[Counts | Block]:
    if path.stat().st_size > LARGEST_TABLE:
        raise FileError(
            f"the table is larger than the limit of {LARGEST_TABLE >> 30} GiB; save it as .npy"
        )
    table = _Table(text_lines(read_chunks(path, progress)), chosen)
    if tuple(table.header.columns) == COLUMNS:
        yield from _trials(table)
    else:
        yield _counts(table)
