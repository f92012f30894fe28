"""Asking for bits and draws, and taking a request back."""

import operator
import secrets
from collections.abc import Callable, Sequence
from typing import Any

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from bellbeacon.client.collecting import Answer, OnProgress, collect, read_answer, request_id_of
from bellbeacon.client.results import DrawOutput, Estimate, Output
from bellbeacon.client.session import Session
from bellbeacon.client.steps import Deadline, Flow
from bellbeacon.client.ticket import Ticket
from bellbeacon.errors import NotCertifiedError, RefusedError, VerificationError
from bellbeacon.format import draws
from bellbeacon.format.bodies import MAX_BITS, MAX_LABEL_LENGTH, Draw, IntegersDraw
from bellbeacon.format.error_bound import format_error, parse_error
from bellbeacon.format.request_terms import (
    STANDARD_BITS,
    STANDARD_ERROR,
    RequestStatus,
    request_id_for,
)
from bellbeacon.format.strict_json import validated

_STANDARD_ERROR = format_error(STANDARD_ERROR)


def _terms(bits: int, error: str | float, private: bool) -> dict[str, Any]:
    if not 1 <= (bits := operator.index(bits)) <= MAX_BITS:
        raise ValueError(f"the number of bits must be from 1 to {MAX_BITS:,}, not {bits}")
    return {
        "bits": bits,
        "error": format_error(parse_error(error)),
        "visibility": "private" if private else "public",
    }


def _check_label(label: str) -> None:
    if len(label) > MAX_LABEL_LENGTH:
        raise ValueError(f"the label is longer than {MAX_LABEL_LENGTH} characters")
    if any("\ud800" <= char <= "\udfff" for char in label):
        raise ValueError("the label is not valid Unicode text")


def _draw_terms(draw: Draw, entries: Sequence[str] | None) -> dict[str, Any]:
    if isinstance(draw, IntegersDraw):
        return draw.model_dump(exclude={"algorithm"})
    count = {"count": draw.count} if draw.kind == "sample" else {}
    return {"kind": draw.kind, "entries": entries, **count}


def _submit(
    session: Session,
    body: dict[str, Any],
    label: str | None,
    *,
    key: X25519PrivateKey | None = None,
    draw: Draw | None = None,
) -> Flow[Ticket]:
    if label := label or None:
        _check_label(label)
        body["label"] = label
    if key:
        body["seal_to"] = key.public_key().public_bytes_raw().hex()
    body["nonce"] = secrets.token_hex(32)
    body["require_certified"] = session.require_certified
    keys = yield from session.keys()
    # Every retry carries the same key, so a lost answer cannot start a second round.
    headers = {**session.authorization, "Idempotency-Key": secrets.token_hex(16)}
    try:
        stated = yield from session.get("/v1/requests", method="POST", json=body, headers=headers)
    except RefusedError as refusal:
        if refusal.code == "not_certified":
            raise NotCertifiedError(str(refusal)) from None
        raise
    request_id = request_id_for(body["nonce"], body.get("seal_to"))
    if read_answer(stated).id != request_id:
        raise VerificationError("the server answered with another request than the one just made")
    return Ticket(
        id=request_id,
        chain=keys.chain,
        bits=body["bits"],
        error=parse_error(body["error"]),
        label=label,
        private=body["visibility"] == "private",
        draw=draw,
        unsealing_key=key.private_bytes_raw().hex() if key else None,
    )


def submit(
    session: Session,
    bits: int = STANDARD_BITS,
    *,
    error: str | float = _STANDARD_ERROR,
    label: str | None = None,
    private: bool = False,
    seal: bool = True,
) -> Flow[Ticket]:
    """Queue a request without waiting for it; `collect` takes the ticket.

    Private bits are sealed to a fresh key that only the ticket holds. With `seal` off, the API key
    and the request's id are enough to collect them.
    """
    if private and not session.authorization:
        raise ValueError("a private request needs an API key")
    key = X25519PrivateKey.generate() if private and seal else None
    return (yield from _submit(session, _terms(bits, error, private), label, key=key))


def request(
    session: Session,
    bits: int = STANDARD_BITS,
    *,
    error: str | float = _STANDARD_ERROR,
    label: str | None = None,
    private: bool = False,
    timeout: float | None = None,
    on_progress: OnProgress | None = None,
) -> Flow[Output]:
    """Ask for new bits and wait for them. Unless `private`, everyone can read them."""
    deadline = Deadline(timeout)
    ticket = yield from submit(session, bits, error=error, label=label, private=private)
    return (yield from collect(session, ticket, timeout=deadline.left, on_progress=on_progress))


def estimate(
    session: Session,
    bits: int = STANDARD_BITS,
    *,
    error: str | float = _STANDARD_ERROR,
    private: bool = False,
) -> Flow[Estimate]:
    """The trials and seconds that a request is expected to take."""
    params = _terms(bits, error, private)
    stated = yield from session.get("/v1/estimate", params=params, headers=session.authorization)
    return validated(Estimate, stated, "the estimate")


def _answer(session: Session, ticket: Ticket | str, method: str) -> Flow[Answer]:
    path = f"/v1/requests/{request_id_of(ticket)}"
    return read_answer((yield from session.get(path, method=method, headers=session.authorization)))


def _delete(
    session: Session, ticket: Ticket | str, needed: RequestStatus, done: Callable[[Answer], bool]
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


def _draw(
    session: Session,
    draw: Draw,
    entries: Sequence[str] | None,
    error: str | float,
    label: str | None,
    timeout: float | None,
    on_progress: OnProgress | None,
) -> Flow[DrawOutput]:
    deadline = Deadline(timeout)
    body = _terms(draws.MIN_DRAW_BITS, error, private=False)
    body["draw"] = _draw_terms(draw, None if entries is None else list(entries))
    ticket = yield from _submit(session, body, label, draw=draw)
    output = yield from collect(session, ticket, timeout=deadline.left, on_progress=on_progress)
    assert isinstance(output, DrawOutput)
    return output


def draw_integers(
    session: Session,
    low: int,
    high: int,
    count: int = 1,
    *,
    error: str | float = _STANDARD_ERROR,
    label: str | None = None,
    timeout: float | None = None,
    on_progress: OnProgress | None = None,
) -> Flow[DrawOutput]:
    """Publicly draw `count` independent integers from `low` to `high`, both included."""
    draw = draws.integers_draw(*map(operator.index, (low, high, count)))
    return (yield from _draw(session, draw, None, error, label, timeout, on_progress))


def draw_sample(
    session: Session,
    entries: Sequence[str],
    count: int = 1,
    *,
    error: str | float = _STANDARD_ERROR,
    label: str | None = None,
    timeout: float | None = None,
    on_progress: OnProgress | None = None,
) -> Flow[DrawOutput]:
    """Publicly draw `count` of the entries, without replacement. The list becomes public."""
    draw = draws.list_draw("sample", entries, operator.index(count))
    return (yield from _draw(session, draw, entries, error, label, timeout, on_progress))


def draw_shuffle(
    session: Session,
    entries: Sequence[str],
    *,
    error: str | float = _STANDARD_ERROR,
    label: str | None = None,
    timeout: float | None = None,
    on_progress: OnProgress | None = None,
) -> Flow[DrawOutput]:
    """Publicly put the entries in a random order. The list becomes public."""
    draw = draws.list_draw("shuffle", entries, len(entries))
    return (yield from _draw(session, draw, entries, error, label, timeout, on_progress))


def check_draw(
    session: Session,
    request_id: str,
    *,
    timeout: float | None = None,
    on_progress: OnProgress | None = None,
) -> Flow[DrawOutput]:
    """Work out anybody's draw again from its signed pulses."""
    output = yield from collect(session, request_id, timeout=timeout, on_progress=on_progress)
    if not isinstance(output, DrawOutput):
        raise RefusedError(f"request {output.request_id} is not a draw", "not_a_draw")
    return output
