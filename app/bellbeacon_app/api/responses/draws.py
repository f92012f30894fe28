"""A draw's outcome as the API shows it."""

from typing import Any

from sqlalchemy import Connection

from bellbeacon.format.bodies import Draw, ListDraw
from bellbeacon.format.draws.entry_lists import EntryList
from bellbeacon.format.draws.places import Place, places_of
from bellbeacon_app.api.http.problems import Problem
from bellbeacon_app.api.schemas.documents import RequestResponse
from bellbeacon_app.store import draw_lists


def list_withdrawn() -> Problem:
    return Problem(410, "list_withdrawn", "the operator has withdrawn this list's entries")


def _list_of(connection: Connection, draw: Draw) -> EntryList | None:
    return draw_lists.published(connection, draw.list_hash) if isinstance(draw, ListDraw) else None


def places(connection: Connection, draw: Draw, randomness: bytes) -> list[Place] | None:
    """None if there is no outcome to be had, since the list has been withdrawn."""
    return places_of(draw, randomness, _list_of(connection, draw)) or None


def add_outcome(connection: Connection, document: RequestResponse, draw: Draw, bits: bytes) -> None:
    listed = _list_of(connection, draw)
    drawn = places_of(draw, bits, listed)
    document.list_withdrawn = isinstance(draw, ListDraw) and listed is None
    document.rows = [place.row for place in drawn if place.row] or None
    if not (listed and listed.private):
        values: list[Any] = [place.value for place in drawn if place.value is not None]
        document.outcome = values or None
