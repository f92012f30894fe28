"""API keys. The database holds a token's hash, never the token.

Private bits are sealed to a key that is derived from the token, so only a caller who presents it
can have them opened: the database and the signing key together are not enough.
"""

import hashlib
import secrets
from dataclasses import asdict, dataclass

from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from sqlalchemy import Connection, bindparam, insert, select, update

from bellbeacon.format.requests.sealing import Scheme, SealingKey
from bellbeacon_app.clock import now_ms
from bellbeacon_app.store.schema import api_keys

_public_keys: dict[str, str] = {}
_ACTIVE = select(api_keys).where(api_keys.c.revoked_ms.is_(None))
_BY_TOKEN = _ACTIVE.where(api_keys.c.token_hash == bindparam("token_hash"))


@dataclass(frozen=True)
class ApiKey:
    id: str
    name: str
    token_hash: str
    daily_bits: int
    daily_requests: int
    created_ms: int
    revoked_ms: int | None

    @property
    def requester(self) -> str:
        return f"key:{self.id}"


def _token_hash(token: str) -> str:
    # Tokens hold 256 random bits, so a slow password hash would add nothing.
    return hashlib.sha256(token.encode()).hexdigest()


def opening_key(token: str, scheme: Scheme = "x-wing") -> SealingKey:
    """The scheme x25519 is only for opening what release 1 sealed."""
    info = b"bellbeacon/delivery/v1" if scheme == "x25519" else b"bellbeacon/delivery/v2"
    return SealingKey(
        scheme, HKDF(SHA256(), length=32, salt=None, info=info).derive(token.encode())
    )


def public_opening_key(key: ApiKey, token: str) -> str:
    """The public half is cached, since deriving it is slow. The token and the secret are not."""
    if key.token_hash not in _public_keys:
        _public_keys[key.token_hash] = opening_key(token).public_key
    return _public_keys[key.token_hash]


def create(
    connection: Connection, name: str, daily_bits: int, daily_requests: int
) -> tuple[ApiKey, str]:
    key_id = secrets.token_hex(6)
    token = f"bb_{key_id}_{secrets.token_hex(32)}"
    key = ApiKey(key_id, name, _token_hash(token), daily_bits, daily_requests, now_ms(), None)
    connection.execute(insert(api_keys), asdict(key))
    return key, token


def authenticate(connection: Connection, token: str) -> ApiKey | None:
    row = connection.execute(_BY_TOKEN, {"token_hash": _token_hash(token)}).first()
    return ApiKey(*row) if row else None


def any_active(connection: Connection) -> bool:
    return connection.execute(_ACTIVE.limit(1)).first() is not None


def every(connection: Connection) -> list[ApiKey]:
    rows = connection.execute(select(api_keys).order_by(api_keys.c.created_ms))
    return [ApiKey(*row) for row in rows]


def revoke(connection: Connection, key_id: str) -> None:
    match = (api_keys.c.id == key_id) & api_keys.c.revoked_ms.is_(None)
    connection.execute(update(api_keys).where(match).values(revoked_ms=now_ms()))
