"""Decides which waiting requests are this source's to serve now, and which it must turn down."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

from sqlalchemy import Connection

from bellbeacon_app.health import status as health_status
from bellbeacon_app.health.estimates import OPEN_ROUNDS_PER_VISIBILITY, trials_for, within_limit
from bellbeacon_app.store import requests, rounds, sources
from bellbeacon_app.store.requests import Request
from bellbeacon_app.store.sources import REFUSING_STATES, SourceReport


def _suits(report: SourceReport, request: Request) -> bool:
    certified_enough = report.kind == "hardware" or not request.require_certified
    return certified_enough and bool(report.anchors or not request.anchored)


def _can_serve(report: SourceReport, request: Request) -> bool:
    trials = trials_for(report, request)
    usable = report.state != "offline" and report.state not in REFUSING_STATES
    usable &= report.hold is None
    return usable and _suits(report, request) and within_limit(report, trials)


@dataclass(frozen=True)
class Workload:
    """One look at the database, from one source's side."""

    waiting: Sequence[Request]
    unfinished: Sequence[rounds.Round]
    others: Sequence[SourceReport]
    stranded: Collection[int] = ()
    public_must_wait: bool = False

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
        if not waiting:
            return cls(waiting, own, [])
        return cls(
            waiting,
            own,
            [status.report for status in sources.statuses(connection) if status.id != source_id],
            health_status.stranded(connection, own, [drand]),
            # A commit that is dated tomorrow would be bound, for good, to tomorrow's drand round.
            bool(drand and health_status.head_in_future(connection)),
        )

    def startable(self, report: SourceReport) -> list[Request]:
        backlog = [
            round_
            for round_ in self.unfinished
            if round_.visibility != "delayed" and round_.number not in self.stranded
        ]
        per_visibility = Counter(round_.visibility for round_ in backlog)
        return [
            request
            for request in self.waiting
            if per_visibility[request.visibility] < OPEN_ROUNDS_PER_VISIBILITY
            and not (self.public_must_wait and request.visibility == "public")
            and _suits(report, request)
            and not (self._served_elsewhere(request) and not _can_serve(report, request))
        ]

    def hopeless(self, report: SourceReport) -> list[Request]:
        """Requests wait for a source that has worked before, but not for one that never will."""
        never_worked = report.state in REFUSING_STATES and not report.rate_curve
        if report.state != "exhausted" and not never_worked:
            return []
        return [
            request
            for request in self.waiting
            if _suits(report, request) and not self._served_elsewhere(request)
        ]

    def _served_elsewhere(self, request: Request) -> bool:
        return any(_can_serve(other, request) for other in self.others)
