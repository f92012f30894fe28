"""Decides what this source's next round is, and which requests the source must refuse."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

from sqlalchemy import Connection

from bellbeacon_app import clock
from bellbeacon_app.health import status as health_status
from bellbeacon_app.health.estimates import OPEN_ROUNDS_PER_VISIBILITY, trials_for, within_limit
from bellbeacon_app.queueing import refills
from bellbeacon_app.queueing.batching import is_right_kind
from bellbeacon_app.queueing.forecast import QueueState, refill_limit
from bellbeacon_app.store import api_keys, requests, rounds, sources
from bellbeacon_app.store.requests import Request
from bellbeacon_app.store.sources import REFUSING_STATES, SourceReport


def _can_serve(report: SourceReport, request: Request) -> bool:
    trials = trials_for(report, request)
    usable = report.state != "offline" and report.state not in REFUSING_STATES
    usable &= report.hold is None
    return usable and is_right_kind(report, request) and within_limit(report, trials)


@dataclass(frozen=True)
class Workload:
    """A snapshot of the queue, as one source sees it."""

    waiting: Sequence[Request]
    unfinished: Sequence[rounds.Round]
    others: Sequence[SourceReport]
    stranded: Collection[int] = ()
    public_must_wait: bool = False
    has_api_key: bool = False

    @classmethod
    def read(
        cls,
        connection: Connection,
        source_id: str,
        allowed: Callable[[Request], bool],
        drand: str | None,
    ) -> "Workload":
        waiting = list(filter(allowed, requests.waiting(connection)))
        own = [round_ for round_ in rounds.unfinished(connection) if round_.source_id == source_id]
        has_api_key = api_keys.any_active(connection)
        if not waiting:
            return cls(waiting, own, [], has_api_key=has_api_key)
        return cls(
            waiting,
            own,
            [status.report for status in sources.statuses(connection) if status.id != source_id],
            health_status.stranded(connection, own, [drand]),
            # A commit with a future time would be bound permanently to a future drand round.
            bool(drand and health_status.head_in_future(connection)),
            has_api_key,
        )

    def for_rounds(self, report: SourceReport) -> list[Request]:
        """The waiting requests that this source should serve with a round, not from a reserve."""
        return [
            request
            for request in self.waiting
            if is_right_kind(report, request)
            and not refills.waits_for_reserve([report, *self.others], request)
            and not (self._served_elsewhere(request) and not _can_serve(report, request))
        ]

    def start_rule(self) -> Callable[[Request], bool]:
        """Return a predicate that says whether a round for a request may start now."""
        open_rounds: Counter[str] = Counter(
            round_.visibility
            for round_ in self.unfinished
            if round_.visibility != "delayed" and round_.number not in self.stranded
        )
        return lambda request: (
            open_rounds[request.visibility] < OPEN_ROUNDS_PER_VISIBILITY
            and not (self.public_must_wait and request.visibility == "public")
        )

    def refill_bits(self, report: SourceReport) -> int:
        """The size of the refill that is due, or 0."""
        if report.reserve is None:
            return 0
        for_reserve = [each for each in self.waiting if refills.can_serve(report, each)]
        bits = refills.due_bits(report.reserve, for_reserve)
        state = QueueState(report, clock.now_ms(), [*self.for_rounds(report), *for_reserve])
        return bits and min(bits, refill_limit(state))

    def hopeless(self, report: SourceReport) -> list[Request]:
        """The requests to fail, because this source is exhausted or has never worked.

        Requests keep waiting if the source has worked before, or if another source or the reserve
        can serve them.
        """
        never_worked = report.state in REFUSING_STATES and not report.rate_curve
        if report.state != "exhausted" and not never_worked:
            return []
        return [
            request
            for request in self.waiting
            if is_right_kind(report, request)
            and not self._served_elsewhere(request)
            and not refills.has_in_stock(report, request)
        ]

    def _served_elsewhere(self, request: Request) -> bool:
        return any(_can_serve(other, request) for other in self.others)
