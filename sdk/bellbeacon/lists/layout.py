"""Which rows of a table are entrants, and which columns hold their names and tickets."""

import re
from dataclasses import dataclass

from bellbeacon.lists.detection import (
    ends_in_total,
    heading_key,
    is_header_row,
    is_heading_word,
    labelled_totals,
    looks_like_heading,
)
from bellbeacon.lists.options import Choice, Column, ListError, ListOptions
from bellbeacon.lists.rows import Row, Table, left_out, shown
from bellbeacon.lists.text_table import DELIMITERS

_TITLE_ROWS = 30
_ROWS_COMPARED = 200
_MENU_COLUMNS = 200


@dataclass(frozen=True)
class Layout:
    rows: list[Row]
    positions: list[int]
    weights: int | None
    merge_by: list[int]
    headings: dict[int, str]
    """By column index, for the columns that are not empty. A missing heading is empty."""
    notes: list[str]
    last_total: int | None
    """The line of the last total that has an entrant above it."""


def _used_columns(rows: list[Row]) -> list[int]:
    return sorted({index for row in rows for index, cell in enumerate(row.cells) if cell})


def _header_index(rows: list[Row]) -> int:
    """The index of the first header row that is wider than all rows above it, or else 0."""
    widest = 0
    for start, row in enumerate(rows[:_TITLE_ROWS]):
        if row.filled > widest and is_header_row(row, rows[start + 1 : start + _TITLE_ROWS]):
            return start
        widest = max(widest, row.filled)
    return 0


def column_menu(rows: list[Row]) -> list[Column]:
    rows = rows[_header_index(rows) :][:_ROWS_COMPARED]
    columns = []
    for index in _used_columns(rows)[:_MENU_COLUMNS]:
        example = next(filter(None, (row.cell(index) for row in rows[1:])), "")
        columns.append(Column(index + 1, rows[0].cell(index), example))
    return columns


def find_layout(table: Table, options: ListOptions) -> Layout:
    rows, used = table.rows, _used_columns(table.rows)
    header = options.header if table.header is None else table.header
    names = [name for name in options.chosen if not name.isdecimal()]
    if names and header is False:
        raise ListError("a column can be chosen by name only in a file with headings")
    start = _named_header_index(rows, names) if names else _header_index(rows) if header else 0
    weights = None
    if options.weights:
        weights = _position(options.weights, rows[start], used, "weights")
    positions = [_position(name, rows[start], used, "columns") for name in options.columns]
    positions = positions or [_only_column(table, [index for index in used if index != weights])]
    merge_by = [_position(name, rows[start], used, "merge_by") for name in options.merge_by]
    top = rows[start] if names or header else Row(0, [])
    headings = {index: top.cell(index) for index in used[:_MENU_COLUMNS]}
    if not names and table.header is None:
        _check_header(table, start, used, header)
    if table.delimiter:
        _check_widths(rows[start:])
    notes = left_out([row.line for row in rows[:start]], "above the headings")
    if names or header:
        lines = _header_lines(rows[start:], positions[0])
        notes += left_out(sorted(lines), "the headings") if table.header is None else []
        rows = [row for row in rows[start:] if row.line not in lines]
    totals = _totals(rows, positions, options.total_row) if rows and table.header is None else set()
    notes += left_out(sorted(totals), "a total")
    rows = [row for row in rows if row.line not in totals]
    last_total = max(totals) if totals and rows and rows[0].line < max(totals) else None
    return Layout(rows, positions, weights, merge_by, headings, notes, last_total)


def _named_header_index(rows: list[Row], names: list[str]) -> int:
    widest = 0
    for start, row in enumerate(rows[:_TITLE_ROWS]):
        # Only a wider row, or a usual heading, shows that what is above it was a title.
        titled = row.filled > widest or is_heading_word(names[0])
        if titled and heading_key(names[0]) in map(heading_key, row.cells):
            return start
        widest = max(widest, row.filled)
    return _header_index(rows)


def _header_lines(rows: list[Row], position: int) -> set[int]:
    """The header's line and its repeats, which joined files have, sometimes only in part."""
    top = rows[0]
    usual = is_heading_word(top.cell(position)) and top.cell(position).lower()
    return {
        row.line for row in rows if row.cells == top.cells or row.cell(position).lower() == usual
    }


def _position(name: str, heading: Row, used: list[int], choice: Choice) -> int:
    if name.isdecimal():
        if (position := int(name[:9]) - 1) not in used:
            raise ListError(f"there is nothing in column {position + 1}", choice)
        return position
    key = heading_key(name)
    indexes = [i for i, cell in enumerate(heading.cells) if cell and heading_key(cell) == key]
    if len(indexes) > 1:
        raise ListError(f"{len(indexes)} columns are called {name!r}; give a number", choice)
    if not indexes:
        has = f"line {heading.line} has {shown(heading.cells)}"
        raise ListError(f"no column is called {name!r}; {has}", choice)
    return indexes[0]


def _only_column(table: Table, used: list[int]) -> int:
    if len(used) == 1:
        return used[0]
    if not used:
        raise ListError("the list has weights but no column of entries")
    cells = shown(table.rows[_header_index(table.rows)].cells)
    if table.delimiter is None:
        raise ListError(f"the list has {len(used)} columns ({cells})", "columns")
    separated = f"separated by {DELIMITERS.get(table.delimiter, repr(table.delimiter))} ({cells})"
    if len(table.rows) == 1:
        raise ListError(f"the list is one line {separated}; put each entry on a line of its own")
    raise ListError(f"the list has {len(used)} columns {separated}", "columns", "whole_lines")


def _check_header(table: Table, start: int, used: list[int], header: bool | None) -> None:
    """Without a named column, the caller has to say whether a doubtful first row is a header."""
    first, *below = table.rows[start : start + _ROWS_COMPARED]
    if header is None and (len(used) > 1 or _looks_like_header(table, first, below, used[0])):
        raise ListError(f"{first} may be a heading", "header")
    if header is False:
        return
    for row in below[:5]:
        if row.cells != first.cells and all(map(is_heading_word, filter(None, row.cells))):
            advice = "may be a heading; if it is, name its column or delete the lines above it"
            raise ListError(f"{row} {advice}", "columns", *(() if header else ("header",)))
    if header and first.filled == 1 and below and min(row.filled for row in below) > 1:
        raise ListError(f"{first} may be a title above the headings; name a column", "columns")


def _looks_like_header(table: Table, first: Row, below: list[Row], position: int) -> bool:
    if table.bold_lines == {first.line} and below:
        return True
    top, others = first.cell(position), [row.cell(position) for row in below]
    if looks_like_heading(top, others):
        return True
    # Whole lines may be the rows of a table.
    parts = [re.split("[,;|] *", text[:1000]) for text in (top, *others)]
    if len(parts[0]) == 1 or any(len(each) != len(parts[0]) for each in parts):
        return False
    columns = ([part.strip() for part in column] for column in zip(*parts, strict=True))
    return any(looks_like_heading(column[0], column[1:]) for column in columns)


def _check_widths(rows: list[Row]) -> None:
    """A row with too many cells has an unquoted delimiter, which would cut its entry short."""
    width, is_table = len(rows[0].cells), rows[0].filled > 1
    for row in rows:
        if any(row.cells[width:]) or (len(row.cells) != width and is_table):
            raise ListError(
                f"line {row.line} has {len(row.cells)} cells ({shown(row.cells)}), but line "
                f"{rows[0].line} has {width}; give every row the same columns, and put quotes "
                "around text that holds a comma or semicolon"
            )


def _totals(rows: list[Row], positions: list[int], total_row: bool | None) -> set[int]:
    if total_row is False:
        return set()
    labelled = {next(index for index, cell in enumerate(rows[0].cells) if cell), *positions}
    found = labelled_totals(rows, sorted(labelled))
    lines = {row.line for row in found}
    rest = [row for row in rows if row.line not in lines]
    if (total_row and not found) or (rows[-1].line not in lines and ends_in_total(rest, positions)):
        found.append(rows[-1])
    if found and not total_row:
        raise ListError(f"{found[0]} may be a total, not an entrant", "total_row")
    return {row.line for row in found}
