"""Asking for bits, and taking a request back."""

import operator
import secrets
from collections.abc import Callable
from typing import Any

from bellbeacon.client import io_steps
from bellbeacon.client.collection import Collection
from bellbeacon.client.draws.query import OnProgress, RequestQuery, named_request
from bellbeacon.client.io_steps import Deadline, Flow, within
from bellbeacon.client.log_proofs import fetch_log_start
from bellbeacon.client.outputs import Estimate, Output, Progress
from bellbeacon.client.session import Session
from bellbeacon.client.status_response import StatusResponse, read_status
from bellbeacon.errors import NotCertifiedError, NotFairError, RefusedError
from bellbeacon.format.bodies import MAX_BITS, MAX_LABEL_LENGTH, Distance, Draw
from bellbeacon.format.pulse import format_time
from bellbeacon.format.requests.error_bound import format_error, parse_error
from bellbeacon.format.requests.sealing import SealingKey
from bellbeacon.format.requests.terms import (
    STANDARD_BITS,
    STANDARD_ERROR_TEXT,
    RequestStatus,
    request_id_for,
)
from bellbeacon.format.strict_json import validated
from bellbeacon.format.ticket import Ticket
from bellbeacon.format.verdict import MARGIN
from bellbeacon.times import When, parse_time


def request_terms(
    bits: int, error: str | float, private: bool, distance: Distance
) -> dict[str, Any]:
    if not 1 <= (bits := operator.index(bits)) <= MAX_BITS:
        raise ValueError(f"the number of bits must be from 1 to {MAX_BITS:,}, not {bits}")
    if distance not in ("purified", "trace"):
        raise ValueError(f"the distance must be purified or trace, not {distance!r}")
    return {
        "bits": bits,
        "error": format_error(parse_error(error)),
        "visibility": "private" if private else "public",
        "distance": distance,
    }


def anchor_terms(anchor: bool, at: When | None) -> dict[str, Any]:
    if at is not None:
        return {"anchor": True, "at": format_time(parse_time(at))}
    return {"anchor": True} if anchor else {}


def _check_label(label: str) -> None:
    if len(label) > MAX_LABEL_LENGTH:
        raise ValueError(f"the label is longer than {MAX_LABEL_LENGTH} characters")
    if any("\ud800" <= char <= "\udfff" for char in label):
        raise ValueError("the label is not valid Unicode text")


def _outcome_could_be_known(ticket: Ticket) -> bool:
    """Whether the beacon has had the time to be witnessed, and then to see the anchor's round."""
    assert ticket.submitted_at
    now = io_steps.now()
    is_due = ticket.at is None or now >= parse_time(ticket.at) - MARGIN
    return ticket.anchor and is_due and now >= ticket.submitted_at + MARGIN


def send_request(
    session: Session,
    body: dict[str, Any],
    label: str | None,
    *,
    sealed: bool = False,
    draw: Draw | None = None,
) -> Flow[Ticket]:
    if label := label or None:
        _check_label(label)
        body["label"] = label
    if "anchor" in body and body["visibility"] == "private":
        raise ValueError("an anchored request must be public")
    if session.requirements.fair and "anchor" not in body:
        raise NotFairError("only an anchored request can be fair; ask with --anchor or anchor=True")
    key = None
    if sealed:
        key = SealingKey("x-wing", secrets.token_bytes(32))
        body["seal_to"] = key.public_key
    salt = secrets.token_hex(32)
    log_start = (yield from fetch_log_start(session, salt)) if "anchor" in body else None
    body["nonce"] = log_start.nonce if log_start else salt
    body["require_certified"] = session.requirements.certified
    keys = yield from session.keys()
    ticket = Ticket(
        id=request_id_for(body["nonce"], body.get("seal_to")),
        chain=keys.chain,
        bits=body["bits"],
        error=parse_error(body["error"]),
        label=label,
        private=body["visibility"] == "private",
        draw=draw,
        unsealing_key=key.secret.hex() if key else None,
        sealing="x-wing",
        distance=body["distance"],
        anchor="anchor" in body,
        at=body.get("at"),
        submitted_at=io_steps.now(),
        log_start=log_start,
    )
    session.state.keep_ticket(ticket)
    # Every retry carries the same key, so a lost answer cannot start a second round.
    headers = {**session.authorization, "Idempotency-Key": secrets.token_hex(16)}
    try:
        stated = yield from session.get(
            "/v1/requests", method="POST", json=body, headers=headers, refusable=True
        )
    except RefusedError as refusal:
        if refusal.code == "not_certified":
            raise NotCertifiedError(str(refusal)) from None
        raise
    if late := _outcome_could_be_known(ticket):
        # It may refuse those that it has lost, and people ask again. Witnesses cannot show that.
        session.state.keep_method(keys.chain, ticket.id, "clock")
    read_status(session, stated, ticket.id)
    seen = session.state.recall(keys.chain, ticket.id).seen
    return ticket.model_copy(update={"accepted_late": late, "seen": seen})


def submit(
    session: Session,
    bits: int = STANDARD_BITS,
    *,
    error: str | float = STANDARD_ERROR_TEXT,
    label: str | None = None,
    private: bool = False,
    seal: bool = True,
    distance: Distance = "purified",
    anchor: bool = False,
    at: When | None = None,
    timeout: float | None = None,
) -> Flow[Ticket]:
    """Queue a request without waiting for it; `collect` takes the ticket.

    Private bits are sealed to a fresh key that only the ticket holds. With `seal` off, the API key
    and the request's id are enough to collect them.
    """
    if private and not session.authorization:
        raise ValueError("a private request needs an API key")
    body = request_terms(bits, error, private, distance) | anchor_terms(anchor, at)
    sending = send_request(session, body, label, sealed=private and seal)
    return (yield from within(Deadline(timeout), sending))


def report_accepted(ticket: Ticket, on_progress: OnProgress | None) -> None:
    """The caller learns the id before anything else can fail."""
    if on_progress:
        on_progress(Progress.model_validate({"id": ticket.id, "status": "queued"}))


def request(
    session: Session,
    bits: int = STANDARD_BITS,
    *,
    error: str | float = STANDARD_ERROR_TEXT,
    label: str | None = None,
    private: bool = False,
    timeout: float | None = None,
    on_progress: OnProgress | None = None,
    distance: Distance = "purified",
    anchor: bool = False,
    at: When | None = None,
) -> Flow[Output]:
    """Ask for new bits and wait for them. Unless `private`, everyone can read them.

    With `anchor`, a drand round that comes after them masks the bits, so that they can be fair.
    `at` does the same, with a drand round from that time on.
    """
    deadline = Deadline(timeout)
    ticket = yield from submit(
        session,
        bits,
        error=error,
        label=label,
        private=private,
        distance=distance,
        anchor=anchor,
        at=at,
        timeout=timeout,
    )
    report_accepted(ticket, on_progress)
    query = RequestQuery(ticket.id, deadline, on_progress, ticket=ticket)
    return (yield from Collection(session, query).run())


def estimate(
    session: Session,
    bits: int = STANDARD_BITS,
    *,
    error: str | float = STANDARD_ERROR_TEXT,
    private: bool = False,
    distance: Distance = "purified",
    anchor: bool = False,
) -> Flow[Estimate]:
    """The trials and seconds that a request is expected to take."""
    params = request_terms(bits, error, private, distance) | anchor_terms(anchor, None)
    stated = yield from session.get(
        "/v1/estimate", params=params, headers=session.authorization, refusable=True
    )
    return validated(Estimate, stated, "the estimate")


def _answer(session: Session, ticket: Ticket | str, method: str) -> Flow[StatusResponse]:
    request_id = named_request(ticket).request_id
    yield from session.keys()
    path = f"/v1/requests/{request_id}"
    stated = yield from session.get(path, method=method, headers=session.authorization)
    return read_status(session, stated, request_id)


def _delete(
    session: Session,
    ticket: Ticket | str,
    needed: RequestStatus,
    done: Callable[[StatusResponse], bool],
) -> Flow[None]:
    # One route both cancels and erases, so look first: a late cancel must not destroy bits.
    answer = yield from _answer(session, ticket, "GET")
    if not done(answer) and answer.status == needed:
        try:
            answer = yield from _answer(session, ticket, "DELETE")
        except RefusedError:
            # A first try may have worked although its answer was lost.
            if not done(answer := (yield from _answer(session, ticket, "GET"))):
                raise
    if not done(answer):
        raise RefusedError(f"request {answer.id} is {answer.status}, not {needed}", "conflict")


def cancel(session: Session, ticket: Ticket | str) -> Flow[None]:
    """Withdraw a request that is still queued."""
    yield from _delete(session, ticket, "queued", lambda answer: answer.status == "cancelled")


def erase(session: Session, ticket: Ticket | str) -> Flow[None]:
    """Have the beacon delete its copy of a finished private request's bits."""
    yield from _delete(session, ticket, "done", lambda answer: answer.erased)
