"""What a request asked for and was first shown, kept so that the beacon can be held to both."""

from typing import Self

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from bellbeacon.errors import VerificationError
from bellbeacon.format.bodies import Bits, Distance, Draw, Hex32, Label, Positive, RequestId, Time
from bellbeacon.format.log.frontier import LogStart
from bellbeacon.format.requests.sealing import Scheme


class Sighting(BaseModel, frozen=True, defer_build=True):
    """The first round that was named for a request, and the first pulses that it ended with."""

    round: Positive
    hashes: tuple[Hex32, ...] = ()
    held_at: AwareDatetime | None = None
    signature_early: bool = False


def joined(first: Sighting | None, later: Sighting, request_id: str) -> Sighting:
    """Keep what came first, and refuse what contradicts it."""
    if first is None:
        return later
    if first.round != later.round:
        raise VerificationError(
            f"the beacon named round {first.round} for request {request_id}, and then "
            f"round {later.round}"
        )
    if first.hashes and later.hashes and first.hashes != later.hashes:
        raise VerificationError(
            f"the beacon has shown two different signed versions of round {later.round}"
        )
    times = (seen.held_at for seen in (first, later) if seen.hashes and seen.held_at)
    return Sighting(
        round=first.round,
        hashes=first.hashes or later.hashes,
        held_at=min(times, default=None),
        signature_early=first.signature_early or later.signature_early,
    )


class Ticket(BaseModel):
    """A submitted request, for `collect`. A private one holds the only key to its bits."""

    model_config = ConfigDict(frozen=True, hide_input_in_errors=True, defer_build=True)

    id: RequestId
    chain: Hex32
    bits: Bits
    error: float
    label: Label | None
    private: bool
    draw: Draw | None
    unsealing_key: Hex32 | None = Field(repr=False)
    sealing: Scheme = "x25519"
    """New tickets say "x-wing". Those of release 1 have no such member."""
    distance: Distance = "purified"
    anchor: bool = False
    at: Time | None = None
    submitted_at: AwareDatetime | None = None
    log_start: LogStart | None = None
    accepted_late: bool = False
    """The beacon could have known the outcome by then, so witnesses do not count."""
    seen: Sighting | None = None
    """What `collect` has been shown so far. Whoever loads a ticket believes this."""

    def to_json(self) -> str:
        """The ticket as text, for another process. Keep a private request's text secret."""
        return self.model_dump_json()

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        return cls.model_validate_json(text)
