"""The file that `--save` writes: all that it takes to check one public request offline."""

import json
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field

from bellbeacon.atomic_file import replace_file
from bellbeacon.errors import VerificationError
from bellbeacon.format.bodies import Hex, ListDraw, RequestId
from bellbeacon.format.chain.keys import KeyHistory
from bellbeacon.format.chain.rounds import parse_round
from bellbeacon.format.draws.entry_lists import parse_list
from bellbeacon.format.evidence import MAX_PROOFS, Evidence
from bellbeacon.format.pulse import Pulse, parse_pulse
from bellbeacon.format.strict_json import load_json, validated
from bellbeacon.text import decode

MAX_FILE_BYTES = 32 * 2**20
_WITHDRAWN = {"withdrawn": True}


class _Saved(BaseModel, strict=True, defer_build=True):
    format: Literal["bellbeacon-draw"]
    version: Literal[1]
    request: RequestId
    keys: Annotated[list[Any], Field(min_length=1)]
    pulses: dict[str, Any]
    proofs: Annotated[list[str], Field(max_length=MAX_PROOFS)]
    log_start: Any = None
    log_pulses: list[Any] = []
    """Releases 2 and 3 filled in these two. They are ignored."""
    drand_signature: Hex | None
    list: Any


def _envelope(pulse: Pulse) -> Any:
    return json.loads(pulse.to_json())


def write_saved(path: Path, evidence: Evidence) -> None:
    absent = _WITHDRAWN if evidence.withdrawn else None
    saved = _Saved(
        format="bellbeacon-draw",
        version=1,
        request=evidence.request_id,
        keys=list(map(_envelope, evidence.keys.pulses)),
        pulses={pulse.kind: _envelope(pulse) for pulse in evidence.round.pulses},
        proofs=[proof.decode() for proof in evidence.proofs],
        drand_signature=evidence.signature,
        list=evidence.listed.document() if evidence.listed else absent,
    )
    replace_file(path, saved.model_dump_json().encode() + b"\n")


def read_saved(path: Path, chain: str | None) -> Evidence:
    with path.open("rb") as file:
        data = file.read(MAX_FILE_BYTES + 1)
    if len(data) > MAX_FILE_BYTES:
        raise VerificationError(f"{path} is over the limit of {MAX_FILE_BYTES:,} bytes")
    try:
        saved = validated(_Saved, load_json(decode(data)), "it")
        proofs = [proof.encode() for proof in saved.proofs]
    except (VerificationError, ValueError) as error:
        raise VerificationError(f"{path} is not a file from `--save`: {error}") from None
    genesis, *rotations = map(parse_pulse, saved.keys)
    evidence = Evidence(
        KeyHistory(genesis, rotations, chain=chain),
        parse_round({"pulses": saved.pulses}),
        saved.request,
        proofs=proofs,
        signature=saved.drand_signature,
    )
    if evidence.round.result is None:
        raise VerificationError(f"{path} has no published result")
    if isinstance(evidence.request.draw, ListDraw) and saved.list is not None:
        evidence.withdrawn = saved.list == _WITHDRAWN
        evidence.listed = None if evidence.withdrawn else parse_list(saved.list, "the draw's list")
    return evidence
