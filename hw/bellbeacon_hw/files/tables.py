"""Count tables and trial tables, as they come out of spreadsheets and scripts."""

import csv
import itertools
import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bellbeacon.text import text_lines
from bellbeacon_hw.file_reading import Counts, FileError, Note, Progress, read_chunks
from bellbeacon_hw.files.coding import ALLOWED, COLUMNS, EXPECTED, Coding, pack
from bellbeacon_hw.files.headings import BY_ANGLE, WIDE, Header, find_header, plain_names
from bellbeacon_hw.files.numbers import parse_counts, tidy, whole_number
from bellbeacon_hw.files.pairs import (
    MOST_PAIRS,
    PAIR_COLUMN,
    PairedBlock,
    first_out_of_order,
    is_fake,
    read_provenance,
)
from bellbeacon_hw.files.polarisers import count_by_angle
from bellbeacon_hw.source import Block, SourceKind

LARGEST_TABLE = 1 << 32

_NOTE_LINES = 20
_BATCH_LINES = 1 << 17
_CACHED_ROWS = 8192
_MOST_STATES = 16
# What a spreadsheet writes for a broken cell, such as #N/A or #REF!, is not a comment.
_COMMENT = re.compile(r"```|\s*#(?!N/A|[A-Z/0]+[!?]|#+[,;\t])")
_SYMBOLS = {"+": 1, "-": -1, "true": 1, "false": 0}
# A packed row has x, y, a and b in its lowest byte, then a byte each for its state and its pair.
_STATE_SHIFT, _PAIR_SHIFT = 8, 16


@dataclass(frozen=True)
class HeraldedTrials:
    block: Block
    states: NDArray[np.uint8]
    """For each trial, the index of its state in `names`."""
    names: list[str]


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
        self._wanted = list(self.header.columns.values())
        self.states: list[str] = []
        self._heralded = False
        self.pairs: dict[str, int] = {}
        self.trials_read = 0
        self.provenance = read_provenance(list(self.header.title_lines))
        self.paired = self._want_pair_column()
        self._packed: dict[tuple[str, ...], int] = {}
        self._spellings: list[set[str | int]] = [set() for _ in COLUMNS]

    def _want_pair_column(self) -> bool:
        names, columns = self.header.names, self.header.columns
        places = [place for place, name in enumerate(names) if name == PAIR_COLUMN]
        places = [place for place in places if place not in self._wanted]
        if len(places) > 1:
            raise FileError(f"two columns are called {PAIR_COLUMN}; rename one")
        if self.provenance and not places:
            raise FileError(
                f"the column {PAIR_COLUMN} that `bellbeacon record` wrote is missing; use the "
                "original file"
            )
        if not places or tuple(columns) == BY_ANGLE:
            return False
        self._wanted += places
        return True

    def want_herald(self, column: str) -> None:
        """Read each trial's state from this column, as the row's last field."""
        if tuple(self.header.columns) != COLUMNS:
            raise FileError("--herald is for a table of trials, and this one holds counts")
        place = self.header.place_of(column)
        if place is None or place in self.header.columns.values():
            others = ", ".join(map(repr, spare_columns(self.header))) or "none"
            raise FileError(
                f"--herald names {column[:40]!r}, but the columns beside x, y, a, b are: {others}"
            )
        self._wanted.append(place)
        self._heralded = True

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
        complete = len(fields) > max(self._wanted)
        wanted = tuple(fields[index] for index in self._wanted) if complete else None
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
            row = self._state(number, tidy(fields[-1])) << _STATE_SHIFT if self._heralded else 0
            if self.paired:
                row += self._pair(number, tidy(fields[4])) << _PAIR_SHIFT
            for column, field in enumerate(fields[:4]):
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
            if len(self._packed) < _CACHED_ROWS:
                self._packed[fields] = row
        return row

    def _pair(self, number: int, name: str) -> int:
        if name not in self.pairs and len(self.pairs) == MOST_PAIRS:
            raise FileError(
                f"line {number}: the column {PAIR_COLUMN} has more than {MOST_PAIRS} values; if "
                "it does not name each trial's pair of qubits, rename it"
            )
        return self.pairs.setdefault(name, len(self.pairs))

    def _state(self, number: int, name: str) -> int:
        if name not in self.states:
            if len(self.states) == _MOST_STATES:
                raise FileError(
                    f"line {number}: the herald takes more than {_MOST_STATES} values; is it the "
                    "column that names each trial's state?"
                )
            self.states.append(name)
        return self.states.index(name)


def spare_columns(header: Header) -> list[str]:
    return [
        header.title(place)
        for place, name in enumerate(header.names)
        if (name or header.first_row) and place not in header.columns.values()
    ]


def _both_settings(number: int, field: str) -> tuple[str, str]:
    """Reads 01 or (0, 1), or ab' with a prime for setting 1."""
    if match := re.fullmatch(r"\W*(\d)\W*(\d)\W*", tidy(field)):
        return match[1], match[2]
    if match := re.fullmatch(r"(?i)\W*a(['’′]?)[\s,]*b(['’′]?)[\s)]*", field):
        return str(len(match[1])), str(len(match[2]))
    raise FileError(
        f"line {number}: the settings are {field.strip()[:40]!r}, but a pair is like 01 or ab'"
    )


def _if_trials(header: Header) -> str:
    """Advice for a table whose column n may number its trials instead of counting them."""
    if "count" not in header.columns:
        return ""
    title = header.title(header.columns["count"])
    return f". If the rows are trials, rename the column {title[:40]!r}, which is taken for counts"


def _rows(table: _Table) -> Iterator[tuple[int, tuple[str, ...]]]:
    for number, line in table.lines:
        if (fields := table.row(number, line)) is not None:
            yield number, fields


def _count_texts(table: _Table) -> dict[int, tuple[int, str]]:
    """For each packed row, its line number and the text of its count."""
    wide = "n00" in table.header.columns
    texts: dict[int, tuple[int, str]] = {}
    for number, fields in _rows(table):
        fields, pair = (fields[:-1], fields[-1:]) if table.paired else (fields, ())
        if "xy" in table.header.columns:
            fields = (*_both_settings(number, fields[0]), *fields[1:])
        entries = (
            [(*fields[:2], *name[1:], text) for name, text in zip(WIDE, fields[2:], strict=True)]
            if wide
            else [fields]
        )
        for *labels, text in entries:
            row = table.packed(number, (*labels, *pair))
            if row in texts:
                raise FileError(
                    f"line {number} repeats the {'settings' if wide else 'cell'} of line "
                    f"{texts[row][0]}; a count table lists each once{_if_trials(table.header)}"
                )
            texts[row] = number, tidy(text)
    return texts


def _counts(table: _Table) -> Counts:
    texts, coding = _count_texts(table), Coding()
    rows = np.array(list(texts), np.uint32)
    cells = np.concatenate([coding.add(rows.astype(np.uint8)), coding.finish()])
    values = parse_counts(list(texts.values()), table.header.delimiter)
    # In a table of only 16 counts, a column called pair can only label the settings or outcomes.
    names = list(table.pairs) if table.paired and len(rows) > 16 else []
    counts = np.full((len(names) or 1, 16), -1)
    counts[rows >> _PAIR_SHIFT if names else 0, cells] = values
    if (counts < 0).any():
        pair, cell = np.argwhere(counts < 0)[0]
        labels = [f"{name}={bit}" for name, bit in zip(COLUMNS, f"{cell:04b}", strict=True)]
        where = ", ".join(labels[:2] if "n00" in table.header.columns else labels)
        whose = f" in pair {names[pair][:40]!r}" if names else ""
        raise FileError(
            f"no row for {where} (counting from 0){whose}; is the file cut short? A cell that "
            "never occurred needs the count 0"
        )
    by_pair = dict(zip(names, counts.tolist(), strict=True)) if names else {}
    return Counts(counts.sum(axis=0).tolist(), table.header.simulated, pairs=by_pair)


def _packed_batches(table: _Table) -> Iterator[NDArray[np.uint32]]:
    # A trial table has few distinct lines, so each is parsed once.
    known: dict[str, int] = {}
    rows = array("I")
    for number, line in table.lines:
        row = known.get(line)
        if row is None:
            fields = table.row(number, line)
            if fields is None:
                continue
            row = table.packed(number, fields)
            if line.count('"') % 2 == 0 and len(known) < _CACHED_ROWS:
                known[line] = row
        rows.append(row)
        if len(rows) == _BATCH_LINES:
            yield np.array(rows, np.uint32)
            rows = array("I")
    yield np.array(rows, np.uint32)


def _block(table: _Table, cells: NDArray[np.uint8], pairs: NDArray[np.uint8]) -> Block:
    fake = table.provenance is not None and is_fake(table.provenance.backend)
    kind: SourceKind = "simulator" if table.header.simulated or fake else "replay"
    if not table.paired:
        return Block(cells, kind)
    names = list(table.pairs)
    block = PairedBlock(cells, kind, pairs=pairs, names=names, provenance=table.provenance)
    if table.provenance and not set(names) <= set(table.provenance.qubits):
        raise FileError(
            f"the column {PAIR_COLUMN} does not hold the qubits that `bellbeacon record` listed "
            "above it; use the original file"
        )
    if table.provenance and (trial := first_out_of_order(block, table.trials_read)):
        raise FileError(
            f"at trial {trial:,} the pairs are not in the order that `bellbeacon record` wrote; "
            "use the original file, with no row moved or deleted"
        )
    table.trials_read += cells.size
    return block


def _trials(table: _Table) -> Iterator[Block]:
    others = [] if table.provenance else spare_columns(table.header)
    coding, pairs = Coding(), np.empty(0, np.uint8)
    for batch, rows in enumerate(_packed_batches(table)):
        trials = rows.astype(np.uint8)
        if others and batch == 0 and 12 <= len(rows) == np.count_nonzero(np.bincount(trials)):
            last = f"column {others[-1]}" if others[-1].isdecimal() else others[-1]
            raise FileError(
                f"no cell is listed twice, so this looks like a count table; if {last!r} "
                "holds the counts, call that column count, or name it in --columns"
            )
        # `coding` may hold rows back, and then their pairs wait too.
        cells = coding.add(trials)
        pairs = np.concatenate([pairs, (rows >> _PAIR_SHIFT).astype(np.uint8)])
        yield _block(table, cells, pairs[: cells.size])
        pairs = pairs[cells.size :]
    yield _block(table, coding.finish(), pairs)


def _open(path: Path, chosen: dict[str, str], progress: Progress | None) -> _Table:
    if path.stat().st_size > LARGEST_TABLE:
        raise FileError(
            f"the table is larger than the limit of {LARGEST_TABLE >> 30} GiB; save it as .npy"
        )
    return _Table(text_lines(read_chunks(path, progress)), chosen)


def read_header(path: Path, chosen: dict[str, str]) -> Header:
    return _open(path, chosen, None).header


def read_heralded(
    path: Path,
    chosen: dict[str, str],
    column: str,
    progress: Progress | None = None,
    most_lines: int | None = None,
) -> HeraldedTrials:
    table, coding = _open(path, chosen, progress), Coding()
    table.want_herald(column)
    table.lines = itertools.islice(table.lines, most_lines)
    cells, states, pairs = [], [], []
    for rows in _packed_batches(table):
        cells.append(coding.add(rows.astype(np.uint8)))
        states.append((rows >> _STATE_SHIFT).astype(np.uint8))
        pairs.append((rows >> _PAIR_SHIFT).astype(np.uint8))
    block = _block(table, np.concatenate([*cells, coding.finish()]), np.concatenate(pairs))
    return HeraldedTrials(block, np.concatenate(states), table.states)


def read_table(
    path: Path, chosen: dict[str, str], note: Note, progress: Progress | None = None
) -> Iterator[Counts | Block]:
    table = _open(path, chosen, progress)
    if tuple(table.header.columns) == COLUMNS:
        yield from _trials(table)
    elif tuple(table.header.columns) == BY_ANGLE:
        rows = ((number, alpha, beta, count) for number, (alpha, beta, count) in _rows(table))
        yield count_by_angle(rows, table.header.delimiter, note)
    else:
        yield _counts(table)
