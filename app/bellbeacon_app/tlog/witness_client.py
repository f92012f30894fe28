"""A client for one witness (c2sp.org/tlog-witness), which may be slow, dead or lying."""

from contextlib import suppress
from dataclasses import dataclass, replace
from email.utils import parsedate_to_datetime
from pathlib import Path

import httpx

from bellbeacon.errors import TransportError, VerificationError
from bellbeacon.fetch.policy_file import read_policy
from bellbeacon.fetch.transport import Reply, fetch, new_client
from bellbeacon.format.log import notes
from bellbeacon.format.log.checkpoints import Checkpoint
from bellbeacon.format.log.policy import Policy, Witness
from bellbeacon_app import clock
from bellbeacon_app.errors import SetupError
from bellbeacon_app.store import log_tree, pulses
from bellbeacon_app.store.database import Database

TIMEOUT_SECONDS = 10.0
_MAX_RESPONSE_BYTES = 2**16
_SIZE_RETRIES = 2
_IDLE_SECONDS = 600.0
_LONGEST_RETRY_AFTER = 86_400
_REGISTER = "its operator needs what `bellbeacon log-info` prints"
_REFUSALS = {
    404: f"it does not know this log; {_REGISTER}",
    403: (
        "it does not accept this log's key. If an earlier chain had the same origin, the witness "
        "keeps that chain's key for good, and a new chain needs a new --log-origin; otherwise "
        f"{_REGISTER}"
    ),
}
_RESTORED = "Was this database restored from a backup?"


@dataclass(frozen=True)
class Failure:
    problem: str
    """Safe to publish: it has neither the witness's address nor its response body."""
    detail: str = ""
    conflict: bool = False
    unknown_log: bool = False
    retry_after: float = 0


@dataclass(frozen=True)
class SizeMismatch:
    """The witness last saw the log at another size, and wants the proof from there."""

    size: int


Response = notes.Signature | SizeMismatch | Failure


def read_witnesses(path: Path | None) -> Policy:
    """The policy of `--witnesses`. Without one there is nobody to ask."""
    if path is None:
        return Policy((), (), (), None)
    try:
        policy = read_policy(path)
    except VerificationError as error:
        raise SetupError(f"the setting witnesses is not valid: {error}") from None
    for witness in policy.witnesses:
        if not _is_web_address(witness.url or ""):
            raise SetupError(
                f"the witness {witness.name} in {path} needs an http:// or https:// URL "
                "after its key"
            )
    return policy


def _is_web_address(text: str) -> bool:
    try:
        url = httpx.URL(text)
    except (httpx.InvalidURL, ValueError):
        return False
    return url.scheme in ("http", "https") and bool(url.host)


def _retry_after(reply: Reply) -> float:
    seconds: float = reply.retry_after or 0
    with suppress(ValueError, OverflowError):
        date = parsedate_to_datetime(reply.headers.get("retry-after", ""))
        seconds = date.timestamp() - clock.now_ms() / 1000
    return min(max(seconds, 0), _LONGEST_RETRY_AFTER)


def _read(reply: Reply, witness: Witness, checkpoint: Checkpoint, old_size: int) -> Response:
    if reply.status == 200:
        lines = notes.parse_signatures(notes.decoded(reply.body, "the response"))
        own = next((line for line in lines if line.claims(witness.key)), None)
        if own is None:
            return Failure("it signed with another key than the one listed")
        replace(checkpoint, signatures=(own,)).signed_at(witness.key)
        return own
    body = reply.body[:200].decode(errors="replace").strip()
    # "The same size, and another root" is a 409 too, with no size or with the one that was sent.
    if reply.status == 409 and body:
        size = notes.from_decimal(body, "the size that it claims")
        if not size == old_size == checkpoint.size:
            return SizeMismatch(size)
    if reply.status in (409, 422):
        return Failure(f"it claims to have seen another history. {_RESTORED}", body, True)
    problem = _REFUSALS.get(reply.status, f"it answered with status {reply.status}")
    unknown = reply.status in _REFUSALS
    return Failure(problem, body, unknown_log=unknown, retry_after=_retry_after(reply))


class WitnessClient:
    """The connection to one witness, which is kept open. One thread at a time may use it."""

    def __init__(self, database: Database, witness: Witness, size: int = 0) -> None:
        self._database = database
        self.witness = witness
        self.size = size
        """The size of the log that the witness last cosigned."""
        self.requests = 0
        """How many HTTP requests the last offer took."""
        self._url = f"{(witness.url or '').rstrip('/')}/add-checkpoint"
        self._client: httpx.Client | None = None

    def offer(self, checkpoint: Checkpoint) -> Response:
        """`SizeMismatch` means that it has seen a later checkpoint, whose pulses are stored."""
        self.requests = 0
        while self.requests <= _SIZE_RETRIES:
            self.requests += 1
            response = self._ask(checkpoint)
            if isinstance(response, notes.Signature):
                self.size = checkpoint.size
            if not isinstance(response, SizeMismatch):
                return response
            with self._database.read() as connection:
                if response.size > pulses.last_index(connection) + 1:
                    claim = f"it claims to have seen {response.size:,} pulses. {_RESTORED}"
                    return Failure(claim, conflict=True)
            self.size = response.size
            if response.size > checkpoint.size:
                return response
        return Failure("it keeps changing the size that it claims")

    def close(self) -> None:
        if self._client:
            self._client.close()
        self._client = None

    def _ask(self, checkpoint: Checkpoint) -> Response:
        old_size, proof = min(self.size, checkpoint.size), []
        if old_size:
            with self._database.read() as connection:
                tree = log_tree.tree_around(connection, old_size - 1, checkpoint.size)
            proof = tree.consistency_proof(old_size)
        # Some witnesses refuse a long request, so the others' lines stay out of it.
        own = tuple(line for line in checkpoint.signatures if line.name == checkpoint.origin)
        head = "\n".join([f"old {old_size}", *map(notes.to_base64, proof)])
        body = head.encode() + b"\n\n" + replace(checkpoint, signatures=own).to_bytes()
        try:
            return _read(self._post(body), self.witness, checkpoint, old_size)
        except TransportError as error:
            self.close()  # This also ends an exchange that outlived its deadline.
            return Failure("it cannot be reached, or does not answer in time", str(error))
        except VerificationError as error:
            return Failure("its response is malformed or its signature is invalid", str(error))

    def _post(self, body: bytes) -> Reply:
        self._client = self._client or new_client(
            httpx.Client, limits=httpx.Limits(keepalive_expiry=_IDLE_SECONDS)
        )
        return fetch(
            self._client,
            self._url,
            method="POST",
            content=body,
            max_bytes=_MAX_RESPONSE_BYTES,
            seconds=TIMEOUT_SECONDS,
        )
