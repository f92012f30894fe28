"""Takes a private request's signed receipt out of the beacon's response."""

from bellbeacon.client.status_response import StatusResponse
from bellbeacon.errors import RefusedError, VerificationError
from bellbeacon.format.requests.receipt import SignedReceipt, open_receipt
from bellbeacon.format.requests.sealing import SealingKey
from bellbeacon.format.ticket import Ticket


def receipt_in(answer: StatusResponse, ticket: Ticket | None) -> SignedReceipt:
    """Decrypt it if it is sealed. `format.receipt_checks` verifies it."""
    if answer.erased:
        raise RefusedError(f"the bits of request {answer.id} have been erased", "erased")
    if ticket and ticket.unsealing_key:
        if answer.sealed is None or answer.receipt is not None:
            raise VerificationError(f"the bits of request {answer.id} did not come sealed")
        key = SealingKey(ticket.sealing, bytes.fromhex(ticket.unsealing_key))
        return open_receipt(bytes.fromhex(answer.sealed), key)
    if answer.receipt is not None:
        return answer.receipt
    if answer.sealed is not None and ticket is None:
        raise ValueError(f"the bits of request {answer.id} are sealed; only its ticket opens them")
    raise VerificationError(f"private request {answer.id} came without its receipt")
