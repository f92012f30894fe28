"""Signs the log's checkpoints, with keys that come from a file beside the signing key.

The tree follows from the stored pulses alone, so one size has one root unless the chain forks.
The chain's fork guard therefore covers every pulse before a checkpoint over it is signed.
"""

import hmac
import re
import secrets
from pathlib import Path

from sqlalchemy import Connection

from bellbeacon.format.log.checkpoints import Checkpoint, Signer
from bellbeacon.format.log.notes import KeyType
from bellbeacon.format.log.tiles import Edge
from bellbeacon_app import clock
from bellbeacon_app.errors import SetupError
from bellbeacon_app.signing.chain import Chain
from bellbeacon_app.signing.key_file import read_secret, write_secret
from bellbeacon_app.store import log as log_store
from bellbeacon_app.store import log_tree, pulses
from bellbeacon_app.store.database import Database
from bellbeacon_app.store.dialects import lock_for_transaction

_LONGEST_ORIGIN = 255


def _origin(public_url: str | None, chain_id: str) -> str:
    named = f"{public_url.partition('://')[2]}/log" if public_url else ""
    return named if 0 < len(named) <= _LONGEST_ORIGIN else f"bellbeacon/{chain_id}"


def _signers(path: Path, origin: str, chain_id: str) -> list[Signer]:
    text = read_secret(path).strip()
    if not re.fullmatch(rb"[0-9a-f]{64}", text):
        raise SetupError(f"{path} is damaged: it must hold 64 hexadecimal digits")
    # A new chain gets new keys, or it would sign second roots in the old log's name.
    context = b"bellbeacon/log-key/v1\n" + bytes.fromhex(chain_id)
    secret = bytes.fromhex(text.decode())
    return [
        Signer(origin, kind, hmac.digest(secret, context + bytes([kind]), "sha256"))
        for kind in (KeyType.ED25519, KeyType.ML_DSA_44)
    ]


def refuse_other_origin(database: Database, origin: str | None) -> None:
    with database.read() as connection:
        identity = log_store.identity(connection)
    if identity and origin not in (None, identity.origin):
        raise SetupError(
            f"log-origin is {origin}, but this chain's log is named {identity.origin}, which "
            "cannot change; leave the setting out, or start a new chain"
        )


class LogSigner:
    """Creates the log on first use. Raises SetupError on a machine that lacks the log's keys."""

    def __init__(self, chain: Chain, public_url: str | None, origin: str | None = None) -> None:
        self._chain = chain
        self._path = chain.log_secret_path
        with chain.database.read() as connection:
            identity, genesis = log_store.identity(connection), pulses.at_index(connection, 0)
        if genesis is None:
            raise SetupError("this database holds no chain; check data-dir and database-url")
        identity = identity or self._create(
            origin or _origin(public_url, genesis.hash), genesis.hash
        )
        self.origin = identity.origin
        advice = "copy it from the machine or the backup that has it"
        if not self._path.exists():
            raise SetupError(f"{self._path} is missing; {advice}")
        self._signers = _signers(self._path, self.origin, genesis.hash)
        if [str(signer.key) for signer in self._signers] != identity.keys:
            raise SetupError(f"{self._path} is not this log's secret; {advice}")

    def _create(self, origin: str, chain_id: str) -> log_store.Identity:
        with self._chain.database.write() as connection:
            lock_for_transaction(connection, "log")
            if existing := log_store.identity(connection):
                return existing
            if not self._path.exists():
                write_secret(self._path, f"{secrets.token_hex(32)}\n".encode())
            keys = [str(signer.key) for signer in _signers(self._path, origin, chain_id)]
            identity = log_store.Identity(origin, keys)
            log_store.add_identity(connection, identity)
        return identity

    def advance(self, needs_witnesses: bool) -> Checkpoint | None:
        """Add a batch of pulses to the log. Returns a checkpoint once the log has them all."""
        with self._chain.database.write() as connection:
            lock_for_transaction(connection, "log")
            self._chain.refuse_fork(connection)
            edge, complete = log_tree.grow(connection)
            if not complete:
                return None
            checkpoint = log_store.at_size(connection, edge.size) or self._sign(connection, edge)
            log_store.put_checkpoint(connection, checkpoint, quorum=not needs_witnesses)
            log_store.drop_old_checkpoints(connection)
        return checkpoint

    def _sign(self, connection: Connection, edge: Edge) -> Checkpoint:
        self._chain.fill_journal(connection, edge.size - 1)
        bare = Checkpoint(self.origin, edge.size, edge.root())
        seconds = clock.now_ms() // 1000
        return bare.with_signatures(*(signer.sign(bare, seconds) for signer in self._signers))
