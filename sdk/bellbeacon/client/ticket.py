"""What a request asked for, kept so that the signed plan can be held to it."""

from typing import Self

from pydantic import BaseModel, ConfigDict, Field

from bellbeacon.errors import VerificationError
from bellbeacon.format.bodies import Bits, Draw, Hex32, Label, RequestId, RequestSlice
from bellbeacon.format.rounds import RoundPulses
from bellbeacon.format.sealing import Scheme


class Ticket(BaseModel):
    """A submitted request, for `collect`. A private one holds the only key to its bits."""

    model_config = ConfigDict(frozen=True, hide_input_in_errors=True)

    id: RequestId
    chain: Hex32
    bits: Bits
    error: float
    label: Label | None
    private: bool
    draw: Draw | None
    unsealing_key: Hex32 | None = Field(repr=False)
    sealing: Scheme = "x25519"

    def to_json(self) -> str:
        """The ticket as text, for another process. Keep a private request's text secret."""
        return self.model_dump_json()

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        return cls.model_validate_json(text)


def check_planned_as_asked(ticket: Ticket, round: RoundPulses, request: RequestSlice) -> None:
    plan = round.planned
    terms = {
        "visibility": (plan.visibility, "private" if ticket.private else "public"),
        "number of bits": (request.bits, ticket.bits),
        "error bound": (float(request.error), ticket.error),
        # A private plan is public too, so it leaves labels out.
        "label": (request.label, None if ticket.private else ticket.label),
        "draw": (request.draw, ticket.draw),
    }
    for name, (signed, asked) in terms.items():
        if signed != asked:
            raise VerificationError(
                f"round {plan.round} was planned with another {name} than the request asked for"
            )
