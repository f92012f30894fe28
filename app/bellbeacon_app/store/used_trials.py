"""Fingerprints of each certified round's first trials, so that no later round reuses them."""

from sqlalchemy import Connection, insert, select

from bellbeacon_app.store.dialects import lock_for_transaction
from bellbeacon_app.store.schema import used_trials
from bellbeacon_engine.record import read_record
from bellbeacon_hw.files.replay import fingerprint


def claim(connection: Connection, round: int, record: bytes, trials: int) -> int:
    """The round that these trials belong to: `round`, unless an earlier round began with them."""
    digest = fingerprint(next(read_record(record, trials)))
    lock_for_transaction(connection, "used trials")
    owner = connection.scalar(
        select(used_trials.c.round).where(used_trials.c.fingerprint == digest)
    )
    if owner is None:
        connection.execute(insert(used_trials).values(fingerprint=digest, round=round))
    return owner or round
