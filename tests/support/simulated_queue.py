"""One source and its queue in simulated time, scheduled by the worker's own rules.

Rounds last as long as the engine's estimate says, with the spread of the paper's rounds.
"""

import heapq
import itertools
import random
from dataclasses import dataclass, replace
from functools import cache
from unittest.mock import patch

from bellbeacon_app import clock
from bellbeacon_app.health.estimates import trials_for
from bellbeacon_app.queueing import refills
from bellbeacon_app.queueing.batching import FairQueue
from bellbeacon_app.queueing.demand import DemandMeter
from bellbeacon_app.queueing.forecast import QueueState, forecast
from bellbeacon_app.queueing.turns import Line
from bellbeacon_app.store.requests import SCHEDULE, Request
from bellbeacon_app.store.rounds import Round
from bellbeacon_app.store.sources import ReserveReport, SourceReport
from bellbeacon_app.worker.dispatch import Workload
from bellbeacon_engine.calibration import calibrate
from bellbeacon_engine.estimates import rate_curve
from tests.support.data import PAPER

PLANNING_SECONDS = EXTRACTION_SECONDS = 2
SPREAD = 0.12


@cache
def paper_report():
    curve = rate_curve(calibrate(PAPER["instances"][0]["calibration_counts"], 0.001), "qef")
    return SourceReport(
        state="ready", kind="simulator", rate_curve=curve, trial_rate=1e5, trial_limit=10**9
    )


@dataclass
class Outcome:
    request: Request
    estimate: float
    waited: float | None = None


class SimulatedQueue:
    def __init__(self, seed=1, capacity=262_144, **report):
        self.random = random.Random(seed)
        self.now, self.waiting, self.outcomes, self.batches = 0.0, [], {}, []
        self._report = paper_report().model_copy(
            update={"overhead_seconds": PLANNING_SECONDS, **report}
        )
        self._reserve = ReserveReport(
            capacity=capacity, refill_bits=refills.largest_refill(self._report, capacity)
        )
        self._events, self._numbers = [], itertools.count(1)
        self._started, self._seeds_due_ms, self._spans = {}, {}, {}
        self._meter, self._served_bits = DemandMeter(0), 0
        self._source_busy, self._served_period = False, None
        if self._report.period:
            self.every(self._report.period, self._schedule)

    @property
    def report(self):
        reserve = self._reserve if self._reserve.capacity else None
        return self._report.model_copy(update={"reserve": reserve})

    def at(self, time, action):
        heapq.heappush(self._events, (time, next(self._numbers), action))

    def every(self, seconds, action, poisson=False):
        def again():
            action()
            self.every(seconds, action, poisson)

        self.at(self.now + (self.random.expovariate(1 / seconds) if poisson else seconds), again)

    def create_key(self):
        self._change_reserve(active=True)

    def submit(self, requester, lane="anonymous", estimated=True, **fields):
        """Returns the outcome, or None if the client has its 64 unfinished requests."""
        if [each.requester for each in self.waiting].count(requester) >= 64:
            return None
        when = {"serial": next(self._numbers), "created_ms": self._now_ms()}
        request = Request(lane=lane, requester=requester, **when, **fields)
        self.waiting.append(request)
        estimate = 0
        if estimated:
            estimate = next(at.seconds for each, at in forecast(self._state()) if each is request)
        self.outcomes[request.id] = Outcome(request, max(estimate, 0.001))
        return self.outcomes[request.id]

    def run(self, seconds):
        self.at(end := self.now + seconds, lambda: None)
        with patch.object(clock, "now_ms", self._now_ms):
            while self.now < end:
                self._serve_reserve()
                self._start_round()
                self.now, _, action = heapq.heappop(self._events)
                action()

    def _now_ms(self):
        return round(1000 * self.now)

    def _change_reserve(self, **fields):
        self._reserve = self._reserve.model_copy(update=fields)

    def _state(self):
        started = []
        for round_, batch in self._started.values():
            begin, end = self._spans[round_.number]
            share = (self.now - begin) / (end - begin)
            started.append((replace(round_, evidence_curve=[(0, share)]), batch))
        return QueueState(self.report, self._now_ms(), self.waiting, started, self._seeds_due_ms)

    def _schedule(self):
        running = (each for _, batch in self._started.values() for each in batch.requests)
        period = self.now // self._report.period
        to_come = any(each.requester == SCHEDULE for each in (*self.waiting, *running))
        if period != self._served_period and not to_come:
            self._served_period = period
            self.submit(SCHEDULE, "schedule")

    def _finish(self, request):
        if outcome := self.outcomes.get(request.id):
            outcome.waited = self.now - request.created_ms / 1000

    def _serve_reserve(self):
        report = self.report
        waiting = [each for each in self.waiting if refills.can_serve(report, each)]
        line, remainders = Line(waiting, self._reserve.turns), list(self._reserve.remainders)
        if served := [request for request, _ in refills.allocate(line, remainders)]:
            self._change_reserve(remainders=list(filter(None, remainders)), turns=line.order)
        for request in served:
            self.waiting.remove(request)
            self._served_bits += request.bits
            self._finish(request)

    def _start_round(self):
        if self._source_busy:
            return
        report = self.report
        workload = Workload(self.waiting, [round_ for round_, _ in self._started.values()], [])
        bits = workload.refill_bits(report)
        waiting = workload.for_rounds(report)
        queue = FairQueue(waiting, report.turns)
        refill = refills.refill_request(report, bits) if bits else None
        if (batch := queue.take_batch(report, workload.start_rule(), refill)) is None:
            return
        self._meter.note_round(self.now, waiting, batch, self._served_bits)
        news = {"turns": queue.turns, "demand": self._meter.demand}
        self._report = self._report.model_copy(update=news)
        self.waiting = [each for each in self.waiting if each not in batch.requests]
        self.batches.append(batch)
        number, begin = len(self.batches), self.now + PLANNING_SECONDS
        seconds = trials_for(report, batch) / report.trial_rate * self.random.gauss(1, SPREAD)
        terms = "running", batch.visibility, "sim", "simulator", batch.bits, round(1000 * begin)
        round_ = Round(number, *terms, None, 0, None, None, None, 0, [], batch.error)
        self._started[number], self._spans[number] = (round_, batch), (begin, begin + seconds)
        self._source_busy = True
        if batch.is_refill:
            self._change_reserve(primed=True, pending=self._reserve.pending | {number: batch.bits})
        self.at(begin + seconds, lambda: self._end_trials(round_, batch))

    def _end_trials(self, round_, batch):
        self._source_busy, result_at = False, self.now + EXTRACTION_SECONDS
        if batch.visibility == "public":
            result_at += self._report.seed_seconds
            self._started[round_.number] = replace(round_, status="committed"), batch
            self._seeds_due_ms[round_.number] = 1000 * result_at
        self.at(result_at, lambda: self._publish(round_.number, batch))

    def _publish(self, number, batch):
        del self._started[number]
        self._seeds_due_ms.pop(number, None)
        if batch.is_refill:
            pending = {n: bits for n, bits in self._reserve.pending.items() if n != number}
            self._change_reserve(
                pending=pending, remainders=[*self._reserve.remainders, batch.bits]
            )
        for request in batch.requests:
            self._finish(request)
        if self._report.period:
            self._schedule()
