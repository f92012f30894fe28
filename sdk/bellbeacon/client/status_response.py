"""The server's unsigned response about a request."""

from typing import Any

from pydantic import Field

from bellbeacon.client.outputs import Unsigned
from bellbeacon.client.session import Session
from bellbeacon.errors import VerificationError
from bellbeacon.format.bodies import Hex, Positive, RequestId
from bellbeacon.format.requests.receipt import SignedReceipt
from bellbeacon.format.requests.terms import UNFINISHED, RequestStatus
from bellbeacon.format.strict_json import validated
from bellbeacon.format.ticket import Sighting


class _Anchor(Unsigned):
    round: int | None = None
    signature: Hex | None = None


class StatusResponse(Unsigned):
    """The fields that the client uses. Bits that are not in a signed receipt are ignored."""

    id: RequestId
    status: RequestStatus
    round: Positive | None = None
    anchor: _Anchor | None = None
    receipt: SignedReceipt | None = Field(None, repr=False)
    sealed: str | None = Field(None, pattern="^([0-9a-f]{2})+$")
    erased: bool = False
    reason: str | None = None

    @property
    def cause(self) -> str:
        return f": {self.reason[:500]!r}" if self.reason else ""

    @property
    def has_ended(self) -> bool:
        """Whether the round has ended. The request may still wait for its anchor."""
        return self.status not in UNFINISHED or bool(self.anchor and self.anchor.round)


def read_status(session: Session, stated: Any, request_id: str) -> StatusResponse:
    """Any round that it names is remembered, so that the server cannot take it back."""
    answer = validated(StatusResponse, stated, "the response about the request")
    if answer.id != request_id:
        raise VerificationError(
            f"asked about request {request_id}, but got {answer.id}: another request than the one "
            "just made or named"
        )
    if answer.round is not None:
        assert session.chain is not None
        session.state.note(session.chain, request_id, Sighting(round=answer.round))
    return answer
