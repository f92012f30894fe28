"""Heuristics that recognise header rows and totals. app/web/editor/detection.js has the same.

A match never drops a row by itself: the reader asks the user first.
"""

import re
from collections.abc import Callable, Sequence

from bellbeacon.format.draws.entry_lists import plain_form
from bellbeacon.lists.rows import Row
from bellbeacon.lists.words import any_of

# A strong heading word is hardly ever part of an entry. A weak one counts only as a whole cell.
_STRONG_HEADING = re.compile(any_of("names", "strong_headings"))
_WEAK_HEADING = re.compile(rf"({any_of('heading_prefixes')}\W?)?{any_of('weak_headings')}")
_QUESTION = re.compile(rf"{any_of('questions')}\b", re.IGNORECASE)
_TICKETS = re.compile(any_of("tickets"))
_WORD = re.compile(r"[^\W\d_]+")
_TOTAL_WORD = re.compile(any_of("totals"))
_TOTAL = re.compile(rf"(grand)?-?{any_of('totals')}{any_of('total_suffixes')}?[:=]?(\(?\d.*)?")
_TOTAL_ANYWHERE = re.compile(any_of("totals_anywhere"))
_ANY_TOTAL = re.compile(any_of("totals", "totals_anywhere", "closings"))
_CLOSING_WORD = re.compile(any_of("totals", "closings"))
_CLOSING = re.compile(
    rf"{any_of('closings')}[:=]?\d*|(total|sum|count)\b.*:.*|\(?\d+{any_of('counted')}\)?"
)
# A cell may be a heading if it lacks one of these properties and all cells below it have it.
_SHAPES: tuple[Callable[[str], bool], ...] = (
    lambda text: any(map(str.isdigit, text)),
    lambda text: "@" in text,
    lambda text: not any(map(str.isalpha, text)),
    lambda text: not text.endswith((":", "?", "*")),
    lambda text: not text.startswith(("#", "//")),
)
_COMPARED = 200
_LONGEST = 200


def heading_key(text: str) -> str:
    """The same for "First Name", "first_name" and "First name:"."""
    return re.sub("[-_]", "", plain_form(text[:1000])).removesuffix(":")


def is_heading_word(text: str) -> bool:
    key = heading_key(text).strip('"').removesuffix("address").removeprefix("your") or "address"
    return bool(text.strip() and (_STRONG_HEADING.fullmatch(key) or _WEAK_HEADING.fullmatch(key)))


def is_header_row(row: Row, below: Sequence[Row]) -> bool:
    """One heading word is not enough, since "Paid by phone" beside an entrant has one too."""
    cells = row.cells[:_COMPARED]
    numbered = any(map(_is_number, cells))

    def is_filled_below(position: int) -> bool:
        return 2 * sum(bool(each.cell(position)) for each in below) > len(below)

    return any(
        _is_strong_heading(text)
        and (is_heading_word(text) or (not numbered and is_filled_below(position)))
        for position, text in enumerate(cells)
    )


def _is_strong_heading(text: str) -> bool:
    """Whether a cell is surely a heading, as "Name" is and "Student" is not."""
    return len(text) < 40 and "@" not in text and any(map(_STRONG_HEADING.fullmatch, _words(text)))


def is_tickets_heading(text: str) -> bool:
    return any(map(_TICKETS.fullmatch, _words(text)))


def _words(text: str) -> list[str]:
    parted = re.sub("(?<=[a-z])(?=[A-Z])", " ", text[:_LONGEST])
    return _WORD.findall(parted.casefold())


def looks_like_heading(top: str, below: Sequence[str]) -> bool:
    """Whether the top cell of a column differs from the cells below it as a heading would."""
    below = [text[:_LONGEST] for text in below[:_COMPARED] if text]
    if not top:
        return False
    if is_heading_word(top) and not all(map(is_heading_word, below or [""])):
        return True
    # "Participant 1" is no heading above "Participant 2", and nor is an address with "mail" in it.
    own = set(_words(top)).difference(*map(_words, below[:3])) if "@" not in top else set()
    if any(map(_STRONG_HEADING.fullmatch, own)):
        return True
    if _QUESTION.match(top) and not any(map(_QUESTION.match, below)):
        return True
    if len(below) < 2:
        return False
    if top[0].isupper() and top.split()[-1].islower() and all(map(_ends_as_a_name, below)):
        return True
    return any(not shape(top) and all(map(shape, below)) for shape in _SHAPES)


def _ends_as_a_name(text: str) -> bool:
    return text.split()[-1][0].isupper()


def labelled_totals(rows: Sequence[Row], positions: Sequence[int]) -> list[Row]:
    """The rows, anywhere in the table, that these columns label as totals.

    "North total" is always one. "Total Eclipse" is one only if it sums the rows just above it.
    """
    found: list[Row] = []
    sums, added = _Sums(), 0
    for at, row in enumerate(rows):
        texts = (text for text in map(row.cell, positions) if len(text) < 80 and "@" not in text)
        labels = [text for text in texts if _ANY_TOTAL.search(plain_form(text))]
        if not labels:
            continue
        if not any(map(_is_total_label, labels)):
            if not any(_CLOSING_WORD.fullmatch(word) for text in labels for word in _words(text)):
                continue
            sums.add(rows[added:at])
            added = at
            if not sums.appear_in(row, least_parts=2):
                continue
        found.append(row)
        sums, added = _Sums(), at + 1
    return found


def _is_total_label(text: str) -> bool:
    plain, last_word = plain_form(text), "".join(_words(text)[-1:])
    return bool(
        _TOTAL.fullmatch(plain) or _TOTAL_ANYWHERE.search(plain) or _TOTAL_WORD.fullmatch(last_word)
    )


class _Sums:
    """For each column that has held only numbers: their sum, and how many were not 0."""

    def __init__(self) -> None:
        self._columns: dict[int, tuple[int, int]] | None = None

    def add(self, rows: Sequence[Row]) -> None:
        for row in rows:
            if self._columns is None:
                self._columns = dict.fromkeys(range(min(len(row.cells), _COMPARED)), (0, 0))
            self._columns = {
                position: (total + int(text), parts + bool(int(text)))
                for position, (total, parts) in self._columns.items()
                if _is_number(text := row.cell(position))
            }

    def appear_in(self, row: Row, least_parts: int) -> bool:
        return any(
            parts >= least_parts and _is_number(text := row.cell(position)) and int(text) == total
            for position, (total, parts) in (self._columns or {}).items()
        )


def ends_in_total(rows: Sequence[Row], positions: Sequence[int]) -> bool:
    """Whether the last row looks like a total or a footer of those above it."""
    *above, last = rows
    labels = (next(filter(None, last.cells)), *map(last.cell, positions))
    if above and any(_CLOSING.fullmatch(plain_form(text[:_LONGEST])) for text in labels):
        return True
    # With two rows above, one number is too often the sum of the others by chance.
    if len(above) < 3:
        return False
    if last.filled == 1 and all(row.filled > 2 for row in above):
        return True
    if not any(map(_is_number, last.cells[:_COMPARED])):
        return False
    sums = _Sums()
    sums.add(above)
    return sums.appear_in(last, least_parts=3)


def _is_number(text: str) -> bool:
    return text.isdecimal() and len(text) < 20
