"""Reads the chain. Only `bellbeacon_app.signing.chain` adds to it."""

import json
from collections.abc import Collection
from dataclasses import dataclass

from sqlalchemy import Connection, bindparam, select

from bellbeacon.errors import VerificationError
from bellbeacon.format.pulse import Pulse, parse_pulse, to_milliseconds
from bellbeacon_app.store.schema import pulses

_INDEX = pulses.c["index"]
# Building a statement costs more than running it, so those of the common reads are built once.
_HEAD = select(pulses).order_by(_INDEX.desc()).limit(1)
_LAST_INDEX = _HEAD.with_only_columns(_INDEX)
_LAST_TIME = _HEAD.with_only_columns(pulses.c.time_ms)
_AT_INDEX = select(pulses).where(bindparam("index") == _INDEX)
_AT_INDEXES = select(pulses).where(_INDEX.in_(bindparam("indexes", expanding=True)))
_PAGE = select(pulses).where(_INDEX.between(bindparam("first"), bindparam("last"))).order_by(_INDEX)
_KEY_PULSES = select(pulses).where(pulses.c.kind.in_(["genesis", "rotate"]))


@dataclass(frozen=True)
class StoredPulse:
    index: int
    time_ms: int
    kind: str
    hash: str
    envelope: str

    @classmethod
    def of(cls, pulse: Pulse) -> "StoredPulse":
        envelope = pulse.to_json().decode()
        return cls(pulse.index, to_milliseconds(pulse.time), pulse.kind, pulse.hash, envelope)

    def parsed(self) -> Pulse:
        try:
            return parse_pulse(json.loads(self.envelope))
        except (ValueError, TypeError):
            raise VerificationError(f"pulse {self.index} is not JSON") from None


def head(connection: Connection) -> StoredPulse | None:
    row = connection.execute(_HEAD).first()
    return StoredPulse(*row) if row else None


def last_index(connection: Connection) -> int:
    """-1 if there is no chain."""
    index: int | None = connection.scalar(_LAST_INDEX)
    return -1 if index is None else index


def last_time_ms(connection: Connection) -> int | None:
    return connection.scalar(_LAST_TIME)  # type: ignore[no-any-return]


def at_index(connection: Connection, index: int) -> StoredPulse | None:
    row = connection.execute(_AT_INDEX, {"index": index}).first()
    return StoredPulse(*row) if row else None


def at_indexes(connection: Connection, indexes: Collection[int]) -> dict[int, StoredPulse]:
    rows = connection.execute(_AT_INDEXES, {"indexes": list(indexes)})
    return {row[0]: StoredPulse(*row) for row in rows}


def page(connection: Connection, start: int, limit: int) -> list[StoredPulse]:
    rows = connection.execute(_PAGE, {"first": start, "last": start + limit - 1}).all()
    return [StoredPulse(*row) for row in rows]


def key_indexes(connection: Connection) -> list[int]:
    return list(connection.scalars(_KEY_PULSES.with_only_columns(_INDEX)))


def key_pulses(connection: Connection) -> list[StoredPulse]:
    """The genesis and every rotation, in order."""
    rows = connection.execute(_KEY_PULSES)
    return sorted((StoredPulse(*row) for row in rows), key=lambda pulse: pulse.index)
