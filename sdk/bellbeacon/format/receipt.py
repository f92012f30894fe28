"""How private bits reach their owner: in a signed receipt, sealed with HPKE (RFC 9180).

The bits are inside the signed text and the signature is inside the seal, because a hash or a
signature of a short bit string would give the string away.
"""

from typing import Annotated

import rfc8785
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import hpke
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from pydantic import Field

from bellbeacon.errors import VerificationError
from bellbeacon.format.bodies import Hex, Hex32, Hex64, Positive, RequestId, Signed
from bellbeacon.format.pulse import signature_holds
from bellbeacon.format.strict_json import load_json, validated

_RECEIPT_DOMAIN = b"bellbeacon/receipt/v1\n"
_SEAL_INFO = b"bellbeacon/sealed/v1"
_SUITE = hpke.Suite(hpke.KEM.X25519, hpke.KDF.HKDF_SHA256, hpke.AEAD.AES_256_GCM)


class Receipt(Signed):
    """Says that `randomness` is the slice that the plan with hash `plan` gave to `request`."""

    version: Annotated[int, Field(ge=1, le=1)]
    chain: Hex32
    round: Positive
    plan: Hex32
    request: RequestId
    randomness: Hex
    certified: bool


class SignedReceipt(Signed):
    """Signed by the key that signs the round's result pulse."""

    receipt: Receipt
    signature: Hex64


def _message(receipt: Receipt) -> bytes:
    return _RECEIPT_DOMAIN + rfc8785.dumps(receipt.model_dump())


def sign_receipt(key: Ed25519PrivateKey, receipt: Receipt) -> SignedReceipt:
    return SignedReceipt(receipt=receipt, signature=key.sign(_message(receipt)).hex())


def check_receipt_signature(signed: SignedReceipt, public_key: str) -> None:
    if not signature_holds(public_key, _message(signed.receipt), signed.signature):
        raise VerificationError("the receipt's signature is not from the chain's key")


def seal_receipt(signed: SignedReceipt, recipient: X25519PublicKey) -> bytes:
    return _SUITE.encrypt(rfc8785.dumps(signed.model_dump()), recipient, info=_SEAL_INFO)


def open_receipt(sealed: bytes, recipient: X25519PrivateKey) -> SignedReceipt:
    try:
        text = _SUITE.decrypt(sealed, recipient, info=_SEAL_INFO)
    except (InvalidTag, ValueError):
        raise VerificationError("the sealed bits do not open with this key") from None
    return validated(SignedReceipt, load_json(text), "the receipt")
