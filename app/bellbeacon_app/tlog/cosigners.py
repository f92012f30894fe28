"""Gathers cosignatures from all witnesses at once, and waits for none of them.

A quorum must sign the same checkpoint, and a witness never goes back to an older one. So one
checkpoint is on offer at a time, until it has its quorum or every witness has responded.
"""

import logging
import math
import threading
import time
from dataclasses import dataclass
from queue import SimpleQueue

from sqlalchemy import Connection

from bellbeacon.format.log.checkpoints import Checkpoint
from bellbeacon.format.log.notes import Signature
from bellbeacon.format.log.policy import Policy, Witness
from bellbeacon_app.store import log as log_store
from bellbeacon_app.store.database import Database
from bellbeacon_app.store.dialects import lock_for_transaction
from bellbeacon_app.store.log import WitnessState
from bellbeacon_app.tlog.witness_client import Failure, Response, WitnessClient

log = logging.getLogger(__name__)

FIRST_PAUSE_SECONDS = 1.0
_DOUBLINGS = 8


@dataclass
class _Cosigner:
    client: WitnessClient
    busy: bool = False
    tried_size: int = 0
    failures: int = 0
    """Consecutive failures."""
    retry_at: float = -math.inf

    @property
    def witness(self) -> Witness:
        return self.client.witness

    def has_signed(self, checkpoint: Checkpoint) -> bool:
        return any(line.claims(self.witness.key) for line in checkpoint.signatures)


def _state(connection: Connection, witness: Witness) -> WitnessState:
    return log_store.witness(connection, witness.name, str(witness.key))


class Cosigners:
    def __init__(
        self, database: Database, policy: Policy, interval: float, wake: threading.Event
    ) -> None:
        """An offer lasts at least `interval` seconds. `wake` is set when a response arrives."""
        self._database = database
        self._policy = policy
        self._interval = interval
        self._wake = wake
        self._responses: SimpleQueue[tuple[_Cosigner, Checkpoint, Response]] = SimpleQueue()
        self._offer: Checkpoint | None = None
        self._offered_at = -math.inf
        with database.write() as connection:
            lock_for_transaction(connection, "log")
            states = [_state(connection, witness) for witness in policy.witnesses]
            log_store.put_witnesses(connection, states)
        self._cosigners = [
            _Cosigner(WitnessClient(database, witness, state.size))
            for witness, state in zip(policy.witnesses, states, strict=True)
        ]

    def step(self, newest: Checkpoint) -> bool:
        """Store the responses so far and send the requests that are due. True if work is left."""
        if not self._cosigners:
            return False
        if not self._responses.empty():
            with self._database.write() as connection:
                self._store_responses(connection)
        with self._database.read() as connection:
            # A starting worker may have stored a dispute, which only a new cosignature ends.
            disputing = {state.name for state in log_store.witnesses(connection) if state.conflict}
        now = time.monotonic()
        offer = self._offer
        if offer is None or (offer.size < newest.size and self._offer_is_over(offer, now)):
            offer = self._offer = newest
            self._offered_at = now
            if self._has_quorum(offer):  # It was cosigned before, but perhaps for another quorum.
                with self._database.write() as connection:
                    lock_for_transaction(connection, "log")
                    self._store(connection, offer)
        for cosigner in self._cosigners:
            wanted = cosigner.witness.name in disputing or not cosigner.has_signed(offer)
            if wanted and not cosigner.busy and now >= cosigner.retry_at:
                self._ask(cosigner, offer)
        return offer.size < newest.size or not self._is_settled(offer, now)

    def close(self) -> None:
        for cosigner in self._cosigners:
            cosigner.client.close()

    def _has_quorum(self, checkpoint: Checkpoint) -> bool:
        names = [
            cosigner.witness.name for cosigner in self._cosigners if cosigner.has_signed(checkpoint)
        ]
        return bool(names) and self._policy.met_by(names)

    def _is_settled(self, offer: Checkpoint, now: float) -> bool:
        return self._has_quorum(offer) or all(
            cosigner.has_signed(offer)
            or cosigner.tried_size == offer.size
            or now < cosigner.retry_at
            for cosigner in self._cosigners
        )

    def _offer_is_over(self, offer: Checkpoint, now: float) -> bool:
        return now >= self._offered_at + self._interval and self._is_settled(offer, now)

    def _ask(self, cosigner: _Cosigner, offer: Checkpoint) -> None:
        def exchange() -> None:
            try:
                response = cosigner.client.offer(offer)
            except Exception as error:
                response = Failure("it could not be asked", repr(error))
            self._responses.put((cosigner, offer, response))
            self._wake.set()

        cosigner.busy = True
        threading.Thread(target=exchange, daemon=True).start()

    def _store_responses(self, connection: Connection) -> None:
        lock_for_transaction(connection, "log")
        while not self._responses.empty():
            cosigner, asked, response = self._responses.get()
            cosigner.busy, cosigner.tried_size = False, asked.size
            if isinstance(response, Signature):
                self._note_success(connection, cosigner, asked.size)
                self._add(connection, asked.size, response)
            elif isinstance(response, Failure):
                self._note_failure(connection, cosigner, response)
            else:
                self._back_off(cosigner)

    def _note_success(self, connection: Connection, cosigner: _Cosigner, size: int) -> None:
        state = _state(connection, cosigner.witness)
        if state.problem or not state.size:
            log.info("a witness is cosigning", extra={"witness": state.name, "size": size})
        if (
            cosigner.failures
        ):  # A retry is out of step with the offers, and counts towards the rate.
            cosigner.retry_at = time.monotonic() + self._interval
        cosigner.failures = 0
        log_store.note_cosigned(connection, state, size)

    def _note_failure(self, connection: Connection, cosigner: _Cosigner, failure: Failure) -> None:
        state = _state(connection, cosigner.witness)
        if not cosigner.failures or failure.conflict > state.conflict:
            log.log(
                logging.ERROR if failure.conflict else logging.WARNING,
                "a witness disputes the log" if failure.conflict else "a witness is failing",
                extra={"witness": state.name, "reason": failure.problem, "detail": failure.detail},
            )
        self._back_off(cosigner, failure.retry_after)
        log_store.note_failure(connection, state, failure.problem, failure.conflict)

    def _back_off(self, cosigner: _Cosigner, least: float = 0) -> None:
        """Exponential backoff, but never so short that requests exceed the stated rate."""
        pause = FIRST_PAUSE_SECONDS * 2 ** min(cosigner.failures, _DOUBLINGS)
        cosigner.failures += 1
        rate_limit = cosigner.client.requests * self._interval
        cosigner.retry_at = time.monotonic() + max(pause, rate_limit, least)

    def _add(self, connection: Connection, size: int, signature: Signature) -> None:
        """A late cosignature is added to its checkpoint, if that is still stored."""
        cosigned = log_store.at_size(connection, size)
        if self._offer and self._offer.size == size:
            earlier = cosigned.signatures if cosigned else ()
            cosigned = self._offer = self._offer.with_signatures(*earlier, signature)
        if cosigned:
            self._store(connection, cosigned.with_signatures(signature))

    def _store(self, connection: Connection, cosigned: Checkpoint) -> None:
        log_store.put_checkpoint(connection, cosigned, self._has_quorum(cosigned))
        log_store.drop_old_checkpoints(connection)
