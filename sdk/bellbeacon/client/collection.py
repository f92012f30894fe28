"""Waiting for a request, then taking its bits from the signed pulses or the signed receipt."""

from dataclasses import replace

from bellbeacon.client.draws.beacon_loader import BeaconLoader
from bellbeacon.client.draws.query import OnProgress, RequestQuery, SavePath
from bellbeacon.client.draws.result_check import ResultCheck
from bellbeacon.client.draws.sighting_recorder import make_way_for_link
from bellbeacon.client.io_steps import Deadline, Flow, within
from bellbeacon.client.outputs import Output, stated_progress
from bellbeacon.client.private_bits import receipt_in
from bellbeacon.client.round_outputs import unanchored_output, warn_if_before
from bellbeacon.client.session import LONGEST_OUTAGE, Session
from bellbeacon.client.status_response import StatusResponse, read_status
from bellbeacon.errors import (
    FailedError,
    RefusedError,
    TransportError,
    VerificationError,
)
from bellbeacon.format.chain.rounds import RoundPulses
from bellbeacon.format.evidence import Evidence
from bellbeacon.format.receipt_checks import fresh_bits, reserve_bits, reserve_error
from bellbeacon.format.resumable_errors import NotReadyError, NotWitnessedError
from bellbeacon.format.ticket import Sighting, Ticket, joined
from bellbeacon.format.verdict import check_terms
from bellbeacon.times import When

_PROGRESS_INTERVAL = 0.5


def collect(
    session: Session,
    ticket: Ticket | str,
    *,
    timeout: float | None = None,
    on_progress: OnProgress | None = None,
    save: SavePath | None = None,
    announced: When | None = None,
) -> Flow[Output]:
    """Wait for an earlier request or draw, and verify it.

    Args:
        ticket: The ticket from `submit` or from a `NotReadyError`, or the request's link or id.
            Without a ticket, the plan is compared with what was asked for only if the client
            remembers that, and sealed bits cannot be decrypted.
        timeout: The most seconds to wait. None waits without limit, and 0 looks once.
        on_progress: Called with a `Progress` about twice a second.
        save: The path of a new file in which to save a public request, for `check_saved`.
        announced: When the pinned link reached you. If that was in time, the value is fair.

    Returns:
        An `Output`, or a `DrawOutput` if the request was a draw.

    Raises:
        The same errors as `request`.
    """
    query = RequestQuery.read(ticket, Deadline(timeout), on_progress, save, announced)
    return (yield from Collection(session, query).run())


def _retry_deadline(deadline: Deadline) -> Deadline | None:
    return Deadline(min(deadline.left, LONGEST_OUTAGE)) if deadline.left else None


class Collection:
    def __init__(
        self,
        session: Session,
        query: RequestQuery,
        saved: Evidence | None = None,
        accepted: StatusResponse | None = None,
    ) -> None:
        """`saved` is a file's account of the request, which the beacon's must agree with.

        `accepted` is the response to the request itself, which may already be the last one.
        """
        self._accepted = accepted
        self._session, self._query, self._saved = session, query, saved
        self._id = query.request_id
        self._check: ResultCheck | None = None

    def run(self) -> Flow[Output]:
        warnings = make_way_for_link(self._session.state, self._query)
        try:
            output = yield from within(self._query.deadline, self._output())
        except (TransportError, RefusedError) as error:
            held = self._check and self._check.link
            if isinstance(error, RefusedError) and error.retry_after is None and not held:
                raise
            message = f"request {self._id} is not collected: {error}"
            raise NotReadyError(message, *self._resume_with()) from None
        except NotWitnessedError as error:
            raise NotWitnessedError(f"request {self._id}: {error}", *self._resume_with()) from None
        output = replace(output, warnings=(*warnings, *output.warnings))
        ticket = self._query.ticket
        if ticket and ticket.submitted_at and output.fresh:
            return warn_if_before(
                output, output.planned_at, ticket.submitted_at, "it was asked for"
            )
        return output

    def _seen(self, chain: str) -> Sighting | None:
        """The client's state may lack the time that a ticket has."""
        ticket, seen = self._query.ticket, self._session.state.recall(chain, self._id).seen
        return joined(ticket.seen, seen, self._id) if ticket and seen else seen

    def _resume_with(self) -> tuple[Ticket | None, str | None]:
        """The ticket with all that has been seen, and the link that admits no other result."""
        ticket, pin = self._query.ticket, self._query.pin
        if ticket and (seen := self._seen(ticket.chain)):
            ticket = ticket.model_copy(update={"seen": seen})
        pin = pin or (ticket.pin if ticket else None)
        pages = "draws" if ticket and ticket.draw else "requests"
        given = f"{self._session.url}/{pages}/{self._id}/{pin}" if pin else None
        return ticket, (self._check and self._check.link) or given

    def _recalled_ticket(self, chain: str) -> Ticket | None:
        """The caller's ticket, or else the one that the client remembers."""
        state, ticket = self._session.state, self._query.ticket
        if ticket and ticket.chain != chain:
            raise VerificationError(f"the ticket is for chain {ticket.chain}, not {chain}")
        if ticket:
            state.note_ticket(ticket)
        else:
            self._query = replace(self._query, ticket=state.recall(chain, self._id).ticket)
        return self._query.ticket

    def _output(self) -> Flow[Output]:
        session = self._session
        keys = yield from session.keys(pinned=bool(self._query.pin or self._query.ticket))
        ticket = self._recalled_ticket(keys.chain)
        answer, named = yield from self._final_status(keys.chain)
        # From here the pulses decide, so a server cannot pass off an unwelcome result as a failure.
        round = session.known_refill(named.round) or (yield from session.fetch_round(named.round))
        in_plan = any(each.id == self._id for each in round.planned.requests)
        if ticket and not ticket.fresh and not in_plan:
            return (yield from self._from_reserve(answer, ticket, round))
        if not (ticket or in_plan) and round.planned.visibility == "private":
            raise VerificationError(
                f"the plan of round {named.round} lacks request {self._id}. Bits from the reserve "
                "can be verified only with their ticket"
            )
        evidence = Evidence(keys, round, self._id)
        if round.end is None:
            if ticket:
                check_terms(evidence, ticket)
            raise TransportError(f"round {named.round} has not ended")
        loader = BeaconLoader(evidence, session, answer)
        self._check = ResultCheck(loader, self._query, session.requirements, session.state)
        if self._saved:
            self._check.compare_with_file(self._saved, session.url)
        self._check.hold()
        if round.result:
            return (yield from self._check.finish())
        if self._query.save is not None:
            raise ValueError("private bits cannot be saved for others to check")
        bits = fresh_bits(receipt_in(answer, ticket), keys, round, evidence.request)
        return (yield from unanchored_output(session, round, bits, evidence.request))

    def _from_reserve(
        self, answer: StatusResponse, ticket: Ticket, round: RoundPulses
    ) -> Flow[Output]:
        if self._query.save is not None or self._query.pin:
            raise ValueError("private bits cannot be saved or linked for others to check")
        session, signed = self._session, receipt_in(answer, ticket)
        bits = yield from session.checked(lambda keys: reserve_bits(signed, keys, round, ticket))
        session.remember_refill(round)
        output = yield from unanchored_output(session, round, bits, None)
        error = reserve_error(round)
        return replace(output, fresh=False, bits=ticket.bits, error=error, request_id=ticket.id)

    def _final_status(self, chain: str) -> Flow[tuple[StatusResponse, Sighting]]:
        session, query, deadline = self._session, self._query, self._query.deadline
        if self._accepted and self._accepted.has_ended and (named := self._seen(chain)):
            return self._accepted, named
        while True:
            quiet = Deadline(_PROGRESS_INTERVAL)
            stated = yield from session.get(
                f"/v1/requests/{self._id}",
                headers=session.authorization,
                params={"until": "result"},
                wait=min(deadline.poll, _PROGRESS_INTERVAL) if query.on_progress else deadline.poll,
                until=_retry_deadline(deadline),
            )
            answer = read_status(session, stated, self._id)
            named = self._seen(chain)
            if query.on_progress:
                query.on_progress(stated_progress(stated, named))
            if answer.has_ended:
                break
            if not deadline.left:
                raise TransportError(f"it is still {answer.status}{answer.cause}")
            yield from deadline.pause(quiet.left)
        if named:
            return answer, named
        if answer.status not in ("failed", "cancelled"):
            raise VerificationError(f"request {answer.id} is said to be done, but has no round")
        if query.pin:
            raise VerificationError(
                "the link's pin names a signed result, which the beacon denies having"
            )
        ended = "failed" if answer.status == "failed" else "was cancelled"
        raise FailedError(
            f"the beacon says, unsigned, that request {answer.id} {ended}{answer.cause}"
        )
