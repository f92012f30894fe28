"""Running sums, so that maintenance and metrics need not add up the whole history."""

from typing import Literal

from sqlalchemy import Connection, select, update

from bellbeacon_app.store.schema import totals

Total = Literal["aborts", "record_bytes"]


def get(connection: Connection, name: Total) -> int:
    return connection.scalar(select(totals.c.value).where(totals.c.name == name)) or 0


def add(connection: Connection, name: Total, amount: int) -> None:
    change = update(totals).where(totals.c.name == name)
    connection.execute(change.values(value=totals.c.value + amount))
