"""The verified history of a chain up to some pulse: the verifier's state, totals and bookmarks."""

from bisect import bisect_left
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Self

from pydantic import BaseModel

from bellbeacon.auditing.reports import AbortedRound, ChainReport, OpenRound, RepeatedDraw
from bellbeacon.format.bodies import Abort, Genesis, Plan, SourceKind
from bellbeacon.format.chain.checker import ChainState, ChainVerifier
from bellbeacon.format.chain.rounds import RoundPulses
from bellbeacon.format.drand import UNKNOWN_DRAND, network_name
from bellbeacon.format.log.tiles import Edge
from bellbeacon.format.pulse import Pulse, format_time
from bellbeacon.times import CLOCK_TOLERANCE

BOOKMARK_PULSES = 1000
_MAX_LISTED = 1000


class Bookmark(BaseModel):
    """A verified pulse's hash. Earlier pulses can be checked against it by their hash links."""

    index: int
    hash: str
    rounds: int


class Totals(BaseModel):
    rotations: int = 0
    finished: int = 0
    aborted: int = 0
    unknown_drand: int = 0
    sources: dict[SourceKind, int] = {}
    aborts: list[AbortedRound] = []
    repeated_draws: list[RepeatedDraw] = []
    checkpoints: list[Bookmark] = []


class SavedHistory(BaseModel):
    verifier: ChainState
    totals: Totals
    log_edge: dict[int, str] | None = None
    """The log's partial tiles by level, in hex. Release 1 saved none."""


def has_unknown_drand(plan: Plan) -> bool:
    networks = [plan.seed.drand, *(each.anchor.drand for each in plan.requests if each.anchor)]
    return any(network and network_name(network) is None for network in networks)


class History:
    def __init__(self, verifier: ChainVerifier, totals: Totals | None = None) -> None:
        self.verifier = verifier
        self._totals = totals or Totals()
        self._checked = 0 if totals else 1
        self.edge = None if totals else Edge()
        """The right edge of the log's Merkle tree. None if an earlier run did not save it."""
        if self.edge:
            self.edge.append(bytes.fromhex(verifier.chain))

    @classmethod
    def load(cls, saved: SavedHistory) -> Self:
        history = cls(ChainVerifier.resume(saved.verifier), saved.totals)
        if rows := saved.log_edge:
            size = history.head.index + 1
            history.edge = Edge(size, lambda tile: bytes.fromhex(rows.get(tile.level, "")))
        return history

    def saved(self) -> SavedHistory:
        rows = {tile.level: row.hex() for tile, row in self.edge.partial()} if self.edge else None
        return SavedHistory(verifier=self.verifier.state(), totals=self._totals, log_edge=rows)

    @property
    def head(self) -> Pulse:
        return self.verifier.head

    def feed(self, pulse: Pulse) -> RoundPulses | None:
        round = self.verifier.feed(pulse)
        if self.edge:
            self.edge.append(bytes.fromhex(pulse.hash))
        totals, body = self._totals, pulse.body
        if isinstance(body, Plan):
            totals.sources[body.source.kind] = totals.sources.get(body.source.kind, 0) + 1
            totals.unknown_drand += has_unknown_drand(body)
        elif isinstance(body, Abort):
            totals.aborted += 1
            totals.aborts.append(AbortedRound(body.round, format_time(pulse.time), body.reason))
            del totals.aborts[:-_MAX_LISTED]
        elif pulse.kind == "result":
            totals.finished += 1
        elif pulse.kind == "rotate":
            totals.rotations += 1
        if pulse.index % BOOKMARK_PULSES == 0:
            totals.checkpoints.append(self._bookmark())
        self._checked += 1
        return round

    def note_repeats(self, repeats: Iterable[RepeatedDraw]) -> None:
        self._totals.repeated_draws += repeats
        del self._totals.repeated_draws[:-_MAX_LISTED]

    def _bookmark(self) -> Bookmark:
        return Bookmark(index=self.head.index, hash=self.head.hash, rounds=self.verifier.rounds)

    def bookmarks_around(self, round: int) -> list[Bookmark]:
        """The bookmarks from the last one before this round's plan up to the head."""
        genesis = Bookmark(index=0, hash=self.verifier.chain, rounds=0)
        earlier = [point for point in self._totals.checkpoints if point.index < self.head.index]
        points = [genesis, *earlier, self._bookmark()]
        return points[bisect_left(points, round, key=lambda point: point.rounds) - 1 :]

    def report(self, location: str, *warnings: str) -> ChainReport:
        verifier, totals = self.verifier, self._totals
        return ChainReport(
            location=location,
            chain=verifier.chain,
            name=verifier.genesis.body_as(Genesis).name,
            head_index=self.head.index,
            head_hash=self.head.hash,
            head_time=format_time(self.head.time),
            pulses_checked=self._checked,
            rotations=totals.rotations,
            rounds=verifier.rounds,
            rounds_by_source=dict(totals.sources),
            certified=set(totals.sources) == {"hardware"},
            finished=totals.finished,
            aborted=totals.aborted,
            aborts=tuple(totals.aborts),
            open_rounds=tuple(
                OpenRound(
                    number, format_time(r.plan.time), r.planned.visibility, r.commit is not None
                )
                for number, r in verifier.open_rounds.items()
            ),
            repeated_draws=tuple(totals.repeated_draws),
            warnings=(*self._warnings(), *warnings),
        )

    def _warnings(self) -> list[str]:
        totals, rounds = self._totals, self.verifier.rounds
        warnings = [
            f"{count:,} of {rounds:,} rounds came from a {kind}, not from hardware. "
            "Their bits are NOT certified."
            for kind, count in totals.sources.items()
            if kind != "hardware"
        ]
        if totals.unknown_drand:
            warnings.append(f"{totals.unknown_drand:,} of {rounds:,} rounds use {UNKNOWN_DRAND}.")
        if totals.repeated_draws:
            warnings.append(
                "Some draws have the same list or label as an earlier one. An organiser can draw "
                "many times and announce the best."
            )
        if self.head.time > datetime.now(UTC) + CLOCK_TOLERANCE:
            warnings.append("The latest pulse is dated in the future, by this machine's clock.")
        return warnings
