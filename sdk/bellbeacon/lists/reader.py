"""Reads a list from text, CSV, JSON or a workbook.

Nothing is guessed that could add, drop or cut an entry. Where a file can be read in two ways, the
error asks for a choice, and each caller words that choice for its own form or command line.
"""

import math
import re
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from bellbeacon.format.draws.entry_lists import MAX_PRIVATE_LIST_BYTES, MAX_WEIGHT, check_entries
from bellbeacon.lists.cautions import personal_data, warnings_about
from bellbeacon.lists.headings import heading_key, is_heading_word, names_tickets
from bellbeacon.lists.layout import Layout, find_layout, menu
from bellbeacon.lists.options import MAX_FILE_BYTES, Column, ListError, ListOptions
from bellbeacon.lists.people import Entrant, Hat
from bellbeacon.lists.rows import Row, Table, shown
from bellbeacon.lists.tables import OtherColumns, unguarded
from bellbeacon.lists.text_table import text_table
from bellbeacon.lists.words import any_of
from bellbeacon.lists.workbook_table import ZIP_MARK, workbook_table
from bellbeacon.text import UNDECODED

# "1,000" and "1.000" are a thousand in one country and 1 in the next.
_WHOLE = re.compile(r"(\d{1,12}|\d{1,3}(?: \d{3}){1,3})(?:[.,]00?)?")
_CELL_ERROR = re.compile(any_of("cell_errors"), re.IGNORECASE)
_TICKET_COLUMNS_TRIED = 10


@dataclass(frozen=True)
class Reading:
    """`lines` has each entry's line or row in the file. `notes` say what was left out.

    `personal` is about entries that are better kept in a private list. The entries fit such a list;
    a public one has a lower limit.
    """

    entries: list[str]
    weights: list[int] | None
    lines: list[int]
    columns: list[Column]
    sheets: list[str]
    notes: list[str]
    warnings: list[str]
    personal: str | None
    _rows: list[Row]
    _layout: Layout

    @cached_property
    def others(self) -> OtherColumns:
        """Made on demand, since one wide row would make every row as wide."""
        layout = self._layout
        # The parts of a joined name stay, for a letter that opens with the first of them.
        used = {layout.weights, *(layout.positions if len(layout.positions) == 1 else ())}
        places = [place for place in layout.headings if place not in used]
        return OtherColumns(
            [layout.headings[place] or f"Column {place + 1}" for place in places],
            [[row.cell(place) for place in places] for row in self._rows],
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
        error.columns, error.sheets = menu(table.rows), table.sheets
        raise


def is_workbook(data: bytes | str | None) -> bool:
    return isinstance(data, bytes) and data.startswith(ZIP_MARK)


def _table(data: bytes | str, options: ListOptions) -> Table:
    if len(data) > MAX_FILE_BYTES:
        raise ListError(f"the file is larger than the limit of {MAX_FILE_BYTES >> 20} MiB")
    if isinstance(data, bytes) and is_workbook(data):
        return workbook_table(data, options)
    return text_table(data, options)


def _reading(table: Table, options: ListOptions) -> Reading:
    layout = find_layout(table, options)
    weighted = layout.weights is not None
    hat = Hat([_entrant(row, layout) for row in layout.rows])
    hat.keep([entrant.tickets > 0 for entrant in hat.entrants], "no tickets")
    if options.drop_repeats:
        hat.drop_repeats(weighted)
    if options.merge_by:
        hat.merge(weighted)
    if options.exclude:
        hat.exclude([name for data in options.exclude for name in _excluded(data, layout, options)])
    entries, rows = [each.name for each in hat.entrants], [each.row for each in hat.entrants]
    try:
        check_entries(entries, MAX_PRIVATE_LIST_BYTES)
    except ValueError as error:
        raise ListError(str(error)) from None
    return Reading(
        entries=entries,
        weights=[each.tickets for each in hat.entrants] if weighted else None,
        lines=[row.line for row in rows],
        columns=menu(table.rows),
        sheets=table.sheets,
        notes=table.notes + layout.notes + hat.notes,
        warnings=[
            *warnings_about(entries),
            *hat.warnings,
            *_below_total(hat, layout),
            *_unused_tickets(layout),
        ],
        personal=personal_data(entries),
        _rows=rows,
        _layout=layout,
    )


def _entrant(row: Row, layout: Layout) -> Entrant:
    name = _text(row, layout.positions)
    if not name:
        raise ListError(f"line {row.line} has nothing in column {layout.positions[0] + 1}")
    tickets = 1 if layout.weights is None else _weight(row, layout.weights)
    return Entrant(row, name, tickets, _text(row, layout.merge_by) if layout.merge_by else "")


def _excluded(data: bytes | str, layout: Layout, options: ListOptions) -> list[str]:
    """From a plain list, a table with the list's own headings, or a draw's results."""
    whole_lines = options.whole_lines and not is_workbook(data)
    try:
        table = _table(data, ListOptions(encoding=options.encoding, whole_lines=whole_lines))
        if not table.rows:
            return []
        top = [heading_key(cell) for cell in table.rows[0].cells]
        own = (
            [heading_key(layout.headings.get(place, "")) for place in places]
            for places in (layout.merge_by, layout.positions)
        )
        ways = [
            [top.index(key) for key in keys]
            for keys in (*own, ["entry"])
            if keys and all(key and key in top for key in keys)
        ]
        rows = table.rows[1:]
        if not ways:
            if len(columns := menu(table.rows)) > 1 or any(row.filled > 1 for row in table.rows):
                raise ListError("it has several columns; keep only the names")
            ways = [[columns[0].number - 1]]
            rows = rows if is_heading_word(columns[0].heading) else table.rows
        # A winner who gave no e-mail address still has a name.
        names = (next(filter(None, (_text(row, way) for way in ways)), "") for row in rows)
        return [unguarded(name) for name in names if name]
    except ListError as error:
        choices = [choice for choice in error.choices if choice == "encoding"]
        raise ListError(f"in the names to exclude, {error}", *choices) from None


def _below_total(hat: Hat, layout: Layout) -> list[str]:
    """That is where a sheet has its prices and averages, but also its latecomers."""
    late = [each.name for each in hat.entrants if each.row.line > (layout.last_total or math.inf)]
    return [f"Entered, though below the last total: {shown(late)}."] if late else []


def _unused_tickets(layout: Layout) -> list[str]:
    free = (place for place in layout.headings if place not in layout.positions)
    named = (place for place in free if names_tickets(layout.headings[place]))
    for place in islice(named, _TICKET_COLUMNS_TRIED) if layout.weights is None else ():
        values = {row.cell(place) for row in layout.rows} - {""}
        # A form's choices read "3 tickets for $12", and equal orders add up to unequal tickets.
        counts = sum(bool(_WHOLE.fullmatch(text.partition(" ")[0])) for text in values)
        if (len(values) > 1 or layout.merge_by) and 2 * counts > len(values):
            column = f"The column {layout.headings[place][:60]!r}"
            return [f"{column} looks like tickets, but is not used: all have the same chance."]
    return []


def _text(row: Row, positions: list[int]) -> str:
    cells = [row.cell(position) for position in positions]
    entry = " ".join(filter(None, cells))
    if "#" in entry and any(map(_CELL_ERROR.fullmatch, cells)):
        raise ListError(
            f"line {row.line} has an error or a value that is not text ({entry[:60]!r})"
        )
    if UNDECODED in entry:
        raise ListError(f"line {row.line} has a damaged letter ({entry[:60]!r}); type it again")
    if not entry.isprintable() and (found := re.search(r"[\x00-\x1f\x7f-\x9f]", entry)):
        what = {"\t": "a tab", "\n": "a line break"}.get(found[0], "a control character")
        raise ListError(f"line {row.line} has {what} inside its entry ({entry[:60]!r})")
    return entry


def _weight(row: Row, position: int) -> int:
    text = row.cell(position)
    whole = _WHOLE.fullmatch(text)
    if whole is None or (weight := int(whole[1].replace(" ", ""))) > MAX_WEIGHT:
        raise ListError(
            f"line {row.line} has {text[:30]!r} as its tickets; "
            f"write a whole number from 0 to {MAX_WEIGHT}, in digits alone"
        )
    return weight
