"""What the client returns."""

import operator
import os
import random
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Annotated, Any, Self, TypeVar

from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from pydantic import BaseModel, ConfigDict, Field

from bellbeacon.client.given_lists import Entries, GivenList
from bellbeacon.errors import RefusedError, VerificationError
from bellbeacon.format.bodies import (
    Commit,
    Distance,
    DrandChain,
    Draw,
    ListDraw,
    RequestSlice,
    SourceKind,
)
from bellbeacon.format.chain.rounds import RoundPulses
from bellbeacon.format.drand import UNKNOWN_DRAND, network_name, round_time
from bellbeacon.format.draws.entry_lists import EntryList
from bellbeacon.format.draws.places import Place, places_of
from bellbeacon.format.draws.slips import Slip
from bellbeacon.format.provenance import notice
from bellbeacon.format.requests.terms import RequestStatus
from bellbeacon.format.strict_json import validated
from bellbeacon.format.ticket import Sighting
from bellbeacon.format.verdict import UNANCHORED, check_own_list

_MIN_SECRET_BITS = 256
_MAX_KEY_BYTES = 255 * 32
NOT_COMPARED = (
    "The list and the terms were not compared with what was asked for, since this checker has "
    "neither the request's ticket nor your own list."
)


@dataclass(frozen=True, kw_only=True)
class DrandUse:
    """One round of a drand network.

    Attributes:
        network: The name of a League of Entropy network, or None for an unknown one.
        chain_hash: The network's identifier.
        round, due: The round's number, and when it is signed.
        signature: Its verified signature, in hexadecimal.
    """

    network: str | None
    chain_hash: str
    round: int
    due: datetime
    signature: str = field(repr=False)

    @classmethod
    def of(cls, chain: DrandChain, round: int, signature: str) -> Self:
        return cls(
            network=network_name(chain),
            chain_hash=chain.chain_hash,
            round=round,
            due=round_time(chain, round),
            signature=signature,
        )


@dataclass(frozen=True, kw_only=True)
class Output:
    """Verified bits: a whole round's, or one request's.

    Fairness is one checker's knowledge, so it takes no part when outputs are compared.

    Attributes:
        randomness, bits: Bytes that hold `bits` bits, most significant first and zero-filled.
        certified: Whether the signed plan names a hardware Bell test. Only then are the bits
            device-independent.
        private: Whether only you got the bits. Anyone can read public ones.
        fresh: False if they came from the beacon's reserve, and so were made before the request.
        fair, fair_reason: Whether this checker knows that the operator could not steer them.
        confirmed: False for a saved file that nothing ties to a beacon; anyone could have made it.
        warnings: Sentences to show to the user.
        source_kind, source_id: The source, as the plan names it.
        error, distance, setting_bias: The round's terms, at least as strong as was asked for.
        chain, round, plan_hash, result_hash: Where the bits stand on the chain.
        planned_at, finished_at: The times of the plan and the result. The trials lie between them.
        request_id, label: From the plan, and None for a whole round. A private plan has no label.
        drand, anchor: The drand rounds that masked the extractor's seed and the bits, or None.
        pin: For an anchored request, the hash of its plan and result.
        link: Its page at the beacon, with that pin. None if only a file or a mirror was given.
        witnessed_at: With a policy, when its quorum had cosigned the round.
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
    plan_hash: str | None = None
    distance: Distance = "purified"
    setting_bias: float | None = None
    fresh: bool = True
    drand: DrandUse | None = None
    anchor: DrandUse | None = None
    pin: str | None = None
    link: str | None = field(default=None, compare=False)
    fair: bool = field(default=False, compare=False)
    fair_reason: str = field(default=UNANCHORED, compare=False)
    witnessed_at: datetime | None = field(default=None, compare=False)
    confirmed: bool = field(default=True, compare=False)
    warnings: tuple[str, ...] = field(default=(), compare=False)

    def to_int(self) -> int:
        """The bits as a number from 0 to 2^bits − 1."""
        return int.from_bytes(self.randomness) >> (-self.bits % 8)

    def derive_key(self, length: int = 32) -> bytes:
        """A new key, from these bits and 32 new bytes of the operating system's, by HKDF-SHA256.

        Each call gives another key, which the beacon's operator cannot compute. Derived keys are
        computationally secure, and not certified.

        Args:
            length: The key's size in bytes, from 1 to 8,160.

        Raises:
            ValueError: The bits are public or fewer than 256, or `length` is out of range.
        """
        if not self.private:
            raise ValueError("these bits are public, so a key cannot be derived from them")
        if self.bits < _MIN_SECRET_BITS:
            raise ValueError(f"a key needs at least {_MIN_SECRET_BITS} bits, not {self.bits}")
        if not 1 <= operator.index(length) <= _MAX_KEY_BYTES:
            raise ValueError(f"the length must be from 1 to {_MAX_KEY_BYTES:,} bytes, not {length}")
        derivation = HKDF(SHA256(), length, salt=None, info=b"bellbeacon/derived-key/v1")
        return derivation.derive(self.randomness + os.urandom(32))

    def python_random(self) -> random.Random:
        """A `random.Random` seeded with the bits. Its stream is neither certified nor secret."""
        return random.Random(self.to_int())

    def numpy_generator(self) -> Any:
        """NumPy's default `Generator`, seeded likewise. NumPy must be installed."""
        from numpy.random import default_rng

        return default_rng(self.to_int())

    @property
    def notice(self) -> str:
        """A sentence on whether the bits are certified, to show beside them."""
        return notice(self.source_kind)


@dataclass(frozen=True, kw_only=True)
class DrawOutput(Output):
    """A draw as the signed plan names it, with the outcome that the client computed itself.

    Attributes:
        draw: The signed terms.
        outcome: The integers or entries in order, reserves last. A check of a private list gives
            hashes, and one of a withdrawn list gives nothing.
        places: The outcome with each place's prize and row. Empty if weights were withdrawn.
        entries, weights: The published list, or None.
        withdrawn: Whether the operator says that it has deleted the list.
    """

    draw: Draw
    outcome: list[int] | list[str] = field(repr=False)
    entries: list[str] | None = field(repr=False)
    weights: list[int] | None = field(default=None, repr=False)
    places: list[Place] = field(default_factory=list, repr=False)
    withdrawn: bool = False

    def compared_with(self, entries: Entries, weights: Sequence[int] | None = None) -> Self:
        """Compare the draw's list with your own, and name the winners from yours.

        Args:
            entries, weights: Your list, or the slips of a private list.

        Returns:
            The same draw with your values, also if its list is private or was withdrawn.

        Raises:
            VerificationError: The lists differ. The message says how.
        """
        given = GivenList.of(entries, weights)
        drawn = None
        if self.entries and isinstance(self.draw, ListDraw):
            drawn = EntryList(self.entries, self.weights, self.draw.private)
        check_own_list(self.draw, given.listed, drawn)
        compared = tuple(warning for warning in self.warnings if warning != NOT_COMPARED)
        return in_terms_of(replace(self, warnings=compared), given)

    def place_of(self, slip: Slip | str) -> Place | None:
        """Find an entrant of a private list in the outcome.

        Args:
            slip: The entrant's slip, its text or its link.

        Returns:
            The entrant's `Place`, or None if they were not drawn.

        Raises:
            VerificationError: The slip does not belong to this draw's list.
            RefusedError: The list was withdrawn.
        """
        slip = Slip.parse(slip) if isinstance(slip, str) else slip
        if not (isinstance(self.draw, ListDraw) and self.draw.private):
            raise VerificationError("this draw has no private list, so no slip belongs to it")
        if self.entries is None:
            raise RefusedError(
                "the list was withdrawn, so no slip can be checked", "list_withdrawn"
            )
        if self.entries[slip.row - 1 : slip.row] != [slip.entry]:
            raise VerificationError(f"row {slip.row} of the draw's list is not this slip's entry")
        return next((place for place in self.places if place.row == slip.row), None)


SomeDraw = TypeVar("SomeDraw", bound=DrawOutput)


def outcome_fields(places: list[Place], listed: EntryList | None) -> dict[str, Any]:
    return {
        "outcome": [place.value for place in places if place.value is not None],
        "entries": listed and listed.entries,
        "weights": listed and listed.weights,
        "places": places,
    }


def in_terms_of(output: SomeDraw, given: GivenList) -> SomeDraw:
    """With the caller's own values for the entries. Its list has passed `check_own_list`."""
    assert isinstance(output.draw, ListDraw)
    if not given.listed.is_named_by(output.draw):
        warning = "Your list has the draw's entries in another order, so its row numbers differ."
        return replace(output, warnings=(*output.warnings, warning))
    if given.values == output.entries:
        return output
    places = (
        output.places if output.entries else places_of(output.draw, output.randomness, given.listed)
    )
    places = [replace(place, value=given.values[(place.row or 0) - 1]) for place in places]
    return replace(output, **outcome_fields(places, given.listed))


def output_of(round: RoundPulses, randomness: bytes, request: RequestSlice | None) -> Output:
    assert round.end is not None
    plan, result, seed = round.planned, round.result, None
    if plan.seed.drand and round.commit and result and result.drand_signature:
        number = round.commit.body_as(Commit).drand_round or 0
        seed = DrandUse.of(plan.seed.drand, number, result.drand_signature)
    unknown = seed is not None and seed.network is None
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
        plan_hash=round.plan.hash,
        distance=plan.distance,
        setting_bias=float(plan.setting_bias),
        drand=seed,
        warnings=(f"The round's seed is masked by {UNKNOWN_DRAND}.",) if unknown else (),
    )


class Unsigned(BaseModel):
    """Data that the server does not sign. Later servers may add fields."""

    model_config = ConfigDict(
        frozen=True, allow_inf_nan=False, hide_input_in_errors=True, defer_build=True
    )


class Progress(Unsigned):
    """The state of a request, as `on_progress` gets it.

    Attributes:
        request_id: The request's id.
        status, queue_position, estimated_seconds: As the beacon states them, unsigned.
        progress: From 0 to 1, for a public round only.
        reason: Why the request waits or, with `anchor_due`, why it will not be fair.
        seen: What the client has been shown so far.
        link: The pinned link, as soon as the client has an anchored request's result.
        announce_by: The time by which people must have that link, to find the value fair.
        anchor_due: When the drand round is due. Set once the client waits only for that.
    """

    request_id: str = Field(validation_alias="id")
    status: RequestStatus
    progress: float | None = None
    queue_position: int | None = None
    estimated_seconds: Annotated[float, Field(ge=0)] | None = None
    reason: str | None = None
    seen: Sighting | None = None
    link: str | None = None
    announce_by: datetime | None = None
    anchor_due: datetime | None = None


def stated_progress(stated: dict[str, Any], seen: Sighting | None) -> Progress:
    """The server has no say in the fields that are the client's own."""
    own = {"seen": seen, "link": None, "announce_by": None, "anchor_due": None}
    return validated(Progress, stated | own, "the request's progress")


class Estimate(Unsigned):
    """The beacon's unsigned estimate for a request.

    Attributes:
        expected_trials: How many Bell trials its round should take.
        expected_seconds: How long they should last, or None until the source's rate is known.
        certified: Whether the source is hardware.
        distance: How the error would be measured.
    """

    expected_trials: int
    expected_seconds: float | None
    certified: bool
    distance: Distance = "purified"


class Info(Unsigned):
    """What a beacon says of itself.

    Attributes:
        chain, name, public_key: From its signed pulses. The other fields are unsigned.
        version, format: The server's release, and the newest chain format that it writes.
        sources, limits, reserve: As in the response of `GET /v1/info`.
        anchors: Whether it offers anchors, and so fair draws.
    """

    chain: str
    name: str
    public_key: str
    version: str
    sources: list[dict[str, Any]] = Field(fail_fast=True)
    limits: dict[str, Any]
    format: int = 1
    anchors: bool = False
    reserve: dict[str, Any] | None = None
