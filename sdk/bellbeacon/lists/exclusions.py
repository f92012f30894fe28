"""Finds the names in a file of people to leave out."""

import re

from bellbeacon.lists.csv_output import unguarded
from bellbeacon.lists.detection import heading_key, is_heading_word
from bellbeacon.lists.layout import Layout, column_menu
from bellbeacon.lists.options import ListError
from bellbeacon.lists.rows import Row, Table, entry_text

_RESERVE = re.compile(r"Reserve \d+")


def names_to_exclude(table: Table, layout: Layout) -> list[str]:
    """From a plain list, a table with the headings of the list in `layout`, or a draw's results."""
    if not table.rows:
        return []
    header = [heading_key(cell) for cell in table.rows[0].cells]
    own_headings = (
        [heading_key(layout.headings.get(position, "")) for position in positions]
        for positions in (layout.merge_by, layout.positions)
    )
    # In order of preference, since a winner who gave no e-mail address still has a name.
    column_sets = [
        [header.index(key) for key in keys]
        for keys in (*own_headings, ["entry"])
        if keys and all(key and key in header for key in keys)
    ]
    rows = _without_reserves(table.rows[1:], header)
    if not column_sets:
        if len(columns := column_menu(table.rows)) > 1 or any(row.filled > 1 for row in table.rows):
            raise ListError("it has several columns; keep only the names")
        column_sets = [[columns[0].number - 1]]
        rows = rows if is_heading_word(columns[0].heading) else table.rows
    names = (
        next(filter(None, (entry_text(row, positions) for positions in column_sets)), "")
        for row in rows
    )
    return [unguarded(name) for name in names if name]


def _without_reserves(rows: list[Row], header: list[str]) -> list[Row]:
    """A draw's results also list its reserves, who won nothing."""
    if "prize" not in header:
        return rows
    return [row for row in rows if not _RESERVE.fullmatch(row.cell(header.index("prize")))]
