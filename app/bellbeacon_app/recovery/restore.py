"""Brings a database that was restored from a backup up to a mirror's head. It signs nothing."""

from contextlib import suppress
from dataclasses import dataclass

from sqlalchemy import Connection

from bellbeacon.auditing.attachments import Attachment, Withdrawn, evidence_of, lists_of, read_list
from bellbeacon.auditing.location import Location, open_location
from bellbeacon.auditing.verify import verified_pulses
from bellbeacon.fetch.path_readers import Absent
from bellbeacon.format.bodies import Plan
from bellbeacon.format.chain.rounds import RoundPulses
from bellbeacon.format.draws.anchors import not_before
from bellbeacon.format.pulse import Pulse, to_milliseconds
from bellbeacon_app.errors import SetupError
from bellbeacon_app.nist.emitter import refuse_feed_fork
from bellbeacon_app.recovery.integrity import record_damage
from bellbeacon_app.recovery.repair import repair
from bellbeacon_app.recovery.restore_feed import restore_feed
from bellbeacon_app.settings import Settings
from bellbeacon_app.signing.chain import Chain, store_pulse
from bellbeacon_app.store import (
    damage,
    draw_lists,
    pulses,
    records,
    replay_ledger,
    requests,
    rounds,
    used_trials,
)
from bellbeacon_app.store.database import Database
from bellbeacon_app.store.dialects import lock_for_transaction

Files = dict[Attachment, bytes]
_LOST = "the round's trials were lost with a database, so it can never finish"


@dataclass(frozen=True)
class Restored:
    pulses_added: int
    head: int
    repaired: int


def _repair_or_refuse(mirror: str, database: Database, repairing: bool) -> int:
    found = record_damage(database)
    if found and not repairing:
        raise SetupError(damage.describe(found[0], len(found)))
    if found:
        with open_location(mirror) as location:
            repair(location, database, found)
        if left := record_damage(database):
            raise SetupError(f"this mirror ends too early: {damage.describe(left[0], len(left))}")
    return len(found)


def restore_from(
    mirror: str, database: Database, settings: Settings, repairing: bool = False
) -> Restored:
    repaired = _repair_or_refuse(mirror, database, repairing)
    with database.read() as connection:
        genesis, head = pulses.at_index(connection, 0), pulses.head(connection)
    if genesis is None or head is None:
        raise SetupError("this database holds no chain; restore a backup into it first")
    last = head.index
    with open_location(mirror) as location:
        for pulse, round_ in verified_pulses(location, genesis.hash):
            if pulse.index == head.index and pulse.hash != head.hash:
                raise SetupError(f"the database and the mirror have forked by pulse {head.index}")
            if pulse.index > head.index:
                # PostgreSQL would end a transaction that waited for a long download.
                files = _fetch(location, pulse, round_)
                with database.write() as connection:
                    _add(connection, files, pulse, round_)
                last = pulse.index
        restore_feed(location, genesis.hash, database)
    with database.write() as connection:
        Chain(database, settings).refuse_fork(connection)
        for number in rounds.lost(connection):
            requests.end_round(connection, number, _LOST)
    with database.read() as connection:
        refuse_feed_fork(connection, settings)
    return Restored(pulses_added=last - head.index, head=last, repaired=repaired)


def _fetch(location: Location, pulse: Pulse, round_: RoundPulses | None) -> Files:
    if pulse.kind == "plan":
        lists: Files = {}
        for each in lists_of(pulse.body_as(Plan)):
            with suppress(Withdrawn):
                lists[each] = location.read(each)
        return lists
    # What the mirror lacks was pruned before it was copied, and reads as pruned here too.
    with suppress(Absent):
        return {each: location.read(each) for each in (evidence_of(round_) if round_ else [])}
    return {}


def _add(connection: Connection, files: Files, pulse: Pulse, round_: RoundPulses | None) -> None:
    lock_for_transaction(connection, "chain")
    if pulses.at_index(connection, pulse.index):
        raise SetupError("a worker is signing on this database; stop every worker first")
    store_pulse(connection, pulse)
    if round_ is None:
        return
    number = round_.planned.round
    if round_.planned.source.kind == "replay":
        replay_ledger.use_up_all(connection)
    if pulse.kind == "plan":
        rounds.add(connection, pulse)
        _add_requests(connection, files, pulse)
    elif pulse.kind == "commit":
        rounds.change(connection, number, "running", status="committed", commit_index=pulse.index)
    else:
        rounds.end(connection, number, "committed" if round_.commit else "running", pulse)
        _add_record(connection, files, round_)


def _add_requests(connection: Connection, files: Files, planned: Pulse) -> None:
    """Requests that the backup shows as waiting have been served, and must not be served again."""
    plan = planned.body_as(Plan)
    for attachment in lists_of(plan):
        if attachment in files:
            row = draw_lists.describe(read_list(attachment, files[attachment]))
        else:
            row = draw_lists.describe_withdrawn(attachment.hash)
        draw_lists.add(connection, row)
    for piece in plan.requests:
        draw = piece.draw.model_dump() if piece.draw else None
        at = not_before(piece.anchor) if piece.anchor else None
        if requests.get(connection, piece.id) is None:
            request = requests.Request(
                id=piece.id,
                lane="anonymous",
                requester=None,
                created_ms=to_milliseconds(planned.time),
                bits=piece.bits,
                error=float(piece.error),
                visibility=plan.visibility,
                label=piece.label,
                distance=plan.distance,
                anchored=piece.anchor is not None,
                at_ms=to_milliseconds(at) if at else None,
                draw=draw,
                list_hash=draw.get("list_hash") if draw else None,
            )
            requests.add(connection, request)
    requests.assign(connection, plan.round, plan.requests)


def _add_record(connection: Connection, files: Files, round_: RoundPulses) -> None:
    number = round_.planned.round
    if round_.result is None:
        return
    rounds.change(connection, number, "done", trials=round_.result.trials)
    if files:
        trials, pad = files.values()
        records.remove(connection, number)
        records.put(connection, number, trials, pad)
        if round_.planned.certified:
            used_trials.claim(connection, number, trials, round_.result.trials)
