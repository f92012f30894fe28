"""Predicts when each request will have its result, by simulating the queue.

A forecast uses only plans and public trials. The evidence of a private round is never read.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from bellbeacon.format.bodies import Visibility
from bellbeacon_app.health.estimates import OPEN_ROUNDS_PER_VISIBILITY, trials_for
from bellbeacon_app.queueing import refills
from bellbeacon_app.queueing.batching import Batch, FairQueue
from bellbeacon_app.queueing.turns import Line
from bellbeacon_app.store.requests import SCHEDULE, Lane, Request
from bellbeacon_app.store.rounds import Round
from bellbeacon_app.store.sources import SourceReport

_TRIALS_EXTRACTED_PER_SECOND = 7e7
_LEAST_LEFT = 0.05
"""Even an overdue round is assumed to have this fraction of its duration left."""


class Place(NamedTuple):
    """A request's position in the queue and its predicted wait."""

    position: int
    """Its position in the order of service of its lane, counted from 1."""
    seconds: float
    """The time until its round has a result, or until the reserve serves it."""


@dataclass(frozen=True)
class QueueState:
    """A snapshot of one source's work."""

    report: SourceReport
    now_ms: int
    waiting: Sequence[Request]
    """The queued requests that this source can serve, in order of arrival."""
    started: Sequence[tuple[Round, Batch]] = ()
    """Its unfinished rounds, in order."""
    seeds_due_ms: Mapping[int, float] = field(default_factory=dict)
    """When each committed round that waits for drand should end."""


def progress_of(round_: Round) -> float | None:
    """The evidence as a share of its threshold. It is known only for a public round."""
    if round_.visibility != "public":
        return None
    share = round_.evidence_curve[-1][1] if round_.evidence_curve else 0.0
    return min(1.0, max(0.0, share))


def forecast(state: QueueState) -> Iterator[tuple[Request, Place]]:
    """Yield the unfinished requests in the order of their rounds. Stop early to save work."""
    return _Playback(state, refill_limit(state)).places()


def refill_limit(state: QueueState) -> int:
    """The largest refill that makes no waiting request miss a time that it could still meet."""
    bits = state.report.reserve.refill_bits if state.report.reserve else 0
    if bits <= refills.SMALL_REFILL_BITS or all(each.at_ms is None for each in state.waiting):
        return bits

    def late_requests(limit: int) -> int:
        margin = state.report.anchor_seconds
        return sum(
            state.now_ms + 1000 * (place.seconds + margin) > request.at_ms
            for request, place in _Playback(state, limit).places()
            if request.at_ms is not None
        )

    unavoidable = late_requests(refills.SMALL_REFILL_BITS)
    while bits > refills.SMALL_REFILL_BITS and late_requests(bits) > unavoidable:
        bits = max(bits // 16 * 8, refills.SMALL_REFILL_BITS)
    return bits


class _Playback:
    """Simulates the queue. Times are in seconds after the snapshot."""

    def __init__(self, state: QueueState, refill_limit: int) -> None:
        self._state, self._report, self._refill_limit = state, state.report, refill_limit
        self._reserve = state.report.reserve
        for_reserve = [each for each in state.waiting if refills.can_serve(state.report, each)]
        for_rounds = [each for each in state.waiting if not refills.can_serve(state.report, each)]
        self._queue = FairQueue(for_rounds, self._report.turns)
        self._reserve_line = Line(for_reserve, self._reserve.turns if self._reserve else ())
        self._remainders = list(self._reserve.remainders) if self._reserve else []
        self._drained_bits = self._demand_added_until = 0.0
        self._arrivals: dict[Visibility, float] = {"public": 0.5, "private": 0.5}
        self._source_free = 0.0
        self._results: dict[Visibility, list[float]] = defaultdict(list)
        self._positions: Counter[str] = Counter()
        self._left = {request.id for request in state.waiting}
        self._timed = [each.id for each in state.waiting if each.at_ms is not None]
        members = (request for _, batch in state.started for request in batch.requests)
        scheduled = any(each.requester == SCHEDULE for each in (*members, *state.waiting))
        self._schedule_at = None if scheduled else self._next_period(0)

    def places(self) -> Iterator[tuple[Request, Place]]:
        yield from self._serve_reserve(0)
        for round_, members in self._state.started:
            yield from self._finish(members, self._result_of_started(round_, members))
        while self._left:
            if self._schedule_at is not None and self._schedule_at <= self._source_free:
                self._schedule_at = None
                self._queue.add(self._scheduled_request())
            self._add_expected_demand()
            batch = self._queue.take_batch(self._report, self._can_start, self._refill())
            if batch is None:
                later = [
                    at for own in self._results.values() for at in own if at > self._source_free
                ]
                if not later:
                    return
                self._source_free = min(later)
                continue
            accumulating, finishing = self._durations(batch)
            self._source_free += self._report.overhead_seconds + accumulating
            yield from self._finish(batch, self._source_free + finishing)

    def _add_expected_demand(self) -> None:
        """Assume that new clients go on arriving, and emptying the reserve, as they have lately."""
        demand, seconds = self._report.demand, self._source_free - self._demand_added_until
        self._demand_added_until = self._source_free
        self._drained_bits += demand.reserve_bits * seconds
        self._arrivals["public"] += demand.public_clients * seconds
        self._arrivals["private"] += demand.private_clients * seconds
        for visibility, expected in self._arrivals.items():
            if expected >= 1:
                self._arrivals[visibility] %= 1
                lane: Lane = "key" if visibility == "private" else "anonymous"
                client = f"expected at {self._source_free}"
                self._queue.add(Request(lane=lane, requester=client, visibility=visibility))

    def _durations(self, batch: Batch) -> tuple[float, float]:
        """How long the round's trials take, and how long its result takes after them."""
        trials, rate = trials_for(self._report, batch) or 0, self._report.trial_rate
        for_drand = self._report.seed_seconds if batch.visibility == "public" else 0
        return trials / rate if rate else 0, for_drand + trials / _TRIALS_EXTRACTED_PER_SECOND

    def _result_of_started(self, round_: Round, batch: Batch) -> float:
        now_ms, (accumulating, finishing) = self._state.now_ms, self._durations(batch)
        if round_.number in self._state.seeds_due_ms:
            return max(0, self._state.seeds_due_ms[round_.number] - now_ms) / 1000
        if round_.status == "running" and round_ is self._state.started[-1][0]:
            progress = progress_of(round_)
            since_plan = (now_ms - round_.planned_ms) / 1000
            elapsed = since_plan if progress is None else progress * accumulating
            self._source_free = max(accumulating - max(0, elapsed), _LEAST_LEFT * accumulating)
        return self._source_free + finishing

    def _finish(self, batch: Batch, result_at: float) -> Iterator[tuple[Request, Place]]:
        if batch.visibility != "delayed":
            recent = self._results[batch.visibility]
            recent[:] = sorted([*recent, result_at])[-OPEN_ROUNDS_PER_VISIBILITY:]
        if batch.is_refill and self._reserve:
            self._reserve = self._reserve.model_copy(update={"primed": True})
            self._remainders.append(batch.bits)
            yield from self._serve_reserve(result_at)
        for request in batch.requests:
            if request.requester == SCHEDULE:
                created = (request.created_ms - self._state.now_ms) / 1000
                following = self._next_period(created)
                self._schedule_at = None if following is None else max(following, result_at)
            yield self._placed(request, request.lane, result_at)

    def _serve_reserve(self, at: float) -> Iterator[tuple[Request, Place]]:
        for request, _ in refills.allocate(self._reserve_line, self._remainders):
            yield self._placed(request, "reserve stock", at)

    def _placed(self, request: Request, line: str, seconds: float) -> tuple[Request, Place]:
        self._positions[line] += request.id in self._left
        self._left.discard(request.id)
        return request, Place(self._positions[line], seconds)

    def _can_start(self, request: Request) -> bool:
        recent = self._results[request.visibility]
        return len(recent) < OPEN_ROUNDS_PER_VISIBILITY or recent[0] <= self._source_free

    def _refill(self) -> Request | None:
        if self._reserve is None:
            return None
        stock = max(0, sum(self._remainders) - self._drained_bits)
        bits = refills.wanted_bits(self._reserve, stock, self._reserve_line)
        if not self._left.isdisjoint(self._timed):
            bits = min(bits, self._refill_limit)
        return refills.refill_request(self._report, bits) if bits else None

    def _next_period(self, after: float) -> float | None:
        period, now = self._report.period, self._state.now_ms / 1000
        return after + period - (now + after) % period if period else None

    def _scheduled_request(self) -> Request:
        created_ms = self._state.now_ms + round(1000 * self._source_free)
        distance = self._report.distance
        return Request(
            lane="schedule", requester=SCHEDULE, distance=distance, created_ms=created_ms
        )
