"""A draw's outcome place by place, with each place's prize and row."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice, repeat

from bellbeacon.format.bodies import Draw, IntegersDraw, ListDraw
from bellbeacon.format.draws.algorithms import check_list, each_number
from bellbeacon.format.draws.entry_lists import EntryList


@dataclass(frozen=True, slots=True)
class Place:
    """One place of a draw's outcome. All numbers count from 1.

    Attributes:
        place: Its position in the outcome.
        prize: The name of its prize, if it has one.
        reserve: Its number among the reserves, if it is one.
        row, tickets: For a draw from a list, the entry's row and, if weighted, its tickets.
        value: The integer or the entry, or None if the list was withdrawn.
    """

    place: int
    prize: str | None
    reserve: int | None
    row: int | None
    value: int | str | None
    tickets: int | None

    @property
    def award(self) -> str:
        """The prize's name, "Reserve 2", or nothing."""
        return f"Reserve {self.reserve}" if self.reserve else self.prize or ""


def _awards(draw: Draw) -> Iterator[tuple[str | None, int | None]]:
    names = chain.from_iterable(repeat(prize.name, prize.count) for prize in draw.prizes or ())
    for _ in range(draw.count - draw.reserves):
        yield next(names, None), None
    for reserve in range(1, draw.reserves + 1):
        yield None, reserve


def places_of(
    draw: Draw,
    randomness: bytes,
    listed: EntryList | None = None,
    first: int = 1,
    last: int | None = None,
) -> list[Place]:
    """Compute places `first` to `last`.

    Without the list, the places have row numbers but no entries, and a weighted draw has no places.
    """
    if listed:
        check_list(draw, listed)
    elif isinstance(draw, ListDraw) and draw.tickets:
        return []
    weights = listed.weights if listed else None
    drawn = enumerate(zip(each_number(draw, randomness, weights), _awards(draw), strict=True), 1)
    places = []
    for place, (number, award) in islice(drawn, first - 1, last):
        if isinstance(draw, IntegersDraw):
            places.append(Place(place, *award, None, number, None))
        else:
            entry = listed.entries[number] if listed else None
            tickets = weights[number] if weights else None
            places.append(Place(place, *award, number + 1, entry, tickets))
    return places
