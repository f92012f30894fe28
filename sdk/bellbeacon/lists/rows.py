"""The rows that every kind of file is turned into."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field

from bellbeacon.format.draws.entry_lists import without_invisible
from bellbeacon.lists.options import ListError
from bellbeacon.lists.words import any_of
from bellbeacon.text import UNDECODED

MAX_ROWS = 2**18
"""Before merging. The limit on entries applies to what is left afterwards."""
MAX_CELLS = 2**22
MAX_LINES = 2**20 + 1
"""A spreadsheet may save all its 2²⁰ rows, however few are filled."""
UNCALCULATED = "#UNCALCULATED!"
"""Stands for a formula whose result was not saved."""
_PADDING = "".join(filter(str.isspace, map(chr, range(0x3001)))) + "\u200b\u2060"
_NO_BREAK = re.compile("[\u00a0\u202f]")
_LONGEST_COMPOSED = 300
_CELL_ERROR = re.compile(any_of("cell_errors"), re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Row:
    line: int
    cells: list[str]

    def cell(self, position: int) -> str:
        return self.cells[position] if position < len(self.cells) else ""

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")

    def __str__(self) -> str:
        return f"line {self.line} ({shown(self.cells)})"


@dataclass(frozen=True)
class Table:
    """The rows that are not blank, and what the kind of file says about them."""

    rows: list[Row]
    delimiter: str | None = None
    header: bool | None = None
    bold_lines: frozenset[int] = frozenset()
    notes: list[str] = field(default_factory=list)


def clean(text: str) -> str:
    """The text without padding, or an empty string if all of it is invisible."""
    text = text.strip(_PADDING)
    if text.isascii():
        return text
    if not without_invisible(text).strip():
        return ""
    text = _NO_BREAK.sub(" ", text)
    # Composing takes quadratic time on a long run of accents.
    return unicodedata.normalize("NFC", text) if len(text) <= _LONGEST_COMPOSED else text


def filled_rows(numbered: Iterable[tuple[int, list[str]]]) -> list[Row]:
    rows: list[Row] = []
    size = 0
    for line, cells in numbered:
        # Most rows are ASCII, for which `clean` only strips.
        tidy = str.strip if "".join(cells).isascii() else clean
        if any(cells) and any(cleaned := list(map(tidy, cells))):
            rows.append(Row(line, cleaned))
            size += len(cleaned)
            if len(rows) > MAX_ROWS:
                raise ListError(f"the file has over {MAX_ROWS:,} rows")
            if size > MAX_CELLS:
                raise ListError(f"the file has over {MAX_CELLS:,} cells; delete some columns")
    return rows


def entry_text(row: Row, positions: list[int]) -> str:
    """The row's cells in these columns, joined. Raises ListError if they cannot be an entry."""
    cells = [row.cell(position) for position in positions]
    entry = " ".join(filter(None, cells))
    if "#" in entry and any(map(_CELL_ERROR.fullmatch, cells)):
        refuse_uncalculated(row, cells)
        raise ListError(
            f"line {row.line} has an error or a value that is not text ({entry[:60]!r})"
        )
    if UNDECODED in entry:
        raise ListError(f"line {row.line} has a damaged letter ({entry[:60]!r}); type it again")
    if not entry.isprintable() and (found := re.search(r"[\x00-\x1f\x7f-\x9f]", entry)):
        what = {"\t": "a tab", "\n": "a line break"}.get(found[0], "a control character")
        raise ListError(f"line {row.line} has {what} inside its entry ({entry[:60]!r})")
    return entry


def refuse_uncalculated(row: Row, cells: list[str]) -> None:
    if UNCALCULATED in cells:
        raise ListError(
            f"line {row.line} has a formula that was never calculated; open the workbook in a "
            "spreadsheet program, recalculate it, and save it as CSV UTF-8"
        )


def shown(cells: list[str]) -> str:
    return ", ".join(repr(cell[:30]) for cell in cells[:8]) + (", …" if len(cells) > 8 else "")


def left_out(lines: list[int], why: str) -> list[str]:
    """A note for the user, if there are any such lines."""
    return [f"Left out {lines_named(lines)}: {why}."] if lines else []


def lines_named(lines: list[int]) -> str:
    more = f" and {len(lines) - 5:,} more" if len(lines) > 5 else ""
    return f"line{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:5]))}{more}"
