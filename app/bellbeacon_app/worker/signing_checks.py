"""Decides whether this process may sign: the database must lack no pulses, no witness may
dispute the log unless the operator overrules it, and drand, if configured, must confirm the clock.
"""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import Connection

from bellbeacon_app.errors import SetupError, SigningHeld
from bellbeacon_app.health.source_selection import eligible
from bellbeacon_app.settings import Settings
from bellbeacon_app.signing.chain import Chain
from bellbeacon_app.store import sources
from bellbeacon_app.store.database import describe_failure
from bellbeacon_app.store.dialects import DATABASE_ERRORS
from bellbeacon_app.store.sources import Hold
from bellbeacon_app.tlog.startup_check import StartupCheck
from bellbeacon_app.worker.clock_check import ClockCheck
from bellbeacon_app.worker.restore_check import RestoreCheck

log = logging.getLogger(__name__)

_TICK_SECONDS = 0.1


class SigningChecks:
    def __init__(self, chain: Chain, settings: Settings) -> None:
        self._chain = chain
        self._restore = RestoreCheck(chain)
        self._clock = ClockCheck(settings)
        self._witnesses = StartupCheck(chain, settings)
        self._logged: tuple[str, str] | None = None

    def hold(self, connection: Connection) -> Hold | None:
        """Why signing is blocked, or None. It uses no network, as it runs under the chain lock."""
        stored = self._restore.hold(connection) or self._witnesses.hold(connection)
        holds = filter(None, (stored, self._clock.hold()))
        hold = min(holds, key=lambda each: each.code == "checking", default=None)
        self._log(hold)
        return hold

    @contextmanager
    def guarding(self) -> Iterator[None]:
        """Run the checks in the background, and make the chain refuse to sign during a hold."""
        self._chain.find_hold = self.hold
        ended = threading.Event()
        for check in (self._restore, self._clock, self._witnesses):
            threading.Thread(target=self._poll, args=[check, ended], daemon=True).start()
        try:
            yield
        finally:
            ended.set()

    def _poll(
        self, check: RestoreCheck | ClockCheck | StartupCheck, ended: threading.Event
    ) -> None:
        last_failure = None
        while not ended.is_set():
            try:
                check.poll()
            except Exception as error:
                if (reason := describe_failure(error)) != last_failure:
                    last_failure = reason
                    unexpected = not isinstance(error, (*DATABASE_ERRORS, OSError))
                    log.warning("a check failed", extra={"reason": reason}, exc_info=unexpected)
            ended.wait(_TICK_SECONDS)

    def _log(self, hold: Hold | None) -> None:
        if hold is None and self._logged:
            self._logged = None
            log.info("signing again")
        elif hold and hold.code != "checking" and self._logged != (hold.code, hold.reason):
            self._logged = (hold.code, hold.reason)
            faults = self._clock.faults if hold.code == "clock_unconfirmed" else None
            log.error("not signing", extra={**hold.model_dump(), "detail": faults})


@contextmanager
def signing_allowed(chain: Chain, settings: Settings) -> Iterator[None]:
    """Run the checks for a one-off command that signs.

    The command may lack the workers' settings, so it also obeys the holds that they report.
    """
    chain.check()
    with chain.database.read() as connection:
        holds = [status.report.hold for status in eligible(sources.statuses(connection), False)]
    lasting = [hold for hold in holds if hold and hold.code not in ("checking", "needs_catch_up")]
    if lasting and not settings.overrule_witnesses:
        raise SetupError(f"nothing was signed, because a worker is on hold: {lasting[0].reason}")
    try:
        with SigningChecks(chain, settings).guarding():
            while (hold := chain.hold()) and hold.code == "checking":
                time.sleep(_TICK_SECONDS)
            if hold:
                raise SigningHeld(hold.reason)
            yield
    except SigningHeld as held:
        raise SetupError(f"nothing was signed: {held}") from None
