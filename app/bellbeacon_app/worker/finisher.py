"""Extracts and publishes in the background, while the source starts on the next round.

A committed round is always finished from what the database holds, so recovery after a crash is
the ordinary path. A private round exists only in memory; if its thread fails, the worker aborts it.
"""

import logging
import threading
import time
from collections.abc import Callable

from bellbeacon.errors import TransportError
from bellbeacon.fetch.drand_relays import fetch_signature
from bellbeacon.format.bodies import Commit, Plan
from bellbeacon.format.drand import round_time
from bellbeacon.format.pulse import Pulse, to_milliseconds
from bellbeacon_app import clock
from bellbeacon_app.errors import SetupError
from bellbeacon_app.extraction import check_stored, extract_bits, make_result
from bellbeacon_app.settings import Settings
from bellbeacon_app.signing.chain import Chain
from bellbeacon_app.store import records, rounds
from bellbeacon_app.store.database import describe_failure
from bellbeacon_app.store.dialects import DATABASE_ERRORS
from bellbeacon_app.worker.gathering import Evidence
from bellbeacon_app.worker.publishing import publish_private_result, publish_result
from bellbeacon_app.worker.seeding import configured_relays

log = logging.getLogger(__name__)

_RETRY_SECONDS = 2.0


class Finisher:
    def __init__(self, chain: Chain, settings: Settings) -> None:
        self._chain = chain
        self._settings = settings
        self._threads: dict[int, threading.Thread] = {}
        self._lock = threading.Lock()

    def is_finishing(self, number: int) -> bool:
        return number in self._threads

    def finish_committed(self, number: int) -> None:
        """Make one attempt. The upkeep calls again for as long as the round stays committed."""
        self._start(number, lambda: self._finish(number))

    def finish_private(self, planned: Pulse, evidence: Evidence, pad: bytes) -> None:
        def work() -> None:
            bits = extract_bits(planned, evidence.record, evidence.trials, pad, None)
            publish_private_result(self._chain, planned, bits, self._settings.private_lifetime)

        self._start(planned.body_as(Plan).round, work)

    def drain(self, deadline: float) -> None:
        for thread in list(self._threads.values()):
            thread.join(max(0.0, deadline - time.monotonic()))

    def _start(self, number: int, work: Callable[[], None]) -> None:
        with self._lock:
            if number not in self._threads:
                thread = threading.Thread(target=self._run, args=[number, work], daemon=True)
                thread.start()
                self._threads[number] = thread

    def _run(self, number: int, work: Callable[[], None]) -> None:
        try:
            work()
        except rounds.RoundMovedOn:
            pass
        except Exception as error:
            expected = isinstance(error, (*DATABASE_ERRORS, OSError, SetupError, TransportError))
            facts = {"round": number, "reason": describe_failure(error)}
            log.warning("a round could not be finished yet", extra=facts, exc_info=not expected)
            time.sleep(_RETRY_SECONDS)
        finally:
            with self._lock:
                del self._threads[number]

    def _finish(self, number: int) -> None:
        database = self._chain.database
        with database.read() as connection:
            round_ = rounds.get(connection, number)
            if round_ is None or round_.status != "committed" or round_.trials is None:
                return
            pulses = rounds.pulses_of(connection, round_)
        plan, commit = pulses["plan"].body_as(Plan), pulses["commit"].body_as(Commit)
        signature = None
        if plan.seed.drand and commit.drand_round:
            if clock.now_ms() < to_milliseconds(round_time(plan.seed.drand, commit.drand_round)):
                return
            relays = configured_relays(self._settings)
            signature = fetch_signature(plan.seed.drand, commit.drand_round, relays)
            if signature is None:
                return
        with database.read() as connection:
            record = records.whole(connection, number, "trials")
            pad = records.whole(connection, number, "pad")
        check_stored(pulses["plan"], pulses["commit"], record, pad)
        result = make_result(pulses["plan"], record, round_.trials, pad, signature)
        publish_result(self._chain, pulses["plan"], pulses["commit"], result)
