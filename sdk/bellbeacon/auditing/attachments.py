"""The files that pulses name by their hash: trial records, seed pads and the lists of draws."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from bellbeacon.errors import VerificationError
from bellbeacon.fetch.transport import MAX_DOCUMENT_BYTES
from bellbeacon.format.bodies import Commit, Hex32, ListDraw, Natural, Plan, Positive, Signed
from bellbeacon.format.draws import list_hash
from bellbeacon.format.rounds import RoundPulses
from bellbeacon.format.seed import pad_length
from bellbeacon.format.strict_json import load_json, validated

_NAMES = {"trials": "trial record", "pad": "seed pad", "list": "draw list"}


class Attachment(Signed):
    kind: Literal["trials", "pad", "list"]
    round: Positive
    hash: Hex32
    size: Natural
    """In bytes: exact for a record or a pad, and at most for a list."""
    entries: Natural = 0

    def __str__(self) -> str:
        return f"the {_NAMES[self.kind]} of round {self.round}"


class _List(BaseModel):
    model_config = ConfigDict(strict=True)

    entries: list[str] = Field(fail_fast=True)


def record_size(trials: int) -> int:
    return 2 * ((trials + 3) // 4)


def lists_of(plan: Plan) -> list[Attachment]:
    """Public as soon as the plan is."""
    draws = (request.draw for request in plan.requests)
    named = {(draw.list_hash, draw.list_size) for draw in draws if isinstance(draw, ListDraw)}
    return [
        Attachment(kind="list", round=plan.round, hash=hash, size=MAX_DOCUMENT_BYTES, entries=size)
        for hash, size in sorted(named)
    ]


def evidence_of(round: RoundPulses) -> list[Attachment]:
    """The trial record and the pad, once a published result has made them public."""
    plan, result = round.planned, round.result
    if result is None or round.commit is None:
        return []
    trials_hash = round.commit.body_as(Commit).trials_hash
    pad_size = pad_length(plan.seed.bits)
    return [
        Attachment(
            kind="trials", round=plan.round, hash=trials_hash, size=record_size(result.trials)
        ),
        Attachment(kind="pad", round=plan.round, hash=plan.seed.pad_hash, size=pad_size),
    ]


def read_list(attachment: Attachment, data: bytes) -> list[str]:
    """The entries of a list document, if they are the ones that the plan names."""
    entries = validated(_List, load_json(data), str(attachment)).entries
    try:
        digest = list_hash(entries)
    except ValueError as error:
        raise VerificationError(f"{attachment} is malformed: {error}") from None
    if (digest, len(entries)) != (attachment.hash, attachment.entries):
        raise VerificationError(f"{attachment} is not the one that its plan names")
    return entries
