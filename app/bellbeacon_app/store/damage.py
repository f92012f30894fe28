"""The findings and progress of the integrity scan over stored pulses and records."""

from collections.abc import Collection
from dataclasses import asdict, dataclass

from sqlalchemy import BigInteger, Column, Connection, Table, delete, func, insert, select, update

from bellbeacon_app.store.dialects import lock_for_transaction
from bellbeacon_app.store.schema import key_column, metadata

findings = Table("damage", metadata, key_column("pulse", BigInteger), Column("round", BigInteger))
progress = Table(
    "storage_check", metadata, key_column("position", BigInteger), Column("finished_ms", BigInteger)
)
"""One row: the next pulse to check, and when the check last reached the end of the chain."""

REPAIR = "run `bellbeacon catch-up --repair MIRROR` with a mirror that has it"


@dataclass(frozen=True)
class Damage:
    pulse: int
    round: int | None = None
    """If set, the pulse is intact, and the damage is in the trials or pad that it commits to."""

    def __str__(self) -> str:
        if self.round is None:
            return f"pulse {self.pulse}"
        return f"the record of round {self.round} (pulse {self.pulse})"


def describe(first: Damage, count: int = 1) -> str:
    more = f", and so are {count - 1:,} more" if count > 1 else ""
    return f"{first} is damaged in the database{more}; {REPAIR}"


def known(connection: Connection, start: int = 0, end: int | None = None) -> list[Damage]:
    query = select(findings).where(findings.c.pulse >= start).order_by(findings.c.pulse)
    if end is not None:
        query = query.where(findings.c.pulse < end)
    return [Damage(*row) for row in connection.execute(query)]


def summary(connection: Connection) -> str | None:
    query = select(findings, func.count().over()).order_by(findings.c.pulse).limit(1)
    first = connection.execute(query).first()
    return describe(Damage(*first[:2]), first[2]) if first else None


def put(connection: Connection, start: int, end: int, found: Collection[Damage]) -> None:
    """Replace the findings for the pulses from `start` up to `end`."""
    lock_for_transaction(connection, "damage")
    connection.execute(delete(findings).where(findings.c.pulse.between(start, end - 1)))
    if found:
        connection.execute(insert(findings), [asdict(each) for each in found])


def position(connection: Connection) -> int:
    return connection.scalar(select(progress.c.position)) or 0


def finished_ms(connection: Connection) -> int | None:
    return connection.scalar(select(progress.c.finished_ms))  # type: ignore[no-any-return]


def note_progress(connection: Connection, **values: int) -> None:
    connection.execute(update(progress).values(**values))
