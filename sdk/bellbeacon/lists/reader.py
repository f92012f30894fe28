"""Reads a list from text, CSV, JSON or a workbook.

Nothing is guessed that could add, drop or cut an entry. Where a file can be read in two ways, the
error asks for a choice, and each caller words that choice for its own interface.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from bellbeacon.format.draws.entry_lists import MAX_PRIVATE_LIST_BYTES, MAX_WEIGHT, check_entries
from bellbeacon.lists.csv_output import OtherColumns
from bellbeacon.lists.detection import is_tickets_heading
from bellbeacon.lists.entrants import Entrant, Roster
from bellbeacon.lists.exclusions import names_to_exclude
from bellbeacon.lists.layout import Layout, column_menu, find_layout
from bellbeacon.lists.options import MAX_FILE_BYTES, ListError, ListOptions
from bellbeacon.lists.personal_data import EMAIL_ADDRESS
from bellbeacon.lists.rows import Row, Table, entry_text, refuse_uncalculated, shown
from bellbeacon.lists.text_table import text_table
from bellbeacon.lists.tickets import ticket_count
from bellbeacon.lists.warnings import warnings_about
from bellbeacon.lists.workbook_table import ZIP_SIGNATURE, workbook_table

_ROWS_SAMPLED = 200
_TICKET_COLUMNS_TRIED = 10


@dataclass(frozen=True)
class Reading:
    """`lines` has each entry's line or row in the file. `notes` say what was left out.

    The entries are within the limits of a private list. A public list has a lower size limit.
    """

    entries: list[str]
    weights: list[int] | None
    lines: list[int]
    notes: list[str]
    warnings: list[str]
    _rows: list[Row]
    _layout: Layout

    @cached_property
    def others(self) -> OtherColumns:
        """Made on demand, since one wide row would make every row as wide."""
        layout = self._layout
        # The parts of a joined name are kept, so that a mail merge can use the first name.
        used = {layout.weights, *(layout.positions if len(layout.positions) == 1 else ())}
        indexes = [index for index in layout.headings if index not in used]
        return OtherColumns(
            [layout.headings[index] or f"Column {index + 1}" for index in indexes],
            [[row.cell(index) for index in indexes] for row in self._rows],
        )


def read_list(data: bytes | str, options: ListOptions | None = None) -> Reading:
    options = options or ListOptions()
    if options.whole_lines and (options.columns or options.weights or options.delimiter):
        raise ListError("choose columns or whole lines, not both")
    if options.merge_by and options.drop_repeats:
        raise ListError("merge repeated entries or drop them, not both")
    table = _table(data, options)
    if not table.rows:
        raise ListError("the list has no entries")
    try:
        return _reading(table, options)
    except ListError as error:
        error.columns = column_menu(table.rows)
        raise


def _is_workbook(data: bytes | str) -> bool:
    return isinstance(data, bytes) and data.startswith(ZIP_SIGNATURE)


def _table(data: bytes | str, options: ListOptions) -> Table:
    if len(data) > MAX_FILE_BYTES:
        raise ListError(f"the file is larger than the limit of {MAX_FILE_BYTES >> 20} MiB")
    if isinstance(data, bytes) and _is_workbook(data):
        return workbook_table(data, options)
    return text_table(data, options)


def _reading(table: Table, options: ListOptions) -> Reading:
    layout = find_layout(table, options)
    weighted = layout.weights is not None
    roster = Roster([_entrant(row, layout) for row in layout.rows])
    roster.keep([entrant.tickets > 0 for entrant in roster.entrants], "no tickets")
    if options.drop_repeats:
        roster.drop_repeats(weighted)
    if options.merge_by:
        roster.merge(weighted)
    if options.exclude:
        roster.exclude(
            [name for data in options.exclude for name in _excluded(data, layout, options)]
        )
    if (addresses := _address_column(layout)) is not None:
        roster.compare_addresses(addresses)
    entries, rows = [each.name for each in roster.entrants], [each.row for each in roster.entrants]
    try:
        check_entries(entries, MAX_PRIVATE_LIST_BYTES)
    except ValueError as error:
        raise ListError(str(error)) from None
    return Reading(
        entries=entries,
        weights=[each.tickets for each in roster.entrants] if weighted else None,
        lines=[row.line for row in rows],
        notes=table.notes + layout.notes + roster.notes,
        warnings=[
            *warnings_about(entries),
            *roster.warnings,
            *_below_total(roster, layout),
            *_unused_tickets(layout),
        ],
        _rows=rows,
        _layout=layout,
    )


def _entrant(row: Row, layout: Layout) -> Entrant:
    name = entry_text(row, layout.positions)
    if not name:
        raise ListError(f"line {row.line} has nothing in column {layout.positions[0] + 1}")
    tickets = 1 if layout.weights is None else _weight(row, layout.weights)
    return Entrant(row, name, tickets, entry_text(row, layout.merge_by) if layout.merge_by else "")


def _excluded(data: bytes | str, layout: Layout, options: ListOptions) -> list[str]:
    whole_lines = options.whole_lines and not _is_workbook(data)
    try:
        table = _table(data, ListOptions(encoding=options.encoding, whole_lines=whole_lines))
        return names_to_exclude(table, layout)
    except ListError as error:
        choices = [choice for choice in error.choices if choice == "encoding"]
        raise ListError(f"in the names to exclude, {error}", *choices) from None


def _address_column(layout: Layout) -> int | None:
    """The first column, other than the entries', in which most cells are e-mail addresses."""
    rows = layout.rows[:_ROWS_SAMPLED]
    for index in layout.headings:
        cells = [cell for row in rows if (cell := row.cell(index))]
        addresses = sum(bool(EMAIL_ADDRESS.search(cell)) for cell in cells)
        if index not in layout.positions and 2 * addresses > len(cells):
            return index
    return None


def _below_total(roster: Roster, layout: Layout) -> list[str]:
    """Rows below the last total may be prices or averages, but may also be late entrants."""
    late = [
        each.name for each in roster.entrants if each.row.line > (layout.last_total or math.inf)
    ]
    return [f"Entered, though below the last total: {shown(late)}."] if late else []


def _unused_tickets(layout: Layout) -> list[str]:
    free = (index for index in layout.headings if index not in layout.positions)
    named = (index for index in free if is_tickets_heading(layout.headings[index]))
    for index in islice(named, _TICKET_COLUMNS_TRIED) if layout.weights is None else ():
        values = {row.cell(index) for row in layout.rows} - {""}
        counts = sum(ticket_count(text) is not None or text[0].isdecimal() for text in values)
        # Equal orders add up to unequal tickets when rows are merged.
        if (len(values) > 1 or layout.merge_by) and 2 * counts > len(values):
            column = f"The column {layout.headings[index][:60]!r}"
            return [f"{column} looks like tickets, but is not used: all have the same chance."]
    return []


def _weight(row: Row, position: int) -> int:
    text = row.cell(position)
    weight = ticket_count(text)
    if weight is None or weight > MAX_WEIGHT:
        refuse_uncalculated(row, [text])
        raise ListError(
            f"line {row.line} has {text[:30]!r} as its tickets; "
            f"write a whole number from 0 to {MAX_WEIGHT}, in digits alone"
        )
    return weight
