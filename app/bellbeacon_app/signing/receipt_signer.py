"""Decides whether a receipt may be signed now, and by which key.

The checks are those for a pulse. They do not lock the chain, since a receipt does not extend it
and must not wait while a round stores its trials.
"""

import time
from pathlib import Path
from typing import NamedTuple

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from sqlalchemy import Connection

from bellbeacon_app.errors import SigningHeld
from bellbeacon_app.signing.chain import Chain
from bellbeacon_app.store import pulses

_RECHECK_SECONDS = 1.0


class Signer(NamedTuple):
    head_index: int
    key: Ed25519PrivateKey


def _version(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return status.st_ino, status.st_ctime_ns


class ReceiptSigner:
    """Repeats the slow checks only when the head, the key file or the fork guard has changed."""

    def __init__(self, chain: Chain) -> None:
        self._chain = chain
        self._checked: tuple[object, float, Signer] | None = None

    def current(self, connection: Connection) -> Signer:
        """Raises whatever would stop a pulse."""
        chain, now = self._chain, time.monotonic()
        state = pulses.head(connection), _version(chain.key_path), _version(chain.guard.path)
        if not self._checked or self._checked[0] != state or now > self._checked[1]:
            end = chain.read_end(connection)
            self._checked = state, now + _RECHECK_SECONDS, Signer(end.head.index, end.key)
        if hold := chain.find_hold(connection):
            raise SigningHeld(hold.reason)
        return self._checked[2]
