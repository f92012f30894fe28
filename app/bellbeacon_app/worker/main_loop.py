"""A worker process's life: stand by, take the source, serve, and start again after a failure."""

import logging
from collections.abc import Callable
from contextlib import closing, suppress

from bellbeacon_app.errors import Damaged, SetupError, SigningHeld
from bellbeacon_app.nist.feed import Feed
from bellbeacon_app.recovery.integrity import record_damage
from bellbeacon_app.settings import Settings
from bellbeacon_app.signing.chain import Chain
from bellbeacon_app.store.database import describe_failure
from bellbeacon_app.store.dialects import DATABASE_ERRORS
from bellbeacon_app.store.replay_ledger import StoredLedger
from bellbeacon_app.store.rounds import RoundMovedOn
from bellbeacon_app.store.sources import SourceTaken
from bellbeacon_app.tlog.checkpointer import Checkpointer
from bellbeacon_app.worker.finisher import Finisher
from bellbeacon_app.worker.lease import Lease, lock_source
from bellbeacon_app.worker.seeding import Seeder
from bellbeacon_app.worker.shutdown import Shutdown
from bellbeacon_app.worker.signing_checks import SigningChecks
from bellbeacon_app.worker.worker import Worker
from bellbeacon_hw.source import Source
from bellbeacon_hw.spec import open_source

log = logging.getLogger(__name__)

_RETRY_SECONDS = 0.5


class MainLoop:
    def __init__(self, settings: Settings, chain: Chain, shutdown: Shutdown) -> None:
        self._settings = settings
        self._chain = chain
        self._shutdown = shutdown
        self._finisher = Finisher(chain, settings)
        self._feed = Feed(chain, settings)
        self._log_keeper = Checkpointer(chain, settings)
        self._signing_checks = SigningChecks(chain, settings)
        self._last_event: tuple[str, str | None] | None = None
        # A standby must find its mistakes now, and not at the moment of a takeover.
        Seeder(settings)
        self.open_source().close()

    def open_source(self) -> Source:
        try:
            return open_source(
                self._settings.source,
                ledger=StoredLedger(self._chain.database),
                silence=self._settings.source_timeout,
                setting_bias=self._settings.setting_bias,
            )
        except ValueError as error:
            raise SetupError(f"the source cannot be used: {error}") from None

    def run(self, on_duty: Callable[[], None] = lambda: None) -> None:
        """Work until a stop is requested. Call `on_duty` after each try for the source."""
        try:
            with self._signing_checks.guarding():
                if self._open_chain(on_duty):
                    self._feed.open()
                    with self._log_keeper.running():
                        self._take_turns(on_duty)
        except Damaged:
            record_damage(self._chain.database)  # So that the API can say why no worker runs.
            raise

    def _open_chain(self, on_duty: Callable[[], None]) -> bool:
        """A new chain's first pulse has a time too, so it waits until that is confirmed."""
        while not self._shutdown.requested:
            with suppress(SigningHeld):
                log.info("signing", extra={"chain": self._chain.open()})
                return True
            if (hold := self._chain.hold()) and hold.code != "checking":
                on_duty()
            self._shutdown.pause(_RETRY_SECONDS / 5)
        return False

    def _take_turns(self, on_duty: Callable[[], None]) -> None:
        while not self._shutdown.requested:
            try:
                self._take_turn(on_duty)
            except (*DATABASE_ERRORS, OSError, SourceTaken, RoundMovedOn, SigningHeld) as error:
                self._log_once(logging.WARNING, "starting again", describe_failure(error))
                on_duty()
            self._shutdown.pause(_RETRY_SECONDS)

    def _take_turn(self, on_duty: Callable[[], None]) -> None:
        database = self._chain.database
        lock = lock_source(database, self._settings.source_name, self._settings)
        if lock is None:
            self._log_once(logging.INFO, "standing by", "another worker holds the source")
            self._chain.witness()
            self._chain.hold()  # Logs what would stop a takeover, and confirms a new fork guard.
            self._feed.witness_feed()
            on_duty()
            return
        with closing(lock):
            # The key and the fork guard may have changed while this worker stood by.
            self._chain.check()
            lease = Lease(database, self._settings, lock)
            with lease.beating(), closing(self.open_source()) as source:
                self._log_once(logging.INFO, "holding the source", None)
                on_duty()
                Worker(
                    self._settings, self._chain, source, lease, self._finisher, self._shutdown
                ).serve()

    def _log_once(self, level: int, event: str, reason: str | None) -> None:
        if self._last_event != (event, reason):
            self._last_event = (event, reason)
            log.log(level, event, extra={"source": self._settings.source_name, "reason": reason})
