"""A background thread that maintains the log. No round waits for it, or fails with it.

Of the workers that have the log's keys, one maintains it and the others stand by. That lock only
saves work: every change is made under the transaction lock "log", from what is stored.
"""

import logging
import math
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager

from sqlalchemy import select

from bellbeacon.errors import VerificationError
from bellbeacon.format.log.checkpoints import Checkpoint
from bellbeacon_app.errors import SetupError
from bellbeacon_app.settings import Settings
from bellbeacon_app.signing.chain import Chain
from bellbeacon_app.signing.checkpoints import LogSigner, refuse_other_origin
from bellbeacon_app.store import schema
from bellbeacon_app.store.database import describe_failure
from bellbeacon_app.store.dialects import DATABASE_ERRORS, ProcessLock, try_process_lock
from bellbeacon_app.tlog.cosigners import Cosigners
from bellbeacon_app.tlog.witness_client import read_witnesses

log = logging.getLogger(__name__)

_TICK_SECONDS = 0.2
_RETRY_SECONDS = 1.0
_OPEN_ROUND_SECONDS = 1.0
_SHUTDOWN_SECONDS = 1.5
_RENEWALS_PER_TIMEOUT = 5
_EXPECTED = (*DATABASE_ERRORS, OSError, SetupError, VerificationError)


class Checkpointer:
    def __init__(self, chain: Chain, settings: Settings) -> None:
        self._chain = chain
        self._settings = settings
        self._policy = read_witnesses(settings.witnesses)
        refuse_other_origin(chain.database, settings.log_origin)
        self._wake = threading.Event()
        self._stopping = threading.Event()
        self._signer: LogSigner | None = None
        self._cosigners: Cosigners | None = None
        self._newest: Checkpoint | None = None
        self._behind_since = math.inf
        self._last_failure: str | None = None

    @contextmanager
    def running(self) -> Iterator[None]:
        # Create the log before the worker reports ready, so that a ready beacon can name it.
        with self._logging_errors():
            self._open()
        thread = threading.Thread(target=self._run, daemon=True)
        thread.start()
        try:
            yield
        finally:
            self._stopping.set()
            self._wake.set()
            thread.join(_SHUTDOWN_SECONDS)

    def step(self) -> bool:
        """Sign a checkpoint if one is due, and contact the witnesses. True if work is left."""
        signer = self._open()
        self._cosigners = self._cosigners or Cosigners(
            self._chain.database, self._policy, self._settings.witness_interval, self._wake
        )
        if self._newest is None or self._is_due(self._newest.size):
            started = time.monotonic()
            self._newest = signer.advance(needs_witnesses=bool(self._policy.witnesses))
            self._behind_since = math.inf
            if self._newest is None:
                # While old pulses are added, rounds get SQLite's one writer half of the time.
                time.sleep(time.monotonic() - started)
                self._wake.set()
                return True
        return self._cosigners.step(self._newest) or self._behind_since < math.inf

    def _open(self) -> LogSigner:
        self._signer = self._signer or LogSigner(
            self._chain, self._settings.public_url, self._settings.log_origin
        )
        return self._signer

    def _is_due(self, size: int) -> bool:
        """A quick round gets a single checkpoint, after it ends."""
        pulses = schema.pulses.c
        with self._chain.database.read() as connection:
            query = select(pulses.kind).where(pulses["index"] >= size).distinct()
            kinds = set(connection.scalars(query))
        if not kinds:
            return False
        now = time.monotonic()
        self._behind_since = min(self._behind_since, now)
        overdue = now >= self._behind_since + _OPEN_ROUND_SECONDS
        return overdue or not kinds <= {"plan", "commit"}

    @contextmanager
    def _logging_errors(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if (reason := describe_failure(error)) != self._last_failure:
                self._last_failure = reason
                unexpected = not isinstance(error, _EXPECTED)
                log.warning(
                    "not maintaining the log", extra={"reason": reason}, exc_info=unexpected
                )

    def _run(self) -> None:
        engine, timeout = self._chain.database.engine, self._settings.takeover_timeout
        while not self._stopping.is_set():
            with self._logging_errors():
                self._open()
                if lock := try_process_lock(engine, "log-keeper", timeout):
                    with closing(lock):
                        self._maintain(lock)
            self._stopping.wait(_RETRY_SECONDS)

    def _maintain(self, lock: ProcessLock) -> None:
        if self._cosigners:
            self._cosigners.close()
        self._cosigners = self._newest = None
        self.step()
        self._last_failure = None
        facts = {"origin": self._open().origin, "witnesses": len(self._policy.witnesses)}
        log.info("maintaining the log", extra=facts)
        renew_at = 0.0
        while True:
            self._wake.wait(_TICK_SECONDS)
            self._wake.clear()
            if time.monotonic() >= renew_at:
                lock.renew()
                renew_at = (
                    time.monotonic() + self._settings.takeover_timeout / _RENEWALS_PER_TIMEOUT
                )
            stopping = self._stopping.is_set()
            if not self.step() and stopping:
                return
