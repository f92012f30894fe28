"""Requesting bits, and cancelling or erasing a request."""

import operator
import secrets
from collections.abc import Callable
from typing import Any

from bellbeacon.client import io_steps
from bellbeacon.client.collection import Collection
from bellbeacon.client.draws.query import (
    OnProgress,
    RequestQuery,
    SavePath,
    check_writable,
    named_request,
)
from bellbeacon.client.io_steps import Deadline, Flow, within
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
from bellbeacon.times import When, parse_time

_RESERVE_WAIT_SECONDS = 0.5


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


def anchor_terms(session: Session, anchor: bool | None, at: When | None) -> dict[str, Any]:
    """Empty unless the request is anchored. By default it is if the client requires fairness."""
    if at is not None:
        return {"anchor": True, "at": format_time(parse_time(at))}
    return {"anchor": True} if anchor or (anchor is None and session.requirements.fair) else {}


def _bits_terms(
    session: Session,
    bits: int,
    error: str | float,
    private: bool | None,
    distance: Distance,
    anchor: bool | None,
    at: When | None,
) -> dict[str, Any]:
    """With an API key, bits are private unless the caller says otherwise or anchors them."""
    anchoring = anchor_terms(session, False if private and anchor is None else anchor, at)
    if private is None:
        private = bool(session.authorization) and not anchoring
    return request_terms(bits, error, private, distance) | anchoring


def _check_label(label: str) -> None:
    if len(label) > MAX_LABEL_LENGTH:
        raise ValueError(f"the label is longer than {MAX_LABEL_LENGTH} characters")
    if any("\ud800" <= char <= "\udfff" for char in label):
        raise ValueError("the label is not valid Unicode text")


def send_request(
    session: Session,
    body: dict[str, Any],
    label: str | None,
    *,
    sealed: bool = False,
    draw: Draw | None = None,
) -> Flow[Ticket]:
    ticket, _ = yield from _send(session, body, label, sealed, draw, wait=None)
    return ticket


def _send(
    session: Session,
    body: dict[str, Any],
    label: str | None,
    sealed: bool,
    draw: Draw | None,
    wait: float | None,
) -> Flow[tuple[Ticket, StatusResponse]]:
    if label := label or None:
        _check_label(label)
        body["label"] = label
    if "anchor" in body and body["visibility"] == "private":
        raise ValueError("an anchored request must be public")
    if session.requirements.fair and "anchor" not in body:
        raise NotFairError("only an anchored, public request can be fair")
    key = None
    if sealed:
        key = SealingKey("x-wing", secrets.token_bytes(32))
        body["seal_to"] = key.public_key
    body["nonce"] = secrets.token_hex(32)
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
        fresh=body.get("fresh", True),
        key_index=keys.pulses[-1].index,
        submitted_at=io_steps.now(),
    )
    session.state.keep_ticket(ticket)
    # Every retry carries the same key, so a lost response cannot start a second round.
    headers = {**session.authorization, "Idempotency-Key": secrets.token_hex(16)}
    if not ticket.fresh:
        del headers["Idempotency-Key"]  # The nonce does the same, and spares the beacon a query.
    try:
        stated = yield from session.get(
            "/v1/requests", method="POST", json=body, headers=headers, refusable=True, wait=wait
        )
    except RefusedError as refusal:
        if refusal.code == "not_certified":
            raise NotCertifiedError(str(refusal)) from None
        raise
    accepted = read_status(session, stated, ticket.id)
    seen = session.state.recall(keys.chain, ticket.id).seen
    return ticket.model_copy(update={"seen": seen}), accepted


def submit(
    session: Session,
    bits: int = STANDARD_BITS,
    *,
    error: str | float = STANDARD_ERROR_TEXT,
    label: str | None = None,
    private: bool | None = None,
    seal: bool = True,
    distance: Distance = "purified",
    anchor: bool | None = None,
    at: When | None = None,
    timeout: float | None = None,
) -> Flow[Ticket]:
    """Queue a request for new bits, without waiting for them.

    Args:
        bits, error, label, private, distance, anchor, at: As for `request`.
        seal: Whether private bits are encrypted to a new key that only the ticket holds.
            Otherwise the API key and the request's id are enough to collect them.
        timeout: The most seconds to wait for the beacon to accept the request.

    Returns:
        A `Ticket` for `collect`, `cancel` and `erase`. Keep a private request's ticket secret.

    Raises:
        ValueError: An argument is out of range, or contradicts another.
        RefusedError: The beacon refused the request; `code` says why.
        TransportError: The beacon could not be reached.
    """
    if private and not session.authorization:
        raise ValueError("a private request needs an API key")
    body = _bits_terms(session, bits, error, private, distance, anchor, at)
    sending = send_request(session, body, label, sealed=seal and body["visibility"] == "private")
    return (yield from within(Deadline(timeout), sending))


def check_savable(save: SavePath | None, is_private: bool) -> None:
    if save is not None and is_private:
        raise ValueError(
            "only public bits can be saved for others to check, and with an API key bits are "
            "private by default. To publish them, give --public or private=False"
        )
    check_writable(save)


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
    private: bool | None = None,
    timeout: float | None = None,
    on_progress: OnProgress | None = None,
    distance: Distance = "purified",
    anchor: bool | None = None,
    at: When | None = None,
    save: SavePath | None = None,
) -> Flow[Output]:
    """Ask for new bits, wait for them and verify them.

    Args:
        bits: How many, from 1 to 65,536. A beacon may allow fewer.
        error: The error bound, from 2^-128 to 0.1, as a number or as text such as "2^-64".
        label: Up to 200 characters, which the signed plan of a public request publishes.
        private: Whether only you get the bits, which takes an API key. By default they are
            private if the client has a key and they are not anchored. Anyone can read public bits.
        timeout: The most seconds to wait. None waits without limit.
        on_progress: Called with a `Progress` about twice a second.
        distance: How the error is measured. "trace" promises less than "purified", and takes
            about half the time.
        anchor: Whether a later drand round masks the bits, so that they can be fair. By default,
            only if the client has `require_fair`.
        at: Anchor the bits to the first drand round from this time on: a datetime or text, with
            a zone, or Unix seconds.
        save: The path of a new file in which to save public bits, for `check_saved`.

    Returns:
        An `Output`. Its bits are device-independent only if `certified` is true.

    Raises:
        ValueError: An argument is out of range, or contradicts another.
        NotReadyError: The wait ended first. Pass its `ticket` to `collect`.
        RefusedError: The beacon refused the request; `code` says why.
        FailedError: The round was aborted, or the request failed.
        VerificationError: The beacon's data failed a check.
        TransportError: The beacon could not be reached.
        NotCertifiedError, NotFairError, NotWitnessedError: A requirement of the client is not met.
    """
    terms = _bits_terms(session, bits, error, private, distance, anchor, at)
    check_savable(save, terms["visibility"] == "private")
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
    query = RequestQuery(ticket.id, deadline, on_progress, save, ticket)
    return (yield from Collection(session, query).run())


def secret(
    session: Session,
    bits: int = 256,
    *,
    error: str | float = STANDARD_ERROR_TEXT,
    distance: Distance = "purified",
    timeout: float | None = None,
    on_progress: OnProgress | None = None,
) -> Flow[Output]:
    """Fetch and verify private bits from the beacon's reserve, in milliseconds while it has stock.

    The bits were made before the call, and no other caller gets them. If the reserve is empty,
    this waits for its next refill. If it can never serve these terms, a new round does.

    Args:
        bits, error, distance, timeout: As for `request`.
        on_progress: Called with a `Progress` about twice a second, if the call has to wait.

    Returns:
        An `Output`. If the reserve served it, `fresh` is false and `planned_at` gives its age.

    Raises:
        ValueError: The client has no API key, or an argument is out of range.
        The same other errors as `request`.
    """
    if not session.authorization:
        raise ValueError("a private request needs an API key")
    body, deadline = (
        request_terms(bits, error, True, distance) | {"fresh": False},
        Deadline(timeout),
    )
    wait = min(deadline.poll, _RESERVE_WAIT_SECONDS)
    ticket, accepted = yield from within(deadline, _send(session, body, None, True, None, wait))
    query = RequestQuery(ticket.id, deadline, on_progress, None, ticket)
    return (yield from Collection(session, query, accepted=accepted).run())


def estimate(
    session: Session,
    bits: int = STANDARD_BITS,
    *,
    error: str | float = STANDARD_ERROR_TEXT,
    private: bool | None = None,
    distance: Distance = "purified",
    anchor: bool | None = None,
) -> Flow[Estimate]:
    """Ask how many trials and seconds a request is expected to take.

    Args:
        bits, error, private, distance, anchor: As for `request`.

    Returns:
        An `Estimate`, which the beacon does not sign.

    Raises:
        RefusedError: The beacon could not serve such a request.
    """
    params = _bits_terms(session, bits, error, private, distance, anchor, None)
    stated = yield from session.get(
        "/v1/estimate", params=params, headers=session.authorization, refusable=True
    )
    return validated(Estimate, stated, "the estimate")


def _status(session: Session, ticket: Ticket | str, method: str) -> Flow[StatusResponse]:
    request_id = named_request(ticket).request_id
    yield from session.keys(pinned=isinstance(ticket, Ticket))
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
    answer = yield from _status(session, ticket, "GET")
    if not done(answer) and answer.status == needed:
        try:
            answer = yield from _status(session, ticket, "DELETE")
        except RefusedError:
            # A first try may have worked although its response was lost.
            if not done(answer := (yield from _status(session, ticket, "GET"))):
                raise
    if not done(answer):
        raise RefusedError(f"request {answer.id} is {answer.status}, not {needed}", "conflict")


def cancel(session: Session, ticket: Ticket | str, *, timeout: float | None = None) -> Flow[None]:
    """Withdraw a request that is still queued.

    Args:
        ticket: The request's ticket, link or id.
        timeout: The most seconds to try.

    Raises:
        RefusedError: Its round has begun or ended, or the beacon does not know it.
    """
    deleting = _delete(session, ticket, "queued", lambda answer: answer.status == "cancelled")
    yield from within(Deadline(timeout), deleting)


def erase(session: Session, ticket: Ticket | str) -> Flow[None]:
    """Have the beacon delete its encrypted copy of a finished private request's bits.

    Args:
        ticket: The request's ticket or id.

    Raises:
        RefusedError: The request is not finished, or is not a private one of this API key.
    """
    yield from _delete(session, ticket, "done", lambda answer: answer.erased)
