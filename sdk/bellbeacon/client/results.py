"""What the client returns."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

from bellbeacon.format.bodies import Draw, RequestSlice, SourceKind
from bellbeacon.format.provenance import notice
from bellbeacon.format.request_terms import RequestStatus
from bellbeacon.format.rounds import RoundPulses


@dataclass(frozen=True, kw_only=True)
class Output:
    """Verified bits: a whole round's, or one request's.

    `randomness` holds `bits` bits, most significant first and zero-filled to a byte. They are
    device-independent only if `certified` is true.
    """

    randomness: bytes = field(repr=False)
    bits: int
    certified: bool
    source_kind: SourceKind
    source_id: str
    error: float
    private: bool
    chain: str
    round: int
    planned_at: datetime
    finished_at: datetime
    result_hash: str
    request_id: str | None
    label: str | None

    @property
    def notice(self) -> str:
        """A sentence on whether the bits are certified, to show beside them."""
        return notice(self.source_kind)


@dataclass(frozen=True, kw_only=True)
class DrawOutput(Output):
    """A draw as the signed plan names it, with the outcome that the client worked out itself."""

    draw: Draw
    outcome: list[int] | list[str] = field(repr=False)
    entries: list[str] | None = field(repr=False)


def output_of(round: RoundPulses, randomness: bytes, request: RequestSlice | None) -> Output:
    assert round.end is not None
    plan = round.planned
    return Output(
        randomness=randomness,
        bits=(request or plan).bits,
        certified=plan.certified,
        source_kind=plan.source.kind,
        source_id=plan.source.id,
        error=float(plan.error),
        private=plan.visibility == "private",
        chain=round.plan.chain,
        round=plan.round,
        planned_at=round.plan.time,
        finished_at=round.end.time,
        result_hash=round.end.hash,
        request_id=request.id if request else None,
        label=request.label if request else None,
    )


class Unsigned(BaseModel):
    """The server's own word. Later servers may add fields."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, hide_input_in_errors=True)


class Progress(Unsigned):
    """How a request is getting on. Only a public round shows its `progress`, from 0 to 1."""

    request_id: str = Field(validation_alias="id")
    status: RequestStatus
    progress: float | None = None
    queue_position: int | None = None
    estimated_seconds: Annotated[float, Field(ge=0)] | None = None


class Estimate(Unsigned):
    """The beacon's forecast for a request. `expected_seconds` is None until it knows its rate."""

    expected_trials: int
    expected_seconds: float | None
    certified: bool


class Info(Unsigned):
    """`chain`, `name` and `public_key` come from signed pulses; the rest is the server's word."""

    chain: str
    name: str
    public_key: str
    version: str
    sources: list[dict[str, Any]] = Field(fail_fast=True)
    limits: dict[str, Any]
