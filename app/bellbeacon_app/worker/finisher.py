"""Extracts and publishes in the background, while the source starts on the next round.

A committed round can always be finished from the database. A private round exists only in memory,
so if its thread fails, the worker aborts it.
"""

import logging
import threading
import time
from collections.abc import Callable
from functools import cache
from itertools import filterfalse

from bellbeacon.errors import TransportError, VerificationError
from bellbeacon.fetch.drand_relays import DRAND_GRACE_MS, fetch_signature
from bellbeacon.format.bodies import Commit, DrandChain, Plan
from bellbeacon.format.drand import round_time
from bellbeacon.format.pulse import Pulse, to_milliseconds
from bellbeacon_app import clock
from bellbeacon_app.errors import SetupError, SigningHeld
from bellbeacon_app.extraction import check_stored, counts_of, extract_bits, make_result
from bellbeacon_app.settings import Settings
from bellbeacon_app.signing.chain import Chain
from bellbeacon_app.store import records, requests, rounds
from bellbeacon_app.store.database import describe_failure
from bellbeacon_app.store.dialects import DATABASE_ERRORS
from bellbeacon_app.worker.accumulation import Accumulated
from bellbeacon_app.worker.publishing import (
    publish_private_result,
    publish_refill_result,
    publish_result,
)
from bellbeacon_app.worker.reserve import Reserve
from bellbeacon_app.worker.seeding import configured_drand, configured_relays

log = logging.getLogger(__name__)

_RETRY_SECONDS = 2.0
_QUIET_SECONDS = 300
_LATENESS_PER_PAUSE = 10
_EXPECTED = (*DATABASE_ERRORS, OSError, SetupError, TransportError, VerificationError)
_ANCHORS = 0
"""The key of the thread that settles anchors. The other keys are round numbers, from 1."""


class Finisher:
    def __init__(self, chain: Chain, settings: Settings) -> None:
        self._chain = chain
        self._settings = settings
        self._threads: dict[int, threading.Thread] = {}
        self._lock = threading.Lock()
        self._next_warning_at: dict[str, float] = {}
        self._own_network = (own := configured_drand(settings)[0]) and own.chain_hash
        self._retry_at: dict[str, float] = {}
        """When to retry each drand network that this worker has stopped using."""
        self._network_of_round: dict[int, str] = {}

    def is_finishing(self, number: int) -> bool:
        return number in self._threads

    def finish_committed(self, number: int) -> None:
        """Make one attempt. Maintenance retries for as long as the round stays committed."""
        if not self._is_backing_off(number):
            self._start(number, lambda: self._finish(number))

    def finish_from_memory(
        self, planned: Pulse, committed: Pulse, evidence: Accumulated, pad: bytes
    ) -> None:
        """Finish a round from memory, unless it has to wait for drand."""
        plan = planned.body_as(Plan)

        def work() -> None:
            result = make_result(planned, evidence.record, evidence.counts, pad, None)
            publish_result(self._chain, planned, committed, result)

        if plan.seed.drand is None:
            self._start(plan.round, work)

    def finish_private(self, planned: Pulse, evidence: Accumulated, pad: bytes) -> None:
        def work() -> None:
            bits = extract_bits(planned, evidence.record, evidence.trials, pad, None)
            publish_private_result(self._chain, planned, bits, self._settings.private_lifetime)

        self._start(planned.body_as(Plan).round, work)

    def finish_refill(
        self, planned: Pulse, evidence: Accumulated, pad: bytes, reserve: Reserve
    ) -> None:
        number = planned.body_as(Plan).round

        def work() -> None:
            try:
                bits = extract_bits(planned, evidence.record, evidence.trials, pad, None)
                publish_refill_result(self._chain, planned)
                reserve.stock.add(planned, bits)
            finally:
                reserve.stock.stop_expecting(number)
            reserve.serve()

        self._start(number, work)

    def settle_anchors(self) -> None:
        """Try once to fetch each anchor's signature that is due. This blocks no source or round."""
        self._start(_ANCHORS, self._settle_anchors)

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
        except (rounds.RoundMovedOn, SigningHeld):
            pass
        except Exception as error:
            facts = ({"round": number} if number else {}) | {"reason": describe_failure(error)}
            what = "a round could not be finished" if number else "an anchor could not be settled"
            log.warning(f"{what} yet", extra=facts, exc_info=not isinstance(error, _EXPECTED))
            time.sleep(_RETRY_SECONDS)
        finally:
            with self._lock:
                del self._threads[number]

    def _is_backing_off(self, number: int) -> bool:
        return time.monotonic() < self._retry_at.get(self._network_of_round.get(number, ""), 0)

    def _signature(self, network: DrandChain, drand_round: int) -> str | None:
        """Fetch a drand signature. None if it is not due yet, or still within its grace period."""
        late_ms = clock.now_ms() - to_milliseconds(round_time(network, drand_round))
        if late_ms < 0:
            return None
        relays, overdue = configured_relays(self._settings), late_ms > DRAND_GRACE_MS
        try:
            return fetch_signature(
                network, drand_round, relays, overdue=overdue, on_fault=self._note_fault
            )
        except TransportError:
            if network.chain_hash != self._own_network:
                pause = min(late_ms / 1000 / _LATENESS_PER_PAUSE, _QUIET_SECONDS)
                self._retry_at[network.chain_hash] = time.monotonic() + pause
            raise

    def _note_wait(self, number: int, network: DrandChain) -> None:
        if network.chain_hash != self._own_network:
            self._network_of_round[number] = network.chain_hash

    def _note_fault(self, relay: str, fault: str) -> None:
        if time.monotonic() >= self._next_warning_at.get(relay, 0):
            self._next_warning_at[relay] = time.monotonic() + _QUIET_SECONDS
            log.warning("a drand relay failed", extra={"reason": fault})

    def _settle_anchors(self) -> None:
        database = self._chain.database
        with database.read() as connection:
            numbers = requests.rounds_with_due_anchors(connection, clock.now_ms())
        signature_of = cache(self._signature)
        # Ask a failing network only once, so that it does not delay anchors on other networks.
        outages: dict[str, TransportError] = {}
        for number in filterfalse(self._is_backing_off, numbers):
            with database.read() as connection:
                try:
                    anchors = rounds.anchors_of(connection, number)
                except (VerificationError, KeyError):
                    continue  # The health check reports the damage. Later rounds must go on.
                waiting = {r.id for r in requests.of_round(connection, number) if r.awaits_anchor}
            for anchor, request_ids in anchors.items():
                self._note_wait(number, anchor.network)
                if anchor.network.chain_hash in outages or waiting.isdisjoint(request_ids):
                    continue
                try:
                    if signature := signature_of(anchor.network, anchor.round):
                        with database.write() as connection:
                            requests.settle_anchor(connection, request_ids, signature)
                except TransportError as error:
                    outages[anchor.network.chain_hash] = error
        if outages:
            raise TransportError("; ".join(map(str, outages.values())))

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
            self._note_wait(number, plan.seed.drand)
            signature = self._signature(plan.seed.drand, commit.drand_round)
            if signature is None:
                return
        with database.read() as connection:
            record = records.whole(connection, number, "trials")
            pad = records.whole(connection, number, "pad")
        check_stored(pulses["plan"], pulses["commit"], record, pad)
        result = make_result(
            pulses["plan"], record, counts_of(record, round_.trials), pad, signature
        )
        publish_result(self._chain, pulses["plan"], pulses["commit"], result)
