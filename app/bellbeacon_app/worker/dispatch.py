"""Decides which waiting requests are this source's to serve now, and which it must turn down."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from sqlalchemy import Connection

from bellbeacon_app.forecast import trials_for, within_limit
from bellbeacon_app.store import chain_format, requests, rounds, sources
from bellbeacon_app.store.requests import Request
from bellbeacon_app.store.sources import REFUSING_STATES, SourceReport
from bellbeacon_app.worker.batching import MAX_BATCH_BITS

_UNFINISHED_PER_VISIBILITY = 2


def _suits(report: SourceReport, request: Request) -> bool:
    certified_enough = report.kind == "hardware" or not request.require_certified
    return certified_enough and bool(report.anchors or not request.anchored)


def _can_serve(report: SourceReport, request: Request) -> bool:
    trials = trials_for(report, request)
    usable = report.state != "offline" and report.state not in REFUSING_STATES
    return usable and _suits(report, request) and within_limit(report, trials)


@dataclass(frozen=True)
class Workload:
    """One look at the database, from one source's side."""

    waiting: Sequence[Request]
    unfinished: Sequence[rounds.Round]
    others: Sequence[SourceReport]
    format: int = chain_format.NEWEST

    @classmethod
    def read(
        cls, connection: Connection, source_id: str, allowed: Callable[[Request], bool]
    ) -> "Workload":
        waiting = list(filter(allowed, requests.waiting(connection)))
        statuses = sources.statuses(connection) if waiting else []
        return cls(
            waiting,
            [round_ for round_ in rounds.unfinished(connection) if round_.source_id == source_id],
            [status.report for status in statuses if status.id != source_id],
            chain_format.allowed(connection) if waiting else chain_format.NEWEST,
        )

    def startable(self, report: SourceReport) -> list[Request]:
        """Extraction and drand set the pace: rounds must not pile up behind them."""
        backlog = [round_ for round_ in self.unfinished if round_.visibility != "delayed"]
        per_visibility = Counter(round_.visibility for round_ in backlog)
        extracting_large = any(round_.bits > MAX_BATCH_BITS for round_ in backlog)
        return [
            request
            for request in self.waiting
            if per_visibility[request.visibility] < _UNFINISHED_PER_VISIBILITY
            and not (extracting_large and request.bits > MAX_BATCH_BITS)
            and request.version <= self.format
            and _suits(report, request)
            and not (self._served_elsewhere(request) and not _can_serve(report, request))
        ]

    def forbidden(self) -> list[Request]:
        """Those that were let in before the operator went back to an older format."""
        return [request for request in self.waiting if request.version > self.format]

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
