"""Waiting for a request, then taking its bits from the signed pulses or the signed receipt."""

from collections.abc import Callable
from typing import Any

from pydantic import Field

from bellbeacon.client.reading import check_not_aborted
from bellbeacon.client.results import (
    DrawOutput,
    Output,
    Progress,
    Unsigned,
    output_of,
)
from bellbeacon.client.session import Session, hex_id
from bellbeacon.client.steps import Deadline, Flow
from bellbeacon.client.ticket import Ticket, check_planned_as_asked
from bellbeacon.errors import (
    FailedError,
    NotReadyError,
    RefusedError,
    TransportError,
    VerificationError,
)
from bellbeacon.format.bits import byte_length, slice_bits
from bellbeacon.format.bodies import Draw, ListDraw, Positive, RequestId, RequestSlice
from bellbeacon.format.draws import draw_outcome
from bellbeacon.format.keys import KeyHistory
from bellbeacon.format.receipt import SignedReceipt, check_receipt_signature, open_receipt
from bellbeacon.format.request_terms import UNFINISHED, RequestStatus
from bellbeacon.format.rounds import RoundPulses
from bellbeacon.format.sealing import SealingKey
from bellbeacon.format.strict_json import validated

OnProgress = Callable[[Progress], object]
_LONGEST_OUTAGE = 600.0
_PROGRESS_INTERVAL = 0.5


class Answer(Unsigned):
    """What the client uses of the server's account of a request. Its plain bits are ignored."""

    id: RequestId
    status: RequestStatus
    round: Positive | None = None
    receipt: SignedReceipt | None = Field(None, repr=False)
    sealed: str | None = Field(None, pattern="^([0-9a-f]{2})+$")
    erased: bool = False
    reason: str | None = None


class _List(Unsigned):
    entries: list[str] = Field(fail_fast=True)


def read_answer(stated: Any) -> Answer:
    return validated(Answer, stated, "the answer about the request")


def request_id_of(ticket: Ticket | str) -> str:
    return ticket.id if isinstance(ticket, Ticket) else hex_id(ticket, 32, "a request's id")


def collect(
    session: Session,
    ticket: Ticket | str,
    *,
    timeout: float | None = None,
    on_progress: OnProgress | None = None,
) -> Flow[Output]:
    """Wait up to `timeout` seconds for a request's bits.

    A request's id serves in place of its ticket, but then the plan is not compared with what was
    asked for, and sealed bits cannot be opened.
    """
    request_id, deadline = request_id_of(ticket), Deadline(timeout)
    asked = ticket if isinstance(ticket, Ticket) else None
    try:
        keys = yield from session.keys()
        if asked and asked.chain != keys.chain:
            raise VerificationError(f"the ticket is for chain {asked.chain}, not {keys.chain}")
        answer = yield from _final_answer(session, request_id, deadline, on_progress)
        return (yield from _output(session, keys, answer, asked))
    except TransportError as error:
        raise NotReadyError(f"request {request_id} is not collected: {error}", asked) from None
    except RefusedError as refusal:
        if refusal.retry_after is None:
            raise
        raise NotReadyError(f"request {request_id} is not collected: {refusal}", asked) from None


def _patience(deadline: Deadline) -> Deadline | None:
    return Deadline(min(deadline.left, _LONGEST_OUTAGE)) if deadline.left else None


def _final_answer(
    session: Session, request_id: str, deadline: Deadline, on_progress: OnProgress | None
) -> Flow[Answer]:
    path = f"/v1/requests/{request_id}"
    while True:
        quiet = Deadline(_PROGRESS_INTERVAL)
        stated = yield from session.get(
            path,
            headers=session.authorization,
            wait=min(deadline.poll, _PROGRESS_INTERVAL) if on_progress else deadline.poll,
            until=_patience(deadline),
        )
        answer = read_answer(stated)
        if answer.id != request_id:
            raise VerificationError(f"asked about request {request_id}, but got {answer.id}")
        if on_progress:
            on_progress(validated(Progress, stated, "the request's progress"))
        if answer.status not in UNFINISHED:
            return answer
        if not deadline.left:
            raise TransportError(f"it is still {answer.status}")
        yield from deadline.pause(quiet.left)


def _output(
    session: Session, keys: KeyHistory, answer: Answer, ticket: Ticket | None
) -> Flow[Output]:
    if answer.round is None:
        if answer.status == "done":
            raise VerificationError(f"request {answer.id} is said to be done, but has no round")
        cause = f": {answer.reason[:500]!r}" if answer.reason else ""
        ended = "failed" if answer.status == "failed" else "was cancelled"
        raise FailedError(f"the beacon says that request {answer.id} {ended}{cause}")
    # From here the pulses decide, so a server cannot pass off an unwelcome result as a failure.
    round = yield from session.fetch_round(answer.round)
    request = next((part for part in round.planned.requests if part.id == answer.id), None)
    if request is None:
        raise VerificationError(f"the plan of round {answer.round} lacks request {answer.id}")
    if ticket:
        check_planned_as_asked(ticket, round, request)
    check_not_aborted(round)
    if round.end is None:
        raise TransportError(f"round {answer.round} has not ended")
    session.check_demands(round)
    if round.result:
        whole = bytes.fromhex(round.result.randomness)
        randomness = slice_bits(whole, request.offset, request.bits)
    else:
        signed = _receipt(answer, ticket)
        check_receipt_signature(signed, keys.key_for(round.end.index))
        randomness = _receipt_bits(signed, round, request)
    output = output_of(round, randomness, request)
    return (yield from _with_outcome(session, output, request.draw)) if request.draw else output


def _receipt(answer: Answer, ticket: Ticket | None) -> SignedReceipt:
    if answer.erased:
        raise RefusedError(f"the bits of request {answer.id} have been erased", "erased")
    if ticket and ticket.unsealing_key:
        if answer.sealed is None or answer.receipt is not None:
            raise VerificationError(f"the bits of request {answer.id} did not come sealed")
        key = SealingKey(ticket.sealing, bytes.fromhex(ticket.unsealing_key))
        return open_receipt(bytes.fromhex(answer.sealed), key)
    if answer.receipt is not None:
        return answer.receipt
    if answer.sealed is not None and ticket is None:
        raise ValueError(f"the bits of request {answer.id} are sealed; only its ticket opens them")
    raise VerificationError(f"private request {answer.id} came without its receipt")


def _receipt_bits(signed: SignedReceipt, round: RoundPulses, request: RequestSlice) -> bytes:
    receipt, plan = signed.receipt, round.plan
    named = (receipt.chain, receipt.round, receipt.plan, receipt.request)
    if named != (plan.chain, round.planned.round, plan.hash, request.id):
        raise VerificationError(f"the receipt is not for request {request.id} in its round")
    if receipt.certified != round.planned.certified:
        raise VerificationError("the receipt and the plan disagree on whether it is certified")
    randomness = bytes.fromhex(receipt.randomness)
    whole = len(randomness) == byte_length(request.bits)
    if not whole or slice_bits(randomness, 0, request.bits) != randomness:
        raise VerificationError(f"the receipt does not hold exactly {request.bits} bits")
    return randomness


def _with_outcome(session: Session, output: Output, draw: Draw) -> Flow[DrawOutput]:
    entries = None
    if isinstance(draw, ListDraw):
        stated = yield from session.get(f"/v1/lists/{draw.list_hash}")
        entries = validated(_List, stated, "the draw's list").entries
    try:
        outcome = draw_outcome(draw, output.randomness, entries)
    except ValueError as error:
        raise VerificationError(f"draw {output.request_id}: {error}") from None
    return DrawOutput(**vars(output), draw=draw, outcome=outcome, entries=entries)
