"""The accumulation stage: reads trials until the evidence reaches its threshold, or fails to."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from bellbeacon.format.bodies import Plan
from bellbeacon.format.pulse import Pulse
from bellbeacon_app.settings import Settings
from bellbeacon_engine.accumulation import Accumulator
from bellbeacon_engine.planning import RoundPlan
from bellbeacon_engine.record import RecordWriter
from bellbeacon_hw.source import Block, Source, SourceError

if TYPE_CHECKING:
    # `replay` uses this module too, and should not wait for a database library to load.
    from bellbeacon_app.store.rounds import EvidenceCurve

LARGEST_READ = 1 << 20
_READ_SECONDS = 0.1
_READS_PER_ROUND = 64
_ALLOWED_DROPS = 10


class RoundInterrupted(Exception):
    """The worker must abort the round. The message is published."""


class TrialCapReached(Exception):
    """The evidence did not reach its threshold. The message is published."""


@dataclass(frozen=True)
class Accumulated:
    record: bytes = field(repr=False)
    trials: int = field(repr=False)
    counts: Sequence[int] = field(repr=False)
    curve: "EvidenceCurve"


@dataclass
class ProgressReporter:
    """Records the evidence curve that a public round shows while it runs."""

    round: int
    plan: RoundPlan
    observe: Callable[[list[int]], None]
    curve: "EvidenceCurve" = field(default_factory=list)
    _counts: list[int] = field(default_factory=lambda: [0] * 16)

    def advance(self, accumulator: Accumulator) -> None:
        self.observe([new - old for new, old in zip(accumulator.counts, self._counts, strict=True)])
        self._counts = list(accumulator.counts)
        last = self.curve[-1][0] if self.curve else 0
        step = self.plan.expected_trials // _READS_PER_ROUND
        if accumulator.finished or accumulator.trials - last >= step:
            share = round(accumulator.evidence / self.plan.evidence_threshold, 4)
            self.curve = [*self.curve, (accumulator.trials, share)]


def accumulate_evidence(
    source: Source,
    planned: Pulse,
    plan: RoundPlan,
    *,
    progress: ProgressReporter | None,
    settings: Settings,
    check_interruption: Callable[[], None],
    screen: Callable[[Block], None],
) -> Accumulated:
    """Raises TrialCapReached, SourceError, or whatever `check_interruption` or `screen` raises."""
    kind = planned.body_as(Plan).source.kind
    accumulator = Accumulator(plan.weights, plan.evidence_threshold, plan.max_trials)
    record = RecordWriter()
    # The rest of the last block is discarded, so keep blocks small relative to the round.
    limit = min(LARGEST_READ, max(64, int(plan.expected_trials) // _READS_PER_ROUND))
    timeout, dropped = settings.source_timeout, 0
    source.arm(bytes.fromhex(planned.hash))
    last_trial = time.monotonic()
    while not accumulator.finished:
        check_interruption()
        block = source.read(limit, _READ_SECONDS)
        if block is not None:
            if block.kind != kind:
                raise SourceError(f"the source changed from {kind} to {block.kind}")
            screen(block)
            dropped += block.dropped
            trials = accumulator.trials + len(block.cells)
            if dropped > _ALLOWED_DROPS + settings.dropped_share * trials:
                raise SourceError(
                    "too many trials were dropped for an invalid setting: a round allows "
                    f"{_ALLOWED_DROPS} and a share of {settings.dropped_share:g}"
                )
        if block is None or not len(block.cells):
            if time.monotonic() - last_trial > timeout:
                raise SourceError(f"the source went silent: no trials for {timeout:g} s")
            continue
        record.append(block.cells[: accumulator.feed(block.cells)])
        if progress:
            progress.advance(accumulator)
        last_trial = time.monotonic()
    if not accumulator.succeeded:
        raise TrialCapReached(
            f"the evidence did not reach its threshold within the cap of {plan.max_trials:,} "
            "trials: the source showed too little Bell violation"
        )
    return Accumulated(
        record.finish(), accumulator.trials, accumulator.counts, progress.curve if progress else []
    )
