"""The feed's RSA key, a file beside the signing key, and the certificates issued for it."""

import hashlib
from datetime import UTC, datetime
from functools import lru_cache

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from bellbeacon.format.bodies import SourceKind
from bellbeacon.format.nist.certificates import Certificate, own_name, read_certificate, subject_for
from bellbeacon_app.errors import SetupError
from bellbeacon_app.settings import Settings
from bellbeacon_app.signing.chain import ChainEnd
from bellbeacon_app.signing.key_file import read_secret, secret_path, write_secret

KEY_FILE = "nist-key.pem"
_KEY_BITS = 4096
# RFC 5280's way to say that a certificate does not expire.
_NEVER = datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC)


def new_key_pem() -> bytes:
    form = (serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8)
    key = rsa.generate_private_key(65537, _KEY_BITS)
    return key.private_bytes(*form, serialization.NoEncryption())


@lru_cache(maxsize=2)
def _parse(pem: bytes) -> rsa.RSAPrivateKey | None:
    """Parse an RSA-4096 key, or return None. It is cached because loading tests the primes."""
    try:
        key = serialization.load_pem_private_key(pem, password=None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        return None
    return key if isinstance(key, rsa.RSAPrivateKey) and key.key_size == _KEY_BITS else None


def feed_key(settings: Settings) -> rsa.RSAPrivateKey:
    """Read the key, creating it if missing. Each call rereads it, so a new key needs no restart."""
    path = secret_path(settings, KEY_FILE)
    if not path.exists():
        write_secret(path, new_key_pem())
    key = _parse(read_secret(path))
    if key is None:
        raise SetupError(f"{path} does not hold an unencrypted RSA-4096 private key in PEM form")
    return key


def issue_certificate(end: ChainEnd, key: rsa.RSAPublicKey, kind: SourceKind) -> Certificate:
    """The same two keys and kind always give the same certificate, on every worker."""
    identity = f"{key.public_numbers().n} {kind} {end.history.key_for(end.head.index + 1)}"
    built = (
        x509.CertificateBuilder()
        .subject_name(subject_for(kind))
        .issuer_name(own_name(end.history.chain))
        .public_key(key)
        .serial_number(int.from_bytes(hashlib.sha256(identity.encode()).digest()[:16]))
        .not_valid_before(end.history.pulses[0].time)
        .not_valid_after(_NEVER)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .sign(end.key, None)
    )
    return read_certificate(built.public_bytes(serialization.Encoding.PEM))
