"""Periodic tasks that every active worker runs. Each is safe to run concurrently."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, closing

from sqlalchemy import Connection

from bellbeacon_app import clock
from bellbeacon_app.errors import SetupError, SigningHeld
from bellbeacon_app.health.codes import in_words
from bellbeacon_app.health.status import HealthStatus
from bellbeacon_app.nist.feed import Feed
from bellbeacon_app.recovery.integrity import IntegrityScan
from bellbeacon_app.settings import Settings
from bellbeacon_app.signing.chain import Chain
from bellbeacon_app.store import records, requests, retention, rounds, sources
from bellbeacon_app.store.database import describe_failure
from bellbeacon_app.store.dialects import DATABASE_ERRORS
from bellbeacon_app.store.requests import SCHEDULE
from bellbeacon_app.worker.background import looping
from bellbeacon_app.worker.failures import INTERRUPTED
from bellbeacon_app.worker.finisher import Finisher
from bellbeacon_app.worker.lease import lock_source
from bellbeacon_app.worker.publishing import publish_abort

log = logging.getLogger(__name__)

_TICK_SECONDS = 0.25


class Maintenance:
    def __init__(self, chain: Chain, settings: Settings, finisher: Finisher) -> None:
        self._chain = chain
        self._database = chain.database
        self._settings = settings
        self._finisher = finisher
        self._served_period: int | None = None
        self._seconds_between: dict[Callable[[], None], float] = {
            **Feed(chain, settings).tasks,
            self.schedule: 0,
            chain.update_guard: 0.5,
            self.resume_rounds: 0.5,
            self.settle_anchors: 0.25,
            self.erase_private_bits: 1,
            self.expire_requests: 2,
            self.delete_requests: 2,
            self.prune_records: 2,
            self.forget_addresses: 3600,
            IntegrityScan(chain.database).check_storage: 0,
        }

    def running(self) -> AbstractContextManager[None]:
        return looping(self._run)

    def _run(self, ended: threading.Event) -> None:
        due = dict.fromkeys(self._seconds_between, 0.0)
        while not ended.is_set():
            for task, pause in self._seconds_between.items():
                if time.monotonic() < due[task] or ended.is_set():
                    continue
                try:
                    task()
                except SigningHeld:
                    pause = 1
                except Exception as error:
                    facts = {"task": task.__name__, "reason": describe_failure(error)}
                    expected = isinstance(error, (*DATABASE_ERRORS, OSError, SetupError))
                    log.warning("a task failed", extra=facts, exc_info=not expected)
                    pause = 2
                due[task] = time.monotonic() + pause
            ended.wait(_TICK_SECONDS)

    def schedule(self) -> None:
        """Request the standard bits once a period, unless the last request is still pending."""
        if not self._settings.period:
            return
        now = clock.now_ms()
        period_start = now - now % max(1, round(self._settings.period * 1000))
        if period_start == self._served_period:
            return
        with self._database.read() as connection:
            if _scheduled_round_pending(connection):
                return
        with self._database.write() as connection:
            requests.lock_queue(connection)
            if _schedule_is_due(connection, period_start):
                distance = self._settings.distance
                standard = requests.Request(lane="schedule", requester=SCHEDULE, distance=distance)
                requests.add(connection, standard)
        self._served_period = period_start

    def resume_rounds(self) -> None:
        """Finish this source's committed rounds, and end those of sources that have no worker."""
        own = self._settings.source_name
        with self._database.read() as connection:
            unfinished = rounds.unfinished(connection)
            if unfinished and self._chain.find_hold(connection):
                return
            others = sources.attended_by_others(connection, own) if unfinished else set()
        for round_ in unfinished:
            if round_.source_id in others:
                continue
            if round_.status == "committed" and round_.visibility == "public":
                self._finisher.finish_committed(round_.number)
            elif round_.status == "running" and round_.source_id != own:
                self._abort_orphan(round_)

    def settle_anchors(self) -> None:
        with self._database.read() as connection:
            due_ms = requests.next_anchor_due_ms(connection)
        if due_ms is not None and due_ms <= clock.now_ms():
            self._finisher.settle_anchors()

    def _abort_orphan(self, round_: rounds.Round) -> None:
        if lock := lock_source(self._database, round_.source_id, self._settings):
            with closing(lock):
                publish_abort(self._chain, round_.number, INTERRUPTED)

    def erase_private_bits(self) -> None:
        with self._database.read() as connection:
            due = requests.due_for_erasure(connection, clock.now_ms())
        if due:
            with self._database.write() as connection:
                requests.erase(connection, *due)

    def delete_requests(self) -> None:
        """Delete requests that appear in no pulse, once they no longer count towards a quota."""
        with self._database.read() as connection:
            due = requests.due_for_deletion(connection, clock.now_ms())
        if due:
            with self._database.write() as connection:
                requests.delete_rows(connection, due)

    def expire_requests(self) -> None:
        timeout = self._settings.queue_timeout
        with self._database.read() as connection:
            waiting = requests.waiting(connection)
            # A clock that is a day ahead would expire every request.
            if waiting and self._chain.find_hold(connection):
                return
        for request in waiting:
            if clock.now_ms() - request.created_ms > timeout * 1000:
                with self._database.write() as connection:
                    cause = in_words(HealthStatus.read(connection).holding_up(request))
                    reason = f"no round could serve the request within {timeout:g} s"
                    reason = "; ".join(filter(None, [reason, cause]))
                    requests.withdraw(connection, request.id, "failed", reason)

    def prune_records(self) -> None:
        if (limit := self._settings.record_storage) is None:
            return
        with self._database.read() as connection:
            numbers = retention.to_prune(connection, limit, self._settings.anchor_delay)
        for number in numbers:
            with self._database.write() as connection:
                records.remove(connection, number)

    def forget_addresses(self) -> None:
        with self._database.write() as connection:
            requests.forget_addresses(connection, clock.now_ms())


def _schedule_is_due(connection: Connection, period_start: int) -> bool:
    last = requests.last_created_ms(connection, SCHEDULE, clock.now_ms())
    unserved = last is None or last < period_start
    return unserved and not _scheduled_round_pending(connection)


def _scheduled_round_pending(connection: Connection) -> bool:
    if not requests.count_unfinished(connection, SCHEDULE):
        return False
    return bool(
        requests.count_unfinished(connection, SCHEDULE, HealthStatus.read(connection).stranded)
    )
