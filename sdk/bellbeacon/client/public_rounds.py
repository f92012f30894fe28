"""Reading public rounds: the latest, by number, by time, and each as it comes."""

import operator
from datetime import datetime
from typing import Any

from bellbeacon.client import io_steps
from bellbeacon.client.io_steps import Deadline, Flow, Value, within
from bellbeacon.client.outputs import Output, Unsigned
from bellbeacon.client.round_outputs import (
    Strength,
    check_fresh,
    check_max_age,
    warn_if_before,
    whole_output,
)
from bellbeacon.client.session import Session, document
from bellbeacon.errors import (
    RefusedError,
    VerificationError,
)
from bellbeacon.fetch.transport import Reply
from bellbeacon.format.bodies import Result
from bellbeacon.format.chain.rounds import RoundPulses
from bellbeacon.format.pulse import Pulse, format_time
from bellbeacon.format.requests.terms import MIN_PUBLIC_BITS, STANDARD_ERROR_TEXT
from bellbeacon.format.resumable_errors import NotReadyError
from bellbeacon.format.strict_json import validated
from bellbeacon.times import When, parse_time

_POLL_INTERVAL = 1
_ROUNDS_PER_PAGE = 20
_ANY_STRENGTH = Strength.read(None, None).query


class _RoundPage(Unsigned):
    rounds: list[Any]


def _is_not_yet(reply: Reply) -> bool:
    return reply.status == 404 and reply.problem.get("code") == "not_yet"


def _latest_round(session: Session, query: dict[str, Any]) -> Flow[RoundPulses | None]:
    yield from session.keys()
    reply = yield from session.send("/v1/rounds/latest", params=query)
    if _is_not_yet(reply):
        return None
    round = yield from session.verified_round(document(reply), None)
    if round.planned.visibility != "public" or round.result is None:
        raise VerificationError(f"round {round.planned.round} is not a finished public round")
    return round


def latest(
    session: Session,
    *,
    max_age: float | None = None,
    min_bits: int | None = MIN_PUBLIC_BITS,
    max_error: str | float | None = STANDARD_ERROR_TEXT,
) -> Flow[Output]:
    """Fetch and verify the last public round that is strong enough.

    Args:
        max_age: The most seconds since the round was planned.
        min_bits, max_error: Weaker rounds are skipped, since anyone may ask for one. None sets
            no limit.

    Returns:
        An `Output` with all the round's bits. They are public, so never use them as a secret.

    Raises:
        NotReadyError: There is no such round yet.
        StaleError: The round is older than `max_age`.
        VerificationError: The beacon's data failed a check.
    """
    check_max_age(max_age)
    strength = Strength.read(min_bits, max_error)
    round = yield from _latest_round(session, strength.query)
    if round is None:
        raise NotReadyError(f"the beacon has not finished a public round of {strength} yet")
    if not strength.met_by(round):
        raise VerificationError(f"round {round.planned.round} is weaker than was asked for")
    output = yield from whole_output(session, round)
    check_fresh(output, max_age)
    return output


def _retry_deadline(deadline: Deadline) -> Deadline | None:
    """A call that does not wait still gets the ordinary retries."""
    return deadline if deadline.left else None


def _bounded(deadline: Deadline, flow: Flow[Value]) -> Flow[Value]:
    return within(deadline, flow) if deadline.seconds else flow


def _ended_round(session: Session, number: int, deadline: Deadline) -> Flow[RoundPulses]:
    yield from session.keys()
    while True:
        reply = yield from session.send(f"/v1/rounds/{number}", until=_retry_deadline(deadline))
        if not _is_not_yet(reply):
            round = yield from session.verified_round(document(reply), number)
            if round.end:
                return round
        if not deadline.left:
            raise NotReadyError(
                f"round {number} has not {'begun' if _is_not_yet(reply) else 'ended'} yet"
            )
        yield from deadline.pause(reply.retry_after or _POLL_INTERVAL)


def round_by_number(session: Session, number: int, *, timeout: float | None = 0) -> Flow[Output]:
    """Fetch and verify one public round.

    Args:
        number: The round's number, from 1.
        timeout: The most seconds to wait for it to end. None waits without limit.

    Returns:
        An `Output` with all the round's bits.

    Raises:
        NotReadyError: The round has not ended.
        FailedError: It was aborted.
        RefusedError: It is private.
        VerificationError: The beacon's data failed a check.
    """
    if (number := operator.index(number)) < 1:
        raise ValueError("rounds count from 1")
    deadline = Deadline(timeout)
    round = yield from _bounded(deadline, _ended_round(session, number, deadline))
    if round.planned.visibility == "private":
        raise RefusedError(f"round {number} is private", "private_round")
    return (yield from _bounded(deadline, whole_output(session, round)))


def _round_page(session: Session, deadline: Deadline, **query: Any) -> Flow[list[Any]]:
    """The rounds that match, in rising order, as soon as there is one."""
    while True:
        params = {**query, "order": "asc"}
        stated = yield from session.get(
            "/v1/rounds", params=params, until=_retry_deadline(deadline)
        )
        if rounds := validated(_RoundPage, stated, "the list of rounds").rounds:
            return rounds
        if not deadline.left:
            raise NotReadyError("no public round has been planned at or after that time yet")
        yield from deadline.pause(_POLL_INTERVAL)


def round_at(
    session: Session,
    time: When,
    *,
    timeout: float | None = 0,
    min_bits: int | None = MIN_PUBLIC_BITS,
    max_error: str | float | None = STANDARD_ERROR_TEXT,
) -> Flow[Output]:
    """Fetch and verify the first public round that was planned at or after a time.

    The rounds before it are checked too, so the beacon cannot choose among later rounds.

    Args:
        time: A datetime or text, with a zone, or Unix seconds.
        timeout: The most seconds to wait for the round. None waits without limit.
        min_bits, max_error: As for `latest`.

    Returns:
        An `Output` with all the round's bits.

    Raises:
        NotReadyError: There is no such round yet, or it has not ended.
        FailedError: It was aborted.
        VerificationError: The beacon's data failed a check.
    """
    time, strength = parse_time(time), Strength.read(min_bits, max_error)
    deadline = Deadline(timeout)
    return (yield from _bounded(deadline, _first_round_from(session, time, strength, deadline)))


def _first_round_from(
    session: Session, time: datetime, strength: Strength, deadline: Deadline
) -> Flow[Output]:
    yield from session.keys()
    since = format_time(time)
    page = yield from _round_page(session, deadline, since=since, limit=1)
    round = yield from session.verified_round(page.pop(0), None)
    number = round.planned.round
    skipped = number > 1 and (yield from session.fetch_round(number - 1)).plan.time >= time
    if skipped or round.plan.time < time:
        raise VerificationError(f"round {number} is not the first one planned at or after {since}")
    while not strength.met_by(round):
        number += 1
        if not page:
            page = yield from _round_page(session, deadline, start=number, limit=_ROUNDS_PER_PAGE)
        round = yield from session.verified_round(page.pop(0), number)
    if round.end is None:
        round = yield from _ended_round(session, number, deadline)
    return (yield from whole_output(session, round))


def _watch_start(session: Session, after: int | None) -> Flow[tuple[int, Pulse]]:
    """The round to start after, and its last pulse."""
    keys = yield from session.keys()
    round = None
    if after is None:
        round = yield from _latest_round(session, _ANY_STRENGTH)
    elif after:
        round = yield from _ended_round(session, after, Deadline(0))
    return (round.planned.round, round.pulses[-1]) if round else (0, keys.pulses[0])


def watch(
    session: Session,
    *,
    after: int | None = None,
    timeout: float | None = None,
    max_age: float | None = None,
    min_bits: int | None = MIN_PUBLIC_BITS,
    max_error: str | float | None = STANDARD_ERROR_TEXT,
) -> Flow[None]:
    """Yield each public round once, verified, in the order of their results. Outages are retried.

    Args:
        after: Start after the end of this round. 0 is the start of the chain, and None is now.
            Rounds overlap, so to resume, give the last round that was yielded, not the highest.
        timeout: The most seconds to wait for each round. None waits without limit.
        max_age, min_bits, max_error: As for `latest`.

    Yields:
        An `Output` for each round.

    Raises:
        NotReadyError: No round came within `timeout`.
        StaleError: A round is older than `max_age`.
        VerificationError: The beacon's data failed a check, or the chain has forked.
    """
    if after is not None and (after := operator.index(after)) < 0:
        raise ValueError("rounds count from 1; 0 is the start of the chain")
    check_max_age(max_age)
    deadline, strength = Deadline(timeout), Strength.read(min_bits, max_error)
    yield from _bounded(deadline, _each_round(session, after, deadline, max_age, strength))


def _each_round(
    session: Session,
    after: int | None,
    deadline: Deadline,
    max_age: float | None,
    strength: Strength,
) -> Flow[None]:
    began = io_steps.now() if after is None else None
    # The place is a pulse, not a round number: rounds end out of order, and links expose any gap.
    after, last = yield from _watch_start(session, after)
    quiet = Deadline(0)
    while True:
        page = yield from session.pulses_from(last.index + 1, deadline)
        for envelope in page:
            last = yield from session.verified_successor(envelope, last, deadline)
            if not isinstance(last.body, Result):
                continue
            round = yield from session.fetch_round(last.body.round, deadline)
            if round.end != last:
                raise VerificationError(f"round {last.body.round} lacks the chain's result for it")
            after = last.body.round
            if strength.met_by(round):
                output = yield from whole_output(session, round)
                check_fresh(output, max_age)
                if began:
                    output = warn_if_before(output, output.finished_at, began, "this watch began")
                yield output
                deadline.restart()
                quiet = Deadline(0)
        if page:
            continue
        if not deadline.left:
            raise NotReadyError(f"no public round came within {deadline.seconds:g} seconds")
        # Only a wake-up. `quiet` keeps a server that answers it at once from being hammered.
        yield from deadline.pause(quiet.left)
        quiet = Deadline(_POLL_INTERVAL)
        yield from session.send(
            "/v1/rounds/next",
            params={"after": after, **_ANY_STRENGTH},
            wait=deadline.poll,
            until=deadline,
        )
