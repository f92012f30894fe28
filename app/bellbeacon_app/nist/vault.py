"""Keeps a delayed round's trials, pad and result encrypted until they are published.

The secret is a file beside the signing key, so neither the database nor its backups give them away.
"""

import hashlib
import secrets
from typing import Literal

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from sqlalchemy import Connection, delete, insert, select

from bellbeacon_app.errors import SetupError
from bellbeacon_app.settings import Settings
from bellbeacon_app.signing.key_file import read_secret, secret_path, write_secret
from bellbeacon_app.store.feed import attendance, sealed
from bellbeacon_app.store.records import CHUNK_BYTES

SECRET_FILE = "nist-secret"
Part = Literal["trials", "pad", "result"]
_NONCE_BYTES = 12


class Vault:
    def __init__(self, settings: Settings) -> None:
        self._path = secret_path(settings, SECRET_FILE)

    def create_or_check(self, connection: Connection) -> str:
        """Return the id of the one secret that all workers share. Call with the chain's lock."""
        recorded = connection.scalar(select(attendance.c.secret_id))
        if recorded is None and not self._path.exists():
            write_secret(self._path, f"{secrets.token_hex(32)}\n".encode())
        secret_id = hashlib.sha256(b"bellbeacon/nist-secret-id/v1" + self._secret()).hexdigest()
        if recorded not in (None, secret_id):
            raise self._unusable("is not the secret that seals this feed's values")
        return secret_id

    def put(self, connection: Connection, number: int, part: Part, data: bytes) -> None:
        cipher = AESGCM(self._secret())
        for position, start in enumerate(range(0, len(data), CHUNK_BYTES)):
            nonce, piece = secrets.token_bytes(_NONCE_BYTES), data[start : start + CHUNK_BYTES]
            box = nonce + cipher.encrypt(nonce, piece, _label(number, part, position))
            row = {"round": number, "part": part, "position": position, "data": box}
            connection.execute(insert(sealed), row)

    def get(self, connection: Connection, number: int, part: Part) -> bytes:
        """Decrypt and return a part, or empty bytes if it is not stored."""
        cipher = AESGCM(self._secret())
        query = select(sealed.c.data).where(sealed.c.round == number, sealed.c.part == part)
        boxes = enumerate(connection.scalars(query.order_by(sealed.c.position)))
        try:
            return b"".join(
                cipher.decrypt(box[:_NONCE_BYTES], box[_NONCE_BYTES:], _label(number, part, place))
                for place, box in boxes
            )
        except InvalidTag:
            raise self._unusable(f"does not open round {number}") from None

    def _secret(self) -> bytes:
        if not self._path.exists():
            raise self._unusable("is missing")
        text = read_secret(self._path).strip()
        if len(text) != 64 or text.strip(b"0123456789abcdefABCDEF"):
            raise self._unusable("does not hold 64 hexadecimal digits")
        return bytes.fromhex(text.decode())

    def _unusable(self, problem: str) -> SetupError:
        return SetupError(f"{self._path} {problem}; copy it from the feed's first worker")


def _label(number: int, part: Part, position: int) -> bytes:
    return f"{number}/{part}/{position}".encode()


def holding(connection: Connection, part: Part) -> set[int]:
    """The rounds that have this part stored."""
    query = select(sealed.c.round).where(sealed.c.part == part, sealed.c.position == 0)
    return set(connection.scalars(query))


def discard(connection: Connection, number: int) -> None:
    connection.execute(delete(sealed).where(sealed.c.round == number))
