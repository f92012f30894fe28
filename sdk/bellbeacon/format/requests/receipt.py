"""How private bits reach their owner: in a signed receipt, sealed with HPKE (RFC 9180).

The bits are inside the signed text and the signature is inside the seal, because a hash or a
signature of a short bit string would give the string away.
"""

from typing import Annotated

import rfc8785
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from pydantic import Field

from bellbeacon.errors import VerificationError
from bellbeacon.format.bodies import Bits, Hex, Hex32, Hex64, Natural, Positive, RequestId, Signed
from bellbeacon.format.pulse import signature_holds
from bellbeacon.format.requests import sealing
from bellbeacon.format.strict_json import load_json, validated


class _Delivery(Signed):
    chain: Hex32
    round: Positive
    plan: Hex32
    request: RequestId
    randomness: Hex
    certified: bool


class Receipt(_Delivery):
    """Says that `randomness` is the slice that the plan with hash `plan` gave to `request`.

    It is signed by the key that signs the round's result pulse.
    """

    version: Annotated[int, Field(ge=1, le=1)]


class ReserveReceipt(_Delivery):
    """Says that `randomness` is the range of an earlier round's bits that `request` was given.

    `index` is the chain's head at the time. The key that would sign the next pulse signs this.
    """

    version: Annotated[int, Field(ge=2, le=2)]
    offset: Natural
    bits: Bits
    index: Natural


class SignedReceipt(Signed):
    receipt: Receipt | ReserveReceipt
    signature: Hex64


def _message(receipt: Receipt | ReserveReceipt) -> bytes:
    return f"bellbeacon/receipt/v{receipt.version}\n".encode() + rfc8785.dumps(receipt.model_dump())


def sign_receipt(key: Ed25519PrivateKey, receipt: Receipt | ReserveReceipt) -> SignedReceipt:
    return SignedReceipt(receipt=receipt, signature=key.sign(_message(receipt)).hex())


def check_receipt_signature(signed: SignedReceipt, public_key: str) -> None:
    if not signature_holds(public_key, _message(signed.receipt), signed.signature):
        raise VerificationError("the receipt's signature is not from the chain's key")


def seal_receipt(signed: SignedReceipt, public_key: str) -> bytes:
    return sealing.seal(rfc8785.dumps(signed.model_dump()), public_key)


def open_receipt(sealed: bytes, key: sealing.SealingKey) -> SignedReceipt:
    return validated(SignedReceipt, load_json(key.open(sealed)), "the receipt")
