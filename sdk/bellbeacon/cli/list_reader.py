"""Lists for draws, as people paste or save them.

Nothing is guessed that could add, drop or cut an entry. Where a file can be read in two ways, the
error asks for a choice, and each caller words that choice for its own form or command line.
"""

import codecs
import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Literal

from bellbeacon.format.bodies import MAX_LIST_ENTRIES
from bellbeacon.format.entry_lists import check_entries
from bellbeacon.text import UNDECODED, FileError, looks_like_text, text_lines

MAX_FILE_BYTES = 8 * 2**20
Choice = Literal["column", "header", "encoding", "whole_lines"]

_OTHER_FORMATS = {
    b"PK\x03\x04": "a workbook, document or archive (.xlsx, .ods, .numbers, .docx or .zip)",
    b"\xd0\xcf\x11\xe0": "an Office file (.xls or .doc)",
    b"%PDF-": "a PDF",
    b"{\\rtf": "rich text (.rtf)",
}
_DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas"}
_DECLARED = re.compile(r'"?sep=([\t;,|])"?', re.IGNORECASE)
_QUOTED = re.compile(r'"((?:[^"]|"")*+)"')
_PADDING = "".join(filter(str.isspace, map(chr, range(0x3001)))) + "\u200b\u2060"
_NO_BREAK = re.compile("[\u00a0\u202f]")
_HEADING = re.compile(
    r"((full|first|last|user|display|your|team|ticket|entry)[ _]?)?"
    r"(names?|e-?mails?( address)?|id|number|entry|entries|entrants?|participants?|tickets?|items?"
    r"|members?|students?|players?|teams?|candidates?|column ?1|nom|nombre|nome|naam|teilnehmer):?",
    re.IGNORECASE,
)
# Python's own codecs, in which no file is saved. Decoding Punycode takes quadratic time.
_NOT_CODE_PAGES = {"idna", "punycode", "raw-unicode-escape", "unicode-escape"}
_ROWS_SAMPLED = 200
_TITLE_ROWS = 6
_LONGEST_COMPOSED = 300
_MOST_LINES = 2**20 + 1
"""A spreadsheet may save all its 2²⁰ rows, however few are filled."""


class ListError(ValueError):
    """`choices` names the options of `read_list` that would settle the matter, if any would."""

    def __init__(self, message: str, *choices: Choice) -> None:
        super().__init__(message)
        self.choices = choices


@dataclass(frozen=True)
class _Row:
    line: int
    cells: list[str]


def read_list(
    data: bytes | str,
    *,
    column: str | None = None,
    header: bool | None = None,
    whole_lines: bool = False,
    encoding: str | None = None,
) -> list[str]:
    """The entries of a text or CSV file, repeats included.

    `column` is a heading, or a number from 1. `header` says whether the first row is a heading.
    `whole_lines` never splits a line. `encoding` is the code page of a file that is not Unicode.
    """
    if column is not None and whole_lines:
        raise ListError("choose a column or whole lines, not both")
    lines = _lines(data, encoding)
    declared = _DECLARED.fullmatch(lines[0]) if lines else None
    if declared:
        lines[0] = ""
    delimiter = None if whole_lines else declared[1] if declared else _delimiter(lines, column)
    found = _table_rows(lines, delimiter) if delimiter else _plain_rows(lines)
    rows = list(islice(found, MAX_LIST_ENTRIES + _ROWS_SAMPLED))
    if next(found, None):
        raise ListError(f"the list has too many entries; the limit is {MAX_LIST_ENTRIES:,}")
    if not rows:
        raise ListError("the list has no entries")
    position, rows = _choose(rows, column, header, delimiter)
    entries = [_entry(row, position) for row in rows]
    try:
        check_entries(entries)
    except ValueError as error:
        raise ListError(str(error)) from None
    return entries


def repeat_warning(entries: Sequence[str]) -> str | None:
    """What to tell the user when an entry stands more than once, whatever its capitals."""
    counts = Counter(entry.casefold() for entry in entries)
    example = next((entry for entry in entries if counts[entry.casefold()] > 1), None)
    if example is None:
        return None
    others = sum(count > 1 for count in counts.values()) - 1
    also = f", and {others:,} more {'is' if others == 1 else 'are'} repeated" if others else ""
    return (
        f"{example[:60]!r} is in the list {counts[example.casefold()]:,} times{also}. "
        "Every copy is kept and has its own chance."
    )


def _lines(data: bytes | str, encoding: str | None) -> list[str]:
    if len(data) > MAX_FILE_BYTES:
        raise ListError("the file is larger than the limit of 8 MiB")
    if isinstance(data, str):
        data, encoding = data.encode(errors="surrogatepass"), None
    for mark, name in _OTHER_FORMATS.items():
        if data.startswith(mark):
            raise ListError(f"this is {name}; save the list as CSV UTF-8 or plain text")
    if not looks_like_text(data[:4096]):
        raise ListError("this is not a text file; save the list as CSV UTF-8 or plain text")
    try:
        lines = list(text_lines(iter([data])))
        if encoding and any(UNDECODED in line for line in lines):
            if codecs.lookup(encoding).name in _NOT_CODE_PAGES:
                raise LookupError(encoding)
            lines = list(text_lines(iter([data.decode(encoding).encode()])))
    except FileError as error:
        raise ListError(str(error)) from None
    except LookupError:
        raise ListError(f"{encoding!r} is not a known encoding", "encoding") from None
    except ValueError:
        raise ListError(f"the file is not in the encoding {encoding!r}", "encoding") from None
    if len(lines) > _MOST_LINES:
        raise ListError(
            f"the file has over a million lines; the limit is {MAX_LIST_ENTRIES:,} entries"
        )
    return lines


def _clean(text: str) -> str:
    text = _NO_BREAK.sub(" ", text.strip(_PADDING))
    # Composing takes quadratic time on a long run of accents.
    return unicodedata.normalize("NFC", text) if len(text) <= _LONGEST_COMPOSED else text


def _delimiter(lines: list[str], column: str | None) -> str | None:
    """The character that parts most lines into cells, if there is one."""
    filled = islice((line for line in lines if line.strip(_PADDING)), _ROWS_SAMPLED)
    # Tabs around a line are indentation, unless the caller counts columns.
    bare = [_QUOTED.sub("q", line if column else line.strip()) for line in filled]
    if column is not None and not column.isdecimal():
        # The heading's own line shows the delimiter, however the entries look.
        for line in lines[:_ROWS_SAMPLED]:
            for delimiter in _DELIMITERS:
                cells = [_clean(cell).strip('"').casefold() for cell in line.split(delimiter)]
                if _clean(column).casefold() in cells:
                    if len(cells) == 1:
                        return None
                    if delimiter in _QUOTED.sub("q", line):
                        return delimiter
    for delimiter in _DELIMITERS:
        parted = [line for line in bare if delimiter in line]
        # A comma with a space after it is how people write, not how spreadsheets save.
        written = delimiter == "," and column is None and len(bare) > 1
        if written and not any(map(_HEADING.fullmatch, _first_cells(bare[0]))):
            parted = [line for line in parted if re.search(r",(?! )", line)]
        if 2 * len(parted) > len(bare):
            return delimiter
    return None


def _first_cells(line: str) -> list[str]:
    return [_clean(cell) for cell in line.split(",")] if "," in line else []


def _plain_rows(lines: list[str]) -> Iterator[_Row]:
    for number, line in enumerate(lines, 1):
        text = _clean(line)
        if quoted := _QUOTED.fullmatch(text):
            text = _clean(quoted[1].replace('""', '"'))
        elif text.startswith('"') and text.count('"') % 2:
            raise ListError(f"line {number} opens a quote and does not close it on that line")
        if text:
            yield _Row(number, [text])


def _table_rows(lines: list[str], delimiter: str) -> Iterator[_Row]:
    reader = csv.reader(
        (line.rstrip(" ") + "\n" for line in lines),
        delimiter=delimiter,
        skipinitialspace=True,
        strict=True,
    )
    number = 1
    try:
        for cells in reader:
            if any(cleaned := [cell and _clean(cell) for cell in cells]):
                yield _Row(number, cleaned)
            number = reader.line_num + 1
    except csv.Error:
        raise ListError(f"line {number} has quotes that do not pair up", "whole_lines") from None


def _choose(
    rows: list[_Row], column: str | None, header: bool | None, delimiter: str | None
) -> tuple[int, list[_Row]]:
    """The position of the entries' column, and the rows that hold entries."""
    used = sorted({place for row in rows for place, cell in enumerate(row.cells) if cell})
    first = rows[0]
    if column is not None and not column.isdecimal():
        if header is False:
            raise ListError("a column can be chosen by name only in a file with headings")
        return _below_heading(rows, _clean(column))
    if column is None and len(used) > 1:
        parted = f"parted by {_DELIMITERS.get(delimiter or '', 'bars')} ({_shown(first.cells)})"
        if len(rows) == 1:
            raise ListError(f"the list is one line {parted}; put each entry on a line of its own")
        raise ListError(f"the list has {len(used)} columns {parted}", "column", "whole_lines")
    position = used[0] if column is None else int(column[:9]) - 1
    if position not in used:
        raise ListError(f"there is nothing in column {position + 1}", "column")
    if header is None and (len(used) > 1 or _HEADING.fullmatch(first.cells[position])):
        raise ListError(f"line {first.line} ({_shown(first.cells)}) may be a heading", "header")
    for row in rows[1:_TITLE_ROWS] if header is None else []:
        if _HEADING.fullmatch(row.cells[position]):
            raise ListError(
                f"line {row.line} ({_shown(row.cells)}) may be a heading; "
                "if it is, delete the lines above it",
                "header",
            )
    _check_widths(rows)
    return position, rows[1:] if header else rows


def _below_heading(rows: list[_Row], name: str) -> tuple[int, list[_Row]]:
    for start, row in enumerate(rows[:_ROWS_SAMPLED]):
        places = [i for i, cell in enumerate(row.cells) if cell.casefold() == name.casefold()]
        if len(places) > 1:
            raise ListError(f"{len(places)} columns are called {name!r}; give a number", "column")
        filled = sum(map(bool, row.cells))
        # Only a row of several headings shows that the lone cells above it were a title.
        if places and (start == 0 or filled > 1):
            _check_widths(rows[start:])
            return places[0], rows[start + 1 :]
        if filled > 1:
            break
    else:
        row = rows[0]
    raise ListError(
        f"no column is called {name!r}; line {row.line} has {_shown(row.cells)}", "column"
    )


def _check_widths(rows: list[_Row]) -> None:
    """A row with a cell too many has an unquoted delimiter in it, and would be cut there."""
    width = len(rows[0].cells)
    for row in rows:
        if any(row.cells[width:]) or (len(row.cells) != width and _is_table(rows[0])):
            raise ListError(
                f"line {row.line} has {len(row.cells)} cells ({_shown(row.cells)}), but line "
                f"{rows[0].line} has {width}; give every row the same columns, and put quotes "
                "around text that holds a comma or semicolon"
            )


def _is_table(row: _Row) -> bool:
    return sum(map(bool, row.cells)) > 1


def _shown(cells: list[str]) -> str:
    return ", ".join(repr(cell[:30]) for cell in cells[:8]) + (", …" if len(cells) > 8 else "")


def _entry(row: _Row, position: int) -> str:
    entry = row.cells[position] if position < len(row.cells) else ""
    if not entry:
        raise ListError(f"line {row.line} has nothing in column {position + 1}")
    if UNDECODED in entry:
        raise ListError(
            f"line {row.line} ({entry[:60]!r}) is not UTF-8; save the file as UTF-8", "encoding"
        )
    if not entry.isprintable() and (found := re.search(r"[\x00-\x1f\x7f-\x9f]", entry)):
        what = {"\t": "a tab", "\n": "a line break"}.get(found[0], "a control character")
        raise ListError(f"line {row.line} has {what} inside its entry ({entry[:60]!r})")
    return entry
