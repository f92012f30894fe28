"""All that it takes to check one public request, and the file that `draw --save` keeps it in."""

import json
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, Field

from bellbeacon.atomic_file import replace_file
from bellbeacon.errors import BeaconError, VerificationError
from bellbeacon.format.anchors import AnchorRound, anchor_round
from bellbeacon.format.bodies import Hex, RequestId, RequestSlice
from bellbeacon.format.keys import KeyHistory
from bellbeacon.format.pulse import Pulse, parse_pulse
from bellbeacon.format.rounds import RoundPulses, check_round, parse_round
from bellbeacon.format.strict_json import load_json, validated
from bellbeacon.text import exact_text

SavePath = str | PathLike[str]
MAX_FILE_BYTES = 24 * 2**20
_MAX_PROOFS = 8


class _Saved(BaseModel, strict=True, defer_build=True):
    format: Literal["bellbeacon-draw"]
    version: Literal[1]
    request: RequestId
    keys: Annotated[list[Any], Field(min_length=1)]
    pulses: dict[str, Any]
    proofs: Annotated[list[str], Field(max_length=_MAX_PROOFS)]
    drand_signature: Hex | None
    list: Any


def slice_of(round: RoundPulses, request_id: str) -> RequestSlice:
    request = next((part for part in round.planned.requests if part.id == request_id), None)
    if request is None:
        raise VerificationError(
            f"the plan of round {round.planned.round} lacks request {request_id}"
        )
    return request


def _envelope(pulse: Pulse) -> Any:
    return json.loads(pulse.to_json())


def check_writable(path: SavePath) -> None:
    """So that a mistyped path is found before a draw is made, not after."""
    file = Path(path)
    if file.exists():
        raise BeaconError(f"{file} exists already, and a saved draw must not be lost; name another")
    try:
        replace_file(file, b"")
        file.unlink()
    except OSError as error:
        raise BeaconError(f"cannot save to {file}: {error.strerror}") from None


@dataclass
class Evidence:
    """The round has been verified under the keys; the list, proofs and signature have not."""

    keys: KeyHistory
    round: RoundPulses
    request: RequestSlice
    list_document: Any = None
    proofs: list[bytes] = field(default_factory=list)
    signature: str | None = None

    @property
    def anchor(self) -> AnchorRound | None:
        assert self.round.end is not None
        anchor = self.request.anchor
        return anchor_round(anchor, self.round.end.time) if anchor else None

    def add_proofs(self, proofs: list[bytes]) -> None:
        self.proofs = list(dict.fromkeys([*self.proofs, *proofs]))[:_MAX_PROOFS]

    def save(self, path: SavePath) -> None:
        saved = _Saved(
            format="bellbeacon-draw",
            version=1,
            request=self.request.id,
            keys=list(map(_envelope, self.keys.pulses)),
            pulses={pulse.kind: _envelope(pulse) for pulse in self.round.pulses},
            proofs=[proof.decode() for proof in self.proofs],
            drand_signature=self.signature,
            list=self.list_document,
        )
        replace_file(Path(path), saved.model_dump_json(indent=1).encode() + b"\n")

    @classmethod
    def load(cls, path: Path, chain: str | None) -> Self:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
        if len(data) > MAX_FILE_BYTES:
            raise VerificationError(f"{path} is over the limit of {MAX_FILE_BYTES:,} bytes")
        try:
            saved = validated(_Saved, load_json(exact_text(data)), "it")
            proofs = [proof.encode() for proof in saved.proofs]
        except (VerificationError, ValueError) as error:
            raise VerificationError(f"{path} is not a file from `draw --save`: {error}") from None
        genesis, *rotations = map(parse_pulse, saved.keys)
        keys = KeyHistory(genesis, rotations, chain=chain)
        round = parse_round({"pulses": saved.pulses})
        check_round(round, keys, None)
        if round.result is None:
            raise VerificationError(f"{path} has no published result")
        request = slice_of(round, saved.request)
        return cls(keys, round, request, saved.list, proofs, saved.drand_signature)
