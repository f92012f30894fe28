"""One worker's lease on a source: the lock, the fencing token and the heartbeat."""

import logging
import secrets
import shutil
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from sqlalchemy import Connection

from bellbeacon_app.settings import Settings
from bellbeacon_app.store import rounds, sources
from bellbeacon_app.store.database import Database
from bellbeacon_app.store.dialects import DATABASE_ERRORS, ProcessLock, try_process_lock
from bellbeacon_app.store.sources import Hold, SourceReport, SourceTaken
from bellbeacon_app.worker.accumulation import ProgressReporter
from bellbeacon_app.worker.failures import interrupted_rounds, public_cause

log = logging.getLogger(__name__)

STUCK_SECONDS = 300.0
"""After this long without a call to `check`, the heartbeat stops, so that a stuck worker shows."""
_TICK_SECONDS = 0.2
_BEATS_PER_TIMEOUT = 5
LONGEST_BEAT_SECONDS = 3.0
"""The longest heartbeat interval. It is short because a new worker waits to see a heartbeat."""
_SAMPLE_SECONDS = 30.0
_STUCK = "a step has not ended for minutes, as when --pad-device or a disk blocks"


def lock_source(database: Database, source_id: str, settings: Settings) -> ProcessLock | None:
    return try_process_lock(database.engine, f"source-{source_id}", settings.takeover_timeout)


class Lease:
    """The lock admits one worker to a source. The token fences off a worker that has lost it."""

    def __init__(
        self, database: Database, settings: Settings, lock: ProcessLock, hold: Hold | None = None
    ) -> None:
        self._database = database
        self._source_id = settings.source_name
        self._timeout = settings.takeover_timeout
        self._data_dir = settings.data_dir
        self._lock = lock
        self._token = secrets.token_hex(16)
        self._failure: Exception | None = None
        self._ended = threading.Event()
        self._checked = time.monotonic()
        self.progress: ProgressReporter | None = None
        with database.write() as connection:
            last = sources.take(connection, self._source_id, self._token, self._timeout)
            self.failed_turns, self._last_failure = last.failed_turns, last.last_failure
            same = (last.fingerprint, last.method) == (settings.source_fingerprint, settings.method)
            self.last_report = (last if same else SourceReport()).model_copy(
                update={
                    "state": "calibrating",
                    "reason": "waiting for the first trials",
                    "fingerprint": settings.source_fingerprint,
                    "method": settings.method,
                    "trial_limit": settings.max_trials,
                    "witness_interval": settings.witness_interval,
                    "hold": hold,
                    "reserve": None,
                }
            )
            # Use the same transaction, so that the new heartbeat never appears with the previous
            # worker's hold on signing.
            self.confirm(connection, self.last_report)
        self.report: Callable[[], SourceReport] = lambda: self.last_report

    def confirm(self, connection: Connection, report: SourceReport | None = None) -> None:
        report = report and self._with_faults(connection, report)
        sources.confirm(connection, self._source_id, self._token, self._timeout, report)

    def _with_faults(self, connection: Connection, report: SourceReport) -> SourceReport:
        interrupted = interrupted_rounds(connection, self._source_id)
        if not (interrupted or self.failed_turns):
            self._last_failure = None
        disk = shutil.disk_usage(self._data_dir)
        return report.model_copy(
            update={
                "failed_turns": self.failed_turns,
                "interrupted_rounds": interrupted,
                "last_failure": self._last_failure,
                "disk_free": round(disk.free / disk.total, 3) if disk.total else None,
            }
        )

    def hold_off_takeover(self, connection: Connection) -> None:
        """Raise if the lease was lost. Otherwise block a takeover until the transaction ends."""
        sources.hold_off_takeover(connection, self._source_id, self._token)

    def check(self) -> None:
        """Raise any error of the heartbeat thread. The heartbeat pauses if these calls stop."""
        self._checked = time.monotonic()
        if self._failure:
            raise self._failure

    @contextmanager
    def beating(self, refuse_fork: Callable[[Connection], None]) -> Iterator[None]:
        """Send heartbeats from a thread for the length of a `with` block.

        New workers take a heartbeat as proof that the database lacks no pulse, so each heartbeat
        first calls `refuse_fork`.
        """
        thread = threading.Thread(target=self._beat, args=[refuse_fork], daemon=True)
        thread.start()
        try:
            yield
        except Exception as error:
            self.failed_turns += 1
            self._last_failure = public_cause(error)
            raise
        finally:
            self._ended.set()
            thread.join()
            with suppress(*DATABASE_ERRORS, SourceTaken), self._database.write() as connection:
                last = self._with_faults(connection, self.report())
                sources.confirm(connection, self._source_id, self._token, 0, last)

    def _beat(self, refuse_fork: Callable[[Connection], None]) -> None:
        written = stuck_since = None
        next_beat = next_sample = 0.0
        try:
            while not self._ended.wait(_TICK_SECONDS):
                report, progress, now = self.report(), self.progress, time.monotonic()
                if now - (checked := self._checked) > STUCK_SECONDS:
                    if checked != stuck_since:
                        stuck_since = checked
                        log.error("the worker is stuck", extra={"reason": _STUCK})
                    continue
                update = (report, progress.curve if progress else None)
                if update == written and now < next_beat:
                    continue
                self._lock.renew()
                with self._database.write() as connection:
                    refuse_fork(connection)
                    self.confirm(connection, report)
                    if progress:
                        with suppress(rounds.RoundMovedOn):
                            curve = progress.curve
                            rounds.change(
                                connection, progress.round, "running", evidence_curve=curve
                            )
                    if report.chsh is not None and now >= next_sample:
                        sources.add_sample(connection, self._source_id, report)
                        next_sample = now + _SAMPLE_SECONDS
                written = update
                next_beat = now + min(self._timeout / _BEATS_PER_TIMEOUT, LONGEST_BEAT_SECONDS)
        except Exception as error:
            self._failure = error
