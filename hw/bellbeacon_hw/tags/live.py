"""Trials from two live time-tag streams, none of which began before arming.

After `arm`:

1. Each input is read until it is empty. Nothing up to then counts, nor does the open trial.
2. Each tagger's clock is related to the local clock by its quickest recent delivery, which is
   assumed to have taken at most `latency`. Trials count from `latency` after step 1 by both
   taggers' clocks, so a backlog in any buffer upstream is skipped too.
3. If a tagger's clock gains on the local clock meanwhile, its tags are old, and step 1 restarts.
4. If later tags prove that the first counted trial began before arming, that is a fault.
"""

import math
import time
from collections.abc import Iterator

from bellbeacon_hw.address import split_address
from bellbeacon_hw.pacing import Clock
from bellbeacon_hw.source import Block, SourceKind
from bellbeacon_hw.stream import Cause, Fault
from bellbeacon_hw.tags.joining import Joiner, Pair, block_from_pair
from bellbeacon_hw.tags.setup import Setup
from bellbeacon_hw.tags.slicing import LostCount
from bellbeacon_hw.tags.station import LiveStation

# A station this far ahead of the other is not read, which bounds memory.
_MOST_WAITING_BYTES = 1 << 24
_CLOCK_DRIFT = 1e-3


class TagFeed:
    def __init__(self, setup: Setup, latency: float, clock: Clock = time) -> None:
        for station in setup.stations.values():
            if station.input.startswith("tcp://"):
                split_address(station.input)
        self._stations = [LiveStation(name, setup, clock) for name in setup.stations]
        # Frame pulses twice the latency apart cannot be mistaken for each other.
        self._joiner = Joiner(latency, 2 * latency) if setup.framed else Joiner(math.inf)
        self._latency = latency
        self._period = setup.period_ns * 1e-9
        self._clock = clock
        # The time at which step 1 ended, and the clock offsets at that time.
        self._drained: tuple[float, list[float]] | None = None
        # When the first counted trial began, on each tagger's clock.
        self._first: list[float] | None = None
        self.arm()

    def arm(self) -> None:
        self._armed_at = self._clock.monotonic()
        self._unreported: Fault | None = None
        self._offsets_at_arming = self._offsets
        self._drain_again()

    def poll(self) -> Iterator[Block | Fault]:
        for station, lane in zip(self._stations, self._joiner.lanes, strict=True):
            pieces = station.read() if lane.waiting_bytes < _MOST_WAITING_BYTES else []
            if pieces and isinstance(pieces[0], LostCount):
                yield from self._report(pieces[0].fault)
                self._joiner.restart(lane)
                self._drain_again()
                self._offsets_at_arming = self._offsets
                pieces = pieces[1:]
            lane.extend(pieces)

        offsets = self._offsets
        if math.inf in offsets:
            return
        if math.inf in self._offsets_at_arming:
            self._offsets_at_arming = offsets
        if self._drained is None and all(station.drained for station in self._stations):
            self._drained = self._clock.monotonic(), offsets
        if self._began_before_arming():
            yield from self._report(Fault(Cause.TOO_FAST))
        for item in self._joiner.drain(offsets[0] - offsets[1]):
            if isinstance(item, Fault):
                yield from self._report(item)
            elif pair := self._fresh(item):
                simulated = any(station.simulated for station in self._stations)
                kind: SourceKind = "simulator" if simulated else "hardware"
                yield block_from_pair(pair, kind)

    def explain_silence(self) -> Fault:
        quietest = min(self._stations, key=lambda station: station.last_heard)
        if self._clock.monotonic() - quietest.last_heard > max(self._latency, 2 * self._period):
            return Fault(quietest.trouble, quietest.name)
        if self._gained_since(self._offsets_at_arming) > self._latency:
            return Fault(Cause.TOO_FAST)
        return self._unreported or Fault(Cause.BEHIND if self._joiner.joined else Cause.UNJOINED)

    def close(self) -> None:
        for station in self._stations:
            station.close()

    @property
    def _offsets(self) -> list[float]:
        return [station.offset.seconds for station in self._stations]

    def _report(self, fault: Fault) -> Iterator[Fault]:
        """A fault that comes before any trial could count is harmless, but may explain a silence.

        A later one may have removed the very trials that would have counted first. Ignoring
        it would let a device cause faults until it liked the first trials.
        """
        early = self._drained is None or self._clock.monotonic() < self._drained[0] + self._latency
        if early and self._first is None:
            self._unreported = fault
        else:
            yield fault
            self.arm()

    def _gained_since(self, offsets: list[float]) -> float:
        return max(then - now for then, now in zip(offsets, self._offsets, strict=True))

    def _drain_again(self) -> None:
        self._drained = self._first = None
        for station in self._stations:
            station.drained = False

    def _fresh(self, pair: Pair) -> Pair | None:
        """The part of `pair` that counts."""
        if self._first is not None:
            return pair
        if self._drained is None:
            return None
        drained_at, offsets_then = self._drained
        # Two periods cover the open trial and the next, whose sync may be half written.
        counts_from = drained_at + self._latency + 2 * self._period
        offsets = list(map(min, offsets_then, self._offsets))
        stale = max(
            math.ceil((counts_from - offset - run.start) / run.period)
            for run, offset in zip(pair, offsets, strict=True)
        )
        if stale >= len(pair[0]):
            return None
        alice, bob = (run.tail(max(stale, 0)) for run in pair)
        if self._gained_since(offsets_then) > self._latency / 2:
            self._drain_again()
            return None
        if abs(alice.start + offsets[0] - bob.start - offsets[1]) > self._latency:
            # The frames were matched while one stream was still working off a backlog.
            self._joiner.unjoin()
            return None
        self._first = [alice.start, bob.start]
        return alice, bob

    def _began_before_arming(self) -> bool:
        if self._first is None:
            return False
        allowance = _CLOCK_DRIFT * (self._clock.monotonic() - self._armed_at)
        began = min(
            start + offset for start, offset in zip(self._first, self._offsets, strict=True)
        )
        return began < self._armed_at - allowance
