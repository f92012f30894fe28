"""Writes results and slips as CSV in which no cell can run as a spreadsheet formula."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from bellbeacon.format.draws.entry_lists import without_invisible
from bellbeacon.format.draws.places import Place

Cell = str | int | None
# A spreadsheet that splits at semicolons starts a new cell after each, whatever the quotes say.
_CELL_START = re.compile(r"(?:^|(?<=[;\t\r\n]))(?=([^;]{1,40}))")
_HARMLESS = re.compile(r"[A-Za-z0-9][^;\t\r\n]*")
_GUARD = re.compile(r"""(?:^|(?<=[;\t\r\n]))'(?=\s*"*\s*[=+@-])""")


@dataclass(frozen=True)
class OtherColumns:
    """The rest of the organiser's table, with a row for each entry. It is never sent."""

    headings: list[str]
    rows: list[list[str]]

    def after(self, own: Sequence[str]) -> list[str]:
        """`own` and these headings, no two alike, since a mail merge finds columns by heading."""
        headings, taken = list(own), {heading.casefold() for heading in own}
        for number, heading in enumerate(self.headings, len(own) + 1):
            choices = (heading, f"{heading} (yours)", f"{heading} (column {number})")
            headings.append(next((c for c in choices if c.casefold() not in taken), choices[-1]))
            taken.add(headings[-1].casefold())
        return headings

    def of_row(self, row: int | None) -> list[str]:
        return self.rows[row - 1] if row and self.headings else []

    def reordered(self, own: Sequence[str], drawn: Sequence[str]) -> "OtherColumns":
        """For the same entries in another order. Namesakes get empty cells, being ambiguous."""
        if list(own) == list(drawn):
            return self
        counts, blank = Counter(own), [""] * len(self.headings)
        rows = {name: row for name, row in zip(own, self.rows, strict=True) if counts[name] == 1}
        return OtherColumns(self.headings, [rows.get(name, blank) for name in drawn])


NO_OTHERS = OtherColumns([], [])


def unguarded(text: str) -> str:
    """A cell without the apostrophes that `csv_text` added."""
    return _GUARD.sub("", text)


def _guarded(cell: Cell) -> Cell:
    """With an apostrophe before anything that a spreadsheet would run as a formula."""
    if not isinstance(cell, str) or _HARMLESS.fullmatch(cell):
        return cell

    def guard(found: re.Match[str]) -> str:
        start = unicodedata.normalize("NFKC", without_invisible(found[1]))
        return "'" if start.lstrip().lstrip('"').lstrip()[:1] in "=+-@" else ""

    return _CELL_START.sub(guard, cell)


def csv_text(rows: Iterable[Sequence[Cell]]) -> str:
    """It starts with a byte-order mark, without which Excel misreads UTF-8."""
    file = io.StringIO()
    csv.writer(file).writerows([_guarded(cell) for cell in row] for row in rows)
    return "\ufeff" + file.getvalue()


def results_csv(
    places: Iterable[Place],
    request_id: str,
    notice: str,
    fairness: str | None = None,
    others: OtherColumns = NO_OTHERS,
) -> str:
    """Every row names its draw and its source, since rows get copied out alone."""
    about = {"Draw": request_id, "Source": notice} | ({"Fairness": fairness} if fairness else {})
    rows: Iterable[list[Cell]] = (
        [
            *(place.place, place.award, place.row, place.value, place.tickets),
            *about.values(),
            *others.of_row(place.row),
        ]
        for place in places
    )
    return csv_text([others.after(["Place", "Prize", "Row", "Entry", "Tickets", *about]), *rows])
