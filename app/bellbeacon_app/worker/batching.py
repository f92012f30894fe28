"""Chooses which waiting requests the next round serves.

The lanes (the schedule, key holders, anonymous clients) take turns to lead a round, each with its
oldest request, so none can starve another. Other requests ride along while that costs little.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, count

from bellbeacon.format.bodies import (
    MAX_BITS,
    MAX_REQUESTS,
    MAX_VERSION_2_REQUESTS,
    Anchor,
    AnchorNetwork,
    Distance,
    RequestSlice,
    Visibility,
)
from bellbeacon.format.requests.terms import MIN_PUBLIC_BITS
from bellbeacon_app.clock import as_text
from bellbeacon_app.health.estimates import expected_seconds, trials_for, within_limit
from bellbeacon_app.store.requests import Lane, Request
from bellbeacon_app.store.sources import SourceReport

_TOLERATED_GROWTH = 1.5
_UNNOTICED_SECONDS = 1.0


@dataclass(frozen=True)
class Batch:
    requests: tuple[Request, ...]
    filler: tuple[Request, ...] = ()
    """The beacon's own request, which is in no queue yet."""

    @property
    def members(self) -> tuple[Request, ...]:
        return self.requests + self.filler

    @property
    def visibility(self) -> Visibility:
        return self.requests[0].visibility

    @property
    def bits(self) -> int:
        return sum(request.bits for request in self.members)

    @property
    def error(self) -> float:
        return min(request.error for request in self.requests)

    @property
    def distance(self) -> Distance:
        """A purified round may serve trace requests, never the reverse."""
        return "trace" if all(each.distance == "trace" for each in self.requests) else "purified"

    @property
    def anchored(self) -> bool:
        return any(request.anchored for request in self.requests)

    @property
    def version(self) -> int:
        if self.distance == "trace":
            return 2
        return max(request.version_when_purified for request in self.requests)

    def filled(self) -> "Batch":
        """Anyone may ask for one bit, but that must not become the beacon's latest value."""
        missing = MIN_PUBLIC_BITS - self.bits
        if self.visibility != "public" or missing <= 0:
            return self
        filler = Request(
            lane="schedule", requester=None, bits=missing, error=self.error, distance=self.distance
        )
        return replace(self, filler=(filler,))

    def slices(self, anchor_network: AnchorNetwork | None) -> list[RequestSlice]:
        offsets = accumulate((request.bits for request in self.members), initial=0)
        return [
            RequestSlice.model_validate(
                {
                    "id": request.id,
                    "offset": offset,
                    "bits": request.bits,
                    "error": repr(request.error),
                    "label": request.label if self.visibility == "public" else None,
                    "draw": request.draw,
                    "anchor": _anchor(request, anchor_network),
                }
            )
            for request, offset in zip(self.members, offsets, strict=False)
        ]


def _anchor(request: Request, network: AnchorNetwork | None) -> Anchor | None:
    if not request.anchored:
        return None
    assert network is not None
    return Anchor(drand=network, at=None if request.at_ms is None else as_text(request.at_ms))


class Batcher:
    def __init__(self) -> None:
        self._turns = count(1)
        self._last_turn: dict[Lane, int] = {"schedule": -2, "key": -1, "anonymous": 0}

    def choose(self, waiting: Sequence[Request], report: SourceReport) -> Batch | None:
        if not waiting:
            return None
        leader, *others = sorted(
            waiting, key=lambda request: (self._last_turn[request.lane], request.serial)
        )
        batch = Batch((leader,))
        shortest = trials_for(report, leader)
        if shortest is None:
            return batch
        for request in others:
            larger = Batch((*batch.requests, request))
            if request.visibility != batch.visibility or not _fits_one_plan(larger):
                continue
            alone = trials_for(report, request) or 0
            if _cheap_enough(larger, min(shortest, alone), report):
                batch, shortest = larger, min(shortest, alone)
        return batch

    def served(self, batch: Batch) -> None:
        self._last_turn[batch.requests[0].lane] = next(self._turns)


def _fits_one_plan(batch: Batch) -> bool:
    if batch.bits > MAX_BITS:
        return False
    slices = len(batch.requests) + (batch.bits < MIN_PUBLIC_BITS)
    return slices <= (MAX_REQUESTS if batch.version == 1 else MAX_VERSION_2_REQUESTS)


def _cheap_enough(batch: Batch, shortest: int, report: SourceReport) -> bool:
    """Whether even the member that would be quickest alone waits only a little longer."""
    trials = trials_for(report, batch) or 0
    delay = expected_seconds(report, trials - shortest)
    unnoticed = delay is not None and delay <= _UNNOTICED_SECONDS
    return within_limit(report, trials) and (unnoticed or trials <= _TOLERATED_GROWTH * shortest)
