"""Replaces damaged pulses and records with a mirror's. It signs nothing, and changes no history."""

from collections.abc import Sequence
from contextlib import suppress

from sqlalchemy import delete

from bellbeacon.auditing.attachments import evidence_of
from bellbeacon.auditing.location import Location
from bellbeacon.auditing.verify import verified_pulses
from bellbeacon.errors import VerificationError
from bellbeacon.fetch.path_readers import Absent
from bellbeacon.format.chain.rounds import RoundPulses
from bellbeacon.format.pulse import Pulse
from bellbeacon_app.errors import SetupError
from bellbeacon_app.recovery.integrity import stored_pulses
from bellbeacon_app.signing.chain import store_pulse
from bellbeacon_app.store import pulses, records, rounds, schema
from bellbeacon_app.store.damage import Damage
from bellbeacon_app.store.database import Database
from bellbeacon_app.store.dialects import deleting_pulses, lock_for_transaction


def repair(mirror: Location, database: Database, found: Sequence[Damage]) -> None:
    """What the mirror has not reached yet stays damaged."""
    damaged_pulses = {each.pulse for each in found if each.round is None}
    damaged_rounds = {each.round for each in found if each.round}
    with database.read() as connection:
        last = min(pulses.last_index(connection), mirror.head.index)
    replacements, ended = [], []
    for pulse, round_ in verified_pulses(mirror):
        if pulse.index in damaged_pulses:
            replacements.append(pulse)
        if round_ and round_.end == pulse and round_.planned.round in damaged_rounds:
            ended.append(round_)
        if pulse.index == last:
            _refuse_another_history(database, pulse)
    if replacements:
        _replace_pulses(database, replacements)
    for round_ in ended:
        _replace_record(mirror, database, round_)
    # No mirror has the record of a round without a result, so that round is lost.
    with database.write() as connection:
        for open_round in rounds.unfinished(connection):
            if open_round.number in damaged_rounds - {each.planned.round for each in ended}:
                rounds.change(connection, open_round.number, "committed", trials=None)
                records.remove(connection, open_round.number)


def _refuse_another_history(database: Database, last: Pulse) -> None:
    """Each hash covers all the pulses before it, and a row has its hash twice."""
    [row] = stored_pulses(database.read, last.index, 1)
    if row is None or last.hash not in (row.hash, _hash_inside(row)):
        raise SetupError(
            f"the database's pulse {last.index} is not the mirror's, so the mirror cannot be shown "
            "to have the same history; restore a backup, and run `bellbeacon catch-up`"
        )


def _hash_inside(row: pulses.StoredPulse) -> str | None:
    with suppress(VerificationError):
        return row.parsed().hash
    return None


def _replace_pulses(database: Database, replacements: Sequence[Pulse]) -> None:
    index = schema.pulses.c["index"]
    with database.write() as connection:
        lock_for_transaction(connection, "chain")
        with deleting_pulses(connection):
            for pulse in replacements:
                connection.execute(delete(schema.pulses).where(index == pulse.index))
                store_pulse(connection, pulse)


def _replace_record(mirror: Location, database: Database, round_: RoundPulses) -> None:
    """What the mirror lacks was pruned before it was copied, and reads as pruned here too."""
    files = []
    with suppress(Absent):
        files = [mirror.read(each) for each in evidence_of(round_)]
    with database.write() as connection:
        records.remove(connection, round_.planned.round)
        if files:
            records.put(connection, round_.planned.round, *files)
