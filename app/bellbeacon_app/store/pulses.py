"""Reads the chain. Only `bellbeacon_app.signing.chain` writes it."""

import json
from collections.abc import Collection
from dataclasses import dataclass

from sqlalchemy import ColumnElement, Connection, select

from bellbeacon.format.pulse import Pulse, parse_pulse
from bellbeacon_app.store.schema import pulses

_INDEX = pulses.c["index"]


@dataclass(frozen=True)
class StoredPulse:
    index: int
    time_ms: int
    kind: str
    hash: str
    envelope: str

    def parsed(self) -> Pulse:
        return parse_pulse(json.loads(self.envelope))


def _first(connection: Connection, *conditions: ColumnElement[bool]) -> StoredPulse | None:
    query = select(pulses).where(*conditions).order_by(_INDEX.desc()).limit(1)
    row = connection.execute(query).first()
    return StoredPulse(*row) if row else None


def head(connection: Connection) -> StoredPulse | None:
    return _first(connection)


def at_index(connection: Connection, index: int) -> StoredPulse | None:
    return _first(connection, pulses.c["index"] == index)


def at_indexes(connection: Connection, indexes: Collection[int]) -> dict[int, StoredPulse]:
    rows = connection.execute(select(pulses).where(_INDEX.in_(indexes)))
    return {row[0]: StoredPulse(*row) for row in rows}


def page(connection: Connection, start: int, limit: int) -> list[StoredPulse]:
    query = select(pulses).where(_INDEX.between(start, start + limit - 1)).order_by(_INDEX)
    return [StoredPulse(*row) for row in connection.execute(query)]


def key_pulses(connection: Connection) -> list[StoredPulse]:
    """The genesis and every rotation, in order."""
    rows = connection.execute(select(pulses).where(pulses.c.kind.in_(["genesis", "rotate"])))
    return sorted((StoredPulse(*row) for row in rows), key=lambda pulse: pulse.index)
