"""Read-only queries that only the site needs."""

from dataclasses import dataclass

from pydantic import TypeAdapter
from sqlalchemy import ColumnElement, Connection, false, func, select

from bellbeacon.format.bodies import Draw, SourceKind
from bellbeacon.format.requests.terms import RequestStatus
from bellbeacon_app.store.pulses import StoredPulse
from bellbeacon_app.store.requests import Request
from bellbeacon_app.store.rounds import FULL_STRENGTH
from bellbeacon_app.store.schema import draw_lists, pulses, requests, rounds, sources

_DRAW: TypeAdapter[Draw] = TypeAdapter(Draw)
# A request's id is secret until a plan names it, since whoever knows it can cancel the request.
# Adding 0 stops the query planner from using `requests_by_round`, which has nearly every row.
_PUBLISHED_DRAW = requests.c.draw.is_not(None) & (requests.c.round + 0).is_not(None)


@dataclass(frozen=True)
class DrawRow:
    id: str
    serial: int
    status: RequestStatus
    label: str | None
    label_key: str | None
    round: int
    planned_ms: int
    source_kind: SourceKind
    draw: Draw
    anchor_due_ms: int | None


def draws(
    connection: Connection, skip: int, limit: int, where: ColumnElement[bool] = _PUBLISHED_DRAW
) -> list[DrawRow]:
    """Newest first."""
    own = requests.c[
        "id", "serial", "status", "label", "label_key", "round", "draw", "anchor_due_ms"
    ]
    query = (
        select(*own, rounds.c.planned_ms, rounds.c.source_kind)
        .join(rounds, rounds.c.number == requests.c.round)
        .where(where)
        .order_by(requests.c.serial.desc())
    )
    rows = connection.execute(query.offset(skip).limit(limit))
    return [DrawRow(**{**row._asdict(), "draw": _DRAW.validate_python(row.draw)}) for row in rows]


def similar_to(request: Request) -> ColumnElement[bool]:
    """Matches other published draws with a similar label, or the same entries in any order."""
    key = request.label_key
    same: ColumnElement[bool] = requests.c.label_key == key if key else false()
    if request.list_hash:
        family = select(draw_lists.c.family).where(draw_lists.c.hash == request.list_hash)
        related = draw_lists.alias()
        same |= requests.c.list_hash.in_(
            select(related.c.hash).where(related.c.family == family.scalar_subquery())
        )
    return _PUBLISHED_DRAW & same & (requests.c.id != request.id)


def count_similar(connection: Connection, request: Request) -> tuple[int, int]:
    """The number of similar draws, and how many of them were requested before this one."""
    earlier = func.count().filter(requests.c.serial < request.serial)
    total, before = connection.execute(
        select(func.count(), earlier).where(similar_to(request))
    ).one()
    return total, before


def first_draw_on(connection: Connection, list_hash: str) -> str | None:
    query = select(requests.c.id).where(_PUBLISHED_DRAW, requests.c.list_hash == list_hash)
    return connection.scalar(query.order_by(requests.c.serial).limit(1))  # type: ignore[no-any-return]


def _starts_with(column: ColumnElement[str], digits: str, length: int) -> ColumnElement[bool]:
    """A range, which an index can serve, over a column of hexadecimal strings."""
    return column.between(digits.ljust(length, "0"), digits.ljust(length, "f"))


def pulses_starting_with(connection: Connection, digits: str) -> list[int]:
    """The indexes of up to two pulses whose hash starts with these digits."""
    query = select(pulses.c["index"]).where(_starts_with(pulses.c.hash, digits, 64))
    return list(connection.scalars(query.limit(2)))


def requests_starting_with(connection: Connection, digits: str) -> list[str]:
    """The ids of up to two requests that start with these digits and are in a public plan."""
    planned = (requests.c.visibility == "public") & (requests.c.round + 0).is_not(None)
    query = select(requests.c.id).where(_starts_with(requests.c.id, digits, 32), planned)
    return list(connection.scalars(query.limit(2)))


def results_containing(connection: Connection, digits: str, newest: int) -> list[StoredPulse]:
    """The results whose JSON contains these digits. No index helps, so only `newest` are read."""
    results = select(pulses).where(pulses.c.kind == "result")
    recent = results.order_by(pulses.c["index"].desc()).limit(newest).subquery()
    query = select(recent).where(recent.c.envelope.contains(digits)).limit(10)
    return [StoredPulse(*row) for row in connection.execute(query)]


def round_current_at(connection: Connection, pulse_index: int) -> int | None:
    """The round whose bits the home page showed when this pulse was the newest."""
    query = select(rounds.c.number).where(
        rounds.c.visibility == "public",
        rounds.c.status == "done",
        rounds.c.end_index <= pulse_index,
    )
    return connection.scalar(FULL_STRENGTH.of(query).order_by(rounds.c.end_index.desc()).limit(1))


def last_heard_ms(connection: Connection, source_id: str) -> int | None:
    return connection.scalar(select(sources.c.heard_ms).where(sources.c.id == source_id))  # type: ignore[no-any-return]


def last_pulse_until(connection: Connection, time_ms: int) -> int | None:
    index, time = pulses.c["index"], pulses.c.time_ms
    query = select(index).where(time <= time_ms).order_by(time.desc(), index.desc())
    return connection.scalar(query.limit(1))  # type: ignore[no-any-return]


def latencies(connection: Connection, since_ms: int) -> list[tuple[float, float]]:
    """For each public result, when its round was planned and how many seconds it took."""
    planned = rounds.c.planned_ms
    query = select(planned, rounds.c.ended_ms).where(
        planned >= since_ms, rounds.c.status == "done", rounds.c.visibility == "public"
    )
    rows = connection.execute(query.order_by(planned))
    return [(start, (end - start) / 1000) for start, end in rows]


def abort_times(connection: Connection, since_ms: int) -> list[int]:
    query = select(rounds.c.planned_ms).where(rounds.c.planned_ms >= since_ms)
    return list(connection.scalars(query.where(rounds.c.status == "aborted")))
