"""Stores a recovered pulse together with the rows that a worker would have written for it."""

from sqlalchemy import Connection

from bellbeacon.auditing.attachments import Attachment, lists_of, read_list
from bellbeacon.format.bodies import Plan
from bellbeacon.format.chain.rounds import RoundPulses
from bellbeacon.format.draws.anchors import not_before
from bellbeacon.format.pulse import Pulse, to_milliseconds
from bellbeacon_app.errors import SetupError
from bellbeacon_app.signing.chain import store_pulse
from bellbeacon_app.store import (
    draw_lists,
    pulses,
    records,
    replay_ledger,
    requests,
    rounds,
    used_trials,
)
from bellbeacon_app.store.dialects import lock_for_transaction

Files = dict[Attachment, bytes]


def restore_pulse(
    connection: Connection, files: Files, pulse: Pulse, round_: RoundPulses | None
) -> None:
    lock_for_transaction(connection, "chain")
    if stored := pulses.at_index(connection, pulse.index):
        if stored.hash == pulse.hash:  # A repair may run beside the workers.
            return
        raise SetupError("a worker is signing on this database; stop every worker first")
    store_pulse(connection, pulse)
    if round_ is None:
        return
    number = round_.planned.round
    source = round_.planned.source
    # A simulated recording has the kind "simulator", so only its default name shows the replay.
    if source.kind == "replay" or source.id.startswith("replay-"):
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
