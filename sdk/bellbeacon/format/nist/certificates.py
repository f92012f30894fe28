"""The X.509 certificates that feed pulses refer to by hash.

A bellbeacon issues its own with the chain's Ed25519 key, so a client pins only the chain id.
"""

from dataclasses import dataclass

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPublicKey
from cryptography.hazmat.primitives.hashes import SHA512
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509.oid import NameOID

from bellbeacon.errors import VerificationError
from bellbeacon.format.bodies import SourceKind
from bellbeacon.format.pulse import signature_holds

_MIN_KEY_BITS = 2048
_UNREADABLE = (ValueError, TypeError, KeyError, UnsupportedAlgorithm, x509.InvalidVersion)


def own_name(common_name: str) -> x509.Name:
    organisation = x509.NameAttribute(NameOID.ORGANIZATION_NAME, "bellbeacon")
    return x509.Name([organisation, x509.NameAttribute(NameOID.COMMON_NAME, common_name)])


def subject_for(kind: SourceKind) -> x509.Name:
    if kind == "hardware":
        return own_name("Values from a hardware Bell test")
    return own_name(f"NOT CERTIFIED: values from a {kind} and not from hardware")


@dataclass(frozen=True)
class Certificate:
    id: str
    subject: str
    key: RSAPublicKey
    parsed: x509.Certificate

    @property
    def pem(self) -> bytes:
        return self.parsed.public_bytes(Encoding.PEM)

    def is_issued_by(self, public_key: str) -> bool:
        signed, signature = self.parsed.tbs_certificate_bytes, self.parsed.signature
        return signature_holds(public_key, signed, signature.hex())


def read_certificate(pem: bytes) -> Certificate:
    try:
        parsed = x509.load_pem_x509_certificate(pem)
        key, subject = parsed.public_key(), parsed.subject.rfc4514_string()
    except _UNREADABLE:
        raise VerificationError("a certificate is not X.509 in PEM form") from None
    if not isinstance(key, RSAPublicKey) or key.key_size < _MIN_KEY_BITS:
        raise VerificationError(f"a certificate has no RSA key of {_MIN_KEY_BITS} bits or more")
    return Certificate(parsed.fingerprint(SHA512()).hex(), subject, key, parsed)
