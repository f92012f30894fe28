"""Chooses which waiting requests the next round serves.

Requests wait in lanes, one for each class of requester. Round-robin over the lanes, and over the
clients within a lane, picks the round's first request, the leader. Other requests join its round if
that makes it only a little longer.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import NamedTuple, get_args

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
from bellbeacon_app.health.estimates import trials_for, within_limit
from bellbeacon_app.queueing.turns import Line
from bellbeacon_app.store.requests import Lane, Request
from bellbeacon_app.store.sources import SourceReport

_TOLERATED_GROWTH = 1.5
_UNNOTICED_SECONDS = 1.0
_MISFITS_PER_LANE = 16
"""The search of a lane stops after this many requests that cannot join, to keep forecasts cheap."""


@dataclass(frozen=True)
class Batch:
    """The requests that one round serves."""

    requests: tuple[Request, ...]
    filler: tuple[Request, ...] = ()
    """The beacon's own request that brings a public round up to its minimum size."""

    @property
    def members(self) -> tuple[Request, ...]:
        return self.requests + self.filler

    @property
    def is_refill(self) -> bool:
        return self.requests[0].lane == "reserve"

    @property
    def queued(self) -> tuple[Request, ...]:
        """The members that are already in the database. Refills and fillers are stored later."""
        return () if self.is_refill else self.requests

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

    def filled(self) -> "Batch":
        """Add a filler to a small public round, so that the beacon's latest value is never tiny."""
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


def is_right_kind(report: SourceReport, request: Request) -> bool:
    """Whether the source is hardware and has drand, as far as the request needs either."""
    certified_enough = report.kind == "hardware" or not request.require_certified
    return certified_enough and bool(report.anchors or not request.anchored)


class _Totals(NamedTuple):
    """The terms of a batch while it grows, kept as running totals."""

    bits: int
    error: float
    visibility: Visibility
    distance: Distance
    anchored: bool
    version_when_purified: int
    requests: int

    @classmethod
    def of(cls, request: Request) -> "_Totals":
        terms = request.bits, request.error, request.visibility, request.distance, request.anchored
        return cls(*terms, request.version_when_purified, 1)

    def plus(self, request: Request) -> "_Totals":
        return _Totals(
            self.bits + request.bits,
            min(self.error, request.error),
            self.visibility,
            request.distance if self.distance == "trace" else "purified",
            self.anchored or request.anchored,
            max(self.version_when_purified, request.version_when_purified),
            self.requests + 1,
        )

    @property
    def fits_one_plan(self) -> bool:
        version_1 = self.distance == "purified" and self.version_when_purified == 1
        slices = self.requests + (self.bits < MIN_PUBLIC_BITS)
        most = MAX_REQUESTS if version_1 else MAX_VERSION_2_REQUESTS
        return self.bits <= MAX_BITS and slices <= most


class FairQueue:
    """The requests that wait for a round. Pass an earlier queue's `turns` to resume its order."""

    def __init__(
        self, waiting: Iterable[Request], turns: Sequence[tuple[str, list[int]]] = ()
    ) -> None:
        orders = dict(turns)
        by_lane: dict[str, list[Request]] = {lane: [] for lane in (*orders, *get_args(Lane))}
        for request in waiting:
            by_lane[request.lane].append(request)
        self._lanes = {lane: Line(own, orders.get(lane, ())) for lane, own in by_lane.items()}

    def __bool__(self) -> bool:
        return any(self._lanes.values())

    @property
    def turns(self) -> list[tuple[str, list[int]]]:
        return [(lane, line.order) for lane, line in self._lanes.items()]

    def add(self, request: Request) -> None:
        self._lanes[request.lane].add(request)

    def take_batch(
        self,
        report: SourceReport,
        can_start: Callable[[Request], bool] = lambda request: True,
        refill: Request | None = None,
    ) -> Batch | None:
        """Remove the next round's requests. `refill` leads it if the reserve's lane is next."""
        for lane, line in self._lanes.items():
            candidates = [refill] if refill and lane == "reserve" else line
            if leader := next(filter(can_start, candidates), None):
                break
        else:
            return None
        members = [leader] if leader is refill else self._with_others(leader, report, can_start)
        for request in members if leader is not refill else ():
            self._lanes[request.lane].remove(request, uses_turn=request is leader)
        self._lanes[lane] = self._lanes.pop(lane)
        return Batch(tuple(members))

    def _with_others(
        self, leader: Request, report: SourceReport, can_start: Callable[[Request], bool]
    ) -> list[Request]:
        members, totals, shortest = [leader], _Totals.of(leader), trials_for(report, leader)
        if shortest is None:
            return members
        for line in self._lanes.values():
            misfits = 0
            for request in line:
                if request is leader or request.visibility != leader.visibility:
                    continue
                larger = totals.plus(request)
                # A request that is at least as demanding as the leader cannot be quicker alone.
                quickest = shortest
                if not _asks_no_less(request, leader):
                    quickest = min(shortest, trials_for(report, request) or 0)
                if can_start(request) and _is_cheap_enough(larger, quickest, report):
                    members.append(request)
                    totals, shortest = larger, quickest
                elif (misfits := misfits + 1) == _MISFITS_PER_LANE:
                    break
        return members


def _asks_no_less(request: Request, other: Request) -> bool:
    same_kind = request.distance == other.distance and request.anchored == other.anchored
    return same_kind and request.bits >= other.bits and request.error <= other.error


def _is_cheap_enough(batch: _Totals, shortest: int, report: SourceReport) -> bool:
    """Whether the batch fits a plan, and only slightly delays its quickest member."""
    if not batch.fits_one_plan:
        return False
    trials = trials_for(report, batch) or 0
    unnoticed = trials - shortest <= _UNNOTICED_SECONDS * (report.trial_rate or 0)
    return within_limit(report, trials) and (unnoticed or trials <= _TOLERATED_GROWTH * shortest)
