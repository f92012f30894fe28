"""How an anchored request gets its value: its slice, masked by a drand round that comes later.

The mask depends on neither the slice's bits nor the result's hash. So once the plan and the result
are fixed, the value is uniform whatever the operator put in them.
"""

import hashlib
from dataclasses import dataclass
from datetime import datetime

from bellbeacon.errors import VerificationError
from bellbeacon.format import drand
from bellbeacon.format.bits import slice_bits
from bellbeacon.format.bodies import Anchor, AnchorNetwork, RequestSlice
from bellbeacon.format.pulse import to_milliseconds

_MASK_DOMAIN = b"bellbeacon/anchor/v1"


@dataclass(frozen=True)
class AnchorRound:
    """The drand round whose signature masks an anchored request."""

    network: AnchorNetwork
    round: int
    due: datetime


def not_before(anchor: Anchor) -> datetime | None:
    try:
        return None if anchor.at is None else datetime.fromisoformat(anchor.at)
    except ValueError:
        raise VerificationError(f"the anchor's time {anchor.at} does not exist") from None


def anchor_round(anchor: Anchor, result_time: datetime) -> AnchorRound:
    """The first round due at or after both `at` and the result's time plus the delay."""
    earliest = to_milliseconds(result_time) + 1000 * anchor.drand.delay
    if at := not_before(anchor):
        earliest = max(earliest, to_milliseconds(at))
    round = drand.first_round_from(anchor.drand, earliest)
    return AnchorRound(anchor.drand, round, drand.round_time(anchor.drand, round))


def anchored_value(
    round_bits: bytes, plan_hash: str, request: RequestSlice, signature: str
) -> bytes:
    """The request's value. The caller has checked the signature against its anchor round."""
    own = slice_bits(round_bits, request.offset, request.bits)
    stream = hashlib.shake_256(_MASK_DOMAIN + bytes.fromhex(plan_hash + request.id + signature))
    mask = slice_bits(stream.digest(len(own)), 0, request.bits)
    return (int.from_bytes(own) ^ int.from_bytes(mask)).to_bytes(len(own))
