"""Errors after which a request can still be collected."""

from bellbeacon.errors import BeaconError, TransportError, VerificationError
from bellbeacon.format.ticket import Ticket


class ResumableError(BeaconError):
    def __init__(self, message: str, ticket: Ticket | None = None, link: str | None = None) -> None:
        super().__init__(message)
        self.ticket = ticket
        self.link = link


class NotReadyError(ResumableError, TransportError):
    """The wait ended before the bits came. Collect them later; do not ask again.

    Attributes:
        ticket: For a request of your own, what to pass to `collect`.
        link: The pinned link of an anchored request whose result the client has received.
    """


class NotWitnessedError(ResumableError, VerificationError):
    """The policy's quorum of witnesses has not cosigned the round, though it may do so later.

    Attributes:
        ticket: For a request of your own, what to pass to `collect`.
        link: The pinned link of an anchored request.
    """
