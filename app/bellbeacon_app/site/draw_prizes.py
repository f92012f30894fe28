"""Reads the draw form's prizes, which are typed or pasted from a spreadsheet."""

import re
from typing import Any

from bellbeacon.format.bodies import MAX_PRIZES
from bellbeacon.format.draws.algorithms import named_prize
from bellbeacon.lists.detection import is_tickets_heading
from bellbeacon_app.site.forms import FormProblem

_COUNTED = re.compile(r"([0-9]{1,6}) ?[x×] (.+)", re.IGNORECASE)
_NUMBER = re.compile("[0-9]{1,6}")
_HEADING = re.compile("prizes?|place|rank|number|no\\.?|#|item|description", re.IGNORECASE)


def read_prizes(text: str) -> list[dict[str, Any]] | None:
    """One prize on each line: "Mug", "3 x Mug", or cells that are separated by tabs."""
    lines = [line for line in text.splitlines() if line.strip()]
    if len(lines) > MAX_PRIZES:
        raise FormProblem("prizes", f"a draw can name at most {MAX_PRIZES} kinds of prize")
    rows = [[cell.strip() for cell in line.split("\t") if cell.strip()] for line in lines]
    header = rows.pop(0) if len(rows) > 1 and _is_header(rows[0]) else [""]
    # A first column that counts 1, 2, 3 holds the places, unless its heading says otherwise.
    counts_up = all(len(row) > 1 and row[0] == str(place) for place, row in enumerate(rows, 1))
    if counts_up and not is_tickets_heading(header[0]):
        rows = [row[1:] for row in rows]
    try:
        return [named_prize(*_name_and_count(row)).model_dump() for row in rows] or None
    except ValueError as error:
        raise FormProblem("prizes", str(error)) from None


def _is_header(cells: list[str]) -> bool:
    return len(cells) > 1 and all(
        _HEADING.fullmatch(cell) or (cell.isalpha() and is_tickets_heading(cell)) for cell in cells
    )


def _name_and_count(cells: list[str]) -> tuple[str, int]:
    numbers = [cell for cell in cells if _NUMBER.fullmatch(cell)] if len(cells) > 1 else []
    name = ": ".join(cell for cell in cells if cell not in numbers)
    if len(numbers) > 1:
        raise ValueError(f"the prize {name[:60]!r} has several numbers; keep only its quantity")
    if numbers:
        return name, int(numbers[0])
    counted = _COUNTED.fullmatch(name)
    return (counted[2].strip(), int(counted[1])) if counted else (name, 1)
