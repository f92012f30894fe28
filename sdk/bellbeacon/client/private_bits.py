"""A private request's bits, from its signed and perhaps sealed receipt."""

from bellbeacon.client.status_response import StatusResponse
from bellbeacon.errors import RefusedError, VerificationError
from bellbeacon.format.bits import byte_length, slice_bits
from bellbeacon.format.bodies import RequestSlice
from bellbeacon.format.chain.keys import KeyHistory
from bellbeacon.format.chain.rounds import RoundPulses
from bellbeacon.format.requests.receipt import SignedReceipt, check_receipt_signature, open_receipt
from bellbeacon.format.requests.sealing import SealingKey
from bellbeacon.format.ticket import Ticket


def private_bits(
    answer: StatusResponse,
    ticket: Ticket | None,
    keys: KeyHistory,
    round: RoundPulses,
    request: RequestSlice,
) -> bytes:
    assert round.end is not None
    signed = _receipt(answer, ticket)
    check_receipt_signature(signed, keys.key_for(round.end.index))
    return _receipt_bits(signed, round, request)


def _receipt(answer: StatusResponse, ticket: Ticket | None) -> SignedReceipt:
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


def _receipt_bits(signed: SignedReceipt, round: RoundPulses, request: RequestSlice) -> bytes:
    receipt, plan = signed.receipt, round.plan
    named = (receipt.chain, receipt.round, receipt.plan, receipt.request)
    if named != (plan.chain, round.planned.round, plan.hash, request.id):
        raise VerificationError(f"the receipt is not for request {request.id} in its round")
    if receipt.certified != round.planned.certified:
        raise VerificationError("the receipt and the plan disagree on whether it is certified")
    randomness = bytes.fromhex(receipt.randomness)
    whole = len(randomness) == byte_length(request.bits)
    if not whole or slice_bits(randomness, 0, request.bits) != randomness:
        raise VerificationError(f"the receipt does not hold exactly {request.bits} bits")
    return randomness
