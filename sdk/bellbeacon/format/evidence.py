"""The two inputs of a verdict: what a checker was shown, and what it knows independently."""

from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import datetime

from bellbeacon.errors import VerificationError
from bellbeacon.format.bodies import RequestSlice
from bellbeacon.format.chain.keys import KeyHistory
from bellbeacon.format.chain.rounds import RoundPulses
from bellbeacon.format.draws.anchors import AnchorRound, anchor_round
from bellbeacon.format.draws.entry_lists import EntryList
from bellbeacon.format.draws.pin import pin_of
from bellbeacon.format.log.policy import Policy
from bellbeacon.format.ticket import Sighting, Ticket

MAX_PROOFS = 8


@dataclass
class Evidence:
    """What a beacon, a mirror or a file supplied for one request. All of it is untrusted."""

    keys: KeyHistory
    round: RoundPulses
    request_id: str
    listed: EntryList | None = None
    withdrawn: bool = False
    """Whether the operator says that it has deleted the list."""
    proofs: list[bytes] = field(default_factory=list)
    signature: str | None = None

    @property
    def request(self) -> RequestSlice:
        plan = self.round.planned
        request = next((part for part in plan.requests if part.id == self.request_id), None)
        if request is None:
            raise VerificationError(
                f"the plan of round {plan.round} lacks request {self.request_id}"
            )
        return request

    @property
    def anchor(self) -> AnchorRound | None:
        anchor, end = self.request.anchor, self.round.end
        return anchor_round(anchor, end.time) if anchor and end and self.round.result else None

    @property
    def pin(self) -> str | None:
        round = self.round
        return pin_of(round.plan.hash, round.end.hash, self.request_id) if round.end else None

    def sighting(self) -> Sighting:
        hashes = tuple(pulse.hash for pulse in self.round.pulses)
        return Sighting(round=self.round.planned.round, hashes=hashes)

    def add_proofs(self, proofs: list[bytes]) -> None:
        self.proofs = list(dict.fromkeys([*self.proofs, *proofs]))[:MAX_PROOFS]


@dataclass(frozen=True)
class Knowledge:
    """What one checker knows, or takes from its user. Nothing here comes from the operator."""

    ticket: Ticket | None = None
    own_list: EntryList | None = None
    pin: str | None = None
    seen: Sighting | None = None
    announced: datetime | None = None
    """When the user had the link with that pin."""
    at: datetime | None = None
    """When the user was told that the draw would take place."""
    policy: Policy | None = None
    has_relays: bool = False
    """Whether the checker has drand relays to ask."""
    trusted_drand: Collection[str] = ()
    """The chain hashes of drand networks that the user trusts, besides the known ones."""
