"""Rounds and pulses for templates. They hold only published data, so no page can leak more."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection

from bellbeacon.errors import VerificationError
from bellbeacon.format.bodies import DrandChain, Plan, Result, SourceKind, Visibility
from bellbeacon.format.chain.rounds import RoundStatus
from bellbeacon.format.drand import network_name
from bellbeacon.format.draws.anchors import anchor_round, not_before
from bellbeacon.format.log.notes import parse_vkey
from bellbeacon.format.pulse import Pulse, to_milliseconds
from bellbeacon_app.health.codes import in_words
from bellbeacon_app.health.status import HealthStatus
from bellbeacon_app.site.plots import Plot, evidence_plot
from bellbeacon_app.store import log, log_tree, pulses, rounds
from bellbeacon_app.store.pulses import StoredPulse
from bellbeacon_app.store.requests import Request
from bellbeacon_app.store.rounds import Round


def why_stalled(health: HealthStatus) -> str | None:
    """Why a visitor's ordinary request would not start now."""
    return in_words(health.holding_up(Request(lane="anonymous", requester=None)))


def body_of(stored: StoredPulse) -> dict[str, Any]:
    """Empty if the pulse is damaged, so that a list can still show its other rows."""
    try:
        return stored.parsed().body.model_dump()
    except VerificationError:
        return {}


@dataclass(frozen=True)
class RoundLine:
    """A round in a table."""

    number: int
    status: RoundStatus
    visibility: Visibility
    source_kind: SourceKind
    bits: int
    planned_ms: int
    ended_ms: int | None
    trials: int | None
    reason: str | None
    damaged: bool


def round_lines(connection: Connection, found: Sequence[Round]) -> list[RoundLine]:
    ends = pulses.at_indexes(connection, [each.end_index for each in found if each.end_index])
    bodies = [body_of(ends[each.end_index]) if each.end_index else {} for each in found]
    return [
        RoundLine(
            each.number,
            each.status,
            each.visibility,
            each.source_kind,
            each.bits,
            each.planned_ms,
            each.ended_ms,
            trials=body.get("trials"),
            reason=body.get("reason"),
            damaged=each.end_index is not None and not body,
        )
        for each, body in zip(found, bodies, strict=True)
    ]


def proof_of(connection: Connection, indexes: Sequence[int]) -> str:
    """JSON for the browser to verify: these pulses, and the predecessor of each."""
    earlier = [index - 1 for index in indexes if index]
    stored = pulses.at_indexes(connection, {*indexes, *earlier})
    own, before = (",".join(stored[i].envelope for i in each) for each in (indexes, earlier))
    return f'{{"pulses":[{own}],"before":[{before}]}}'


@dataclass(frozen=True)
class Cosigner:
    name: str
    time_ms: int
    """0 if it made no claim about the time."""
    key: str
    """Empty if the beacon no longer asks this witness."""


@dataclass(frozen=True)
class WitnessView:
    """Who has cosigned a checkpoint over one pulse, earliest first."""

    index: int
    proof: str
    cosigners: list[Cosigner]


def witness_view(connection: Connection, index: int) -> WitnessView | None:
    """None until a checkpoint covers the pulse."""
    proof = log_tree.proof(connection, index)
    if proof is None:
        return None
    keys = [parse_vkey(witness.vkey) for witness in log.witnesses(connection)]
    cosigners = [
        Cosigner(
            line.name,
            1000 * int.from_bytes(line.value[:8]),
            str(next(filter(line.claims, keys), "")),
        )
        for line in proof.checkpoint.cosignature_lines
    ]
    return WitnessView(
        index, proof.to_bytes().decode(), sorted(cosigners, key=lambda each: each.time_ms)
    )


@dataclass(frozen=True)
class RoundView:
    status: RoundStatus
    pulses: dict[str, Pulse]
    proof: str
    record_bytes: int
    """0 unless the trials and the pad can be downloaded."""
    plot: Plot | None
    percent: int | None
    """How much of its threshold a public round's evidence has reached."""

    @property
    def plan(self) -> Plan:
        return self.pulses["plan"].body_as(Plan)

    @property
    def result(self) -> Result | None:
        pulse = self.pulses.get("result")
        return pulse.body if pulse and isinstance(pulse.body, Result) else None

    @property
    def ended(self) -> bool:
        return self.status in ("done", "aborted")

    @property
    def last_kind(self) -> str:
        return max(self.pulses.values(), key=lambda pulse: pulse.index).kind

    def time_ms(self, kind: str) -> int:
        return to_milliseconds(self.pulses[kind].time)


def round_view(connection: Connection, round_: Round) -> RoundView:
    public, curve = round_.visibility == "public", round_.evidence_curve
    running = round_.status == "running"
    share = curve[-1][1] if curve else 0
    return RoundView(
        status=round_.status,
        pulses=rounds.pulses_of(connection, round_),
        proof=proof_of(connection, round_.pulse_indexes),
        record_bytes=round_.record_bytes if round_.status == "done" else 0,
        plot=evidence_plot(curve, running) if public and (curve or running) else None,
        percent=min(100, max(0, math.floor(100 * share))) if public else None,
    )


@dataclass(frozen=True)
class AnchorView:
    """The round and its due time are known from the result on."""

    network: DrandChain
    at_ms: int | None
    round: int | None = None
    due_ms: int | None = None
    signature: str | None = None

    @property
    def known(self) -> bool:
        return network_name(self.network) is not None


def anchor_view(view: RoundView, request: Request) -> AnchorView | None:
    """The anchor in the signed plan, which may differ from what was requested."""
    anchor = next(piece.anchor for piece in view.plan.requests if piece.id == request.id)
    if anchor is None:
        return None
    at = not_before(anchor)
    at_ms = to_milliseconds(at) if at else None
    if "result" not in view.pulses:
        return AnchorView(anchor.drand, at_ms)
    settling = anchor_round(anchor, view.pulses["result"].time)
    due_ms = to_milliseconds(settling.due)
    return AnchorView(anchor.drand, at_ms, settling.round, due_ms, request.anchor_signature)
