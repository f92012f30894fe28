"""Counts the rounds that the beacon's own faults have aborted, and names the cause in public."""

import os
import sqlite3
from itertools import takewhile

from sqlalchemy import Connection, func, select

from bellbeacon_app.store.schema import pulses, rounds

INTERRUPTED = "the worker was interrupted before the round was committed"
_RECENT_ROUNDS = 32
_POSTGRESQL_DISK_FULL = "53100"
_RECENT_ENDS = (
    select(
        select(pulses.c.envelope.contains(INTERRUPTED))
        .where(pulses.c["index"] == rounds.c.end_index, rounds.c.status == "aborted")
        .scalar_subquery()
    )
    .where(
        rounds.c.status != "running",
        rounds.c.number
        > select(func.max(rounds.alias().c.number)).scalar_subquery() - _RECENT_ROUNDS,
    )
    .order_by(rounds.c.number.desc())
)


def interrupted_rounds(connection: Connection, source_id: str) -> int:
    """How many of the source's latest rounds in a row were aborted after an error or a crash."""
    ends = connection.scalars(_RECENT_ENDS.where(rounds.c.source_id == source_id)).all()
    return len(list(takewhile(bool, ends)))


def public_cause(error: BaseException) -> str:
    """Describe only the kind of error, since its message may contain paths and addresses."""
    cause = getattr(error, "orig", None) or error
    if getattr(cause, "sqlstate", None) == _POSTGRESQL_DISK_FULL:
        return "the database's disk is full"
    if isinstance(cause, OSError) and cause.errno:
        return os.strerror(cause.errno).lower()
    return str(cause) if isinstance(cause, sqlite3.OperationalError) else type(cause).__name__
