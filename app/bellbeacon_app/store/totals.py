"""Named figures: running sums, which spare adding up the whole history, and latest readings."""

from typing import Literal

from sqlalchemy import Connection, insert, select, update

from bellbeacon_app.store.schema import totals

Total = Literal["aborts", "record_bytes", "backup_ms", "mirrored_pulses"]


def get(connection: Connection, name: Total) -> int:
    return connection.scalar(select(totals.c.value).where(totals.c.name == name)) or 0


def add(connection: Connection, name: Total, amount: int) -> None:
    change = update(totals).where(totals.c.name == name)
    connection.execute(change.values(value=totals.c.value + amount))


def put(connection: Connection, name: Total, value: int) -> None:
    if not connection.execute(
        update(totals).where(totals.c.name == name).values(value=value)
    ).rowcount:
        connection.execute(insert(totals).values(name=name, value=value))
