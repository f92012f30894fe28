"""Gathers cosignatures from all witnesses at once, and waits for none of them.

A quorum must sign the same checkpoint, and a witness never goes back to an older one. So one
checkpoint is on offer at a time, until it has its quorum or every witness has had its turn.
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
from bellbeacon_app.tlog.witness_client import Answer, Failure, Line

log = logging.getLogger(__name__)

FIRST_PAUSE_SECONDS = 1.0
_DOUBLINGS = 8


@dataclass
class _Cosigner:
    line: Line
    busy: bool = False
    tried_size: int = 0
    failures: int = 0
    """In a row."""
    resting_until: float = -math.inf

    @property
    def witness(self) -> Witness:
        return self.line.witness

    def has_signed(self, checkpoint: Checkpoint) -> bool:
        return any(line.claims(self.witness.key) for line in checkpoint.signatures)


def _state(connection: Connection, witness: Witness) -> WitnessState:
    return log_store.witness(connection, witness.name, str(witness.key))


class Cosigners:
    def __init__(
        self, database: Database, policy: Policy, interval: float, wake: threading.Event
    ) -> None:
        """An offer lasts at least `interval` seconds. `wake` is set when an answer has come."""
        self._database = database
        self._policy = policy
        self._interval = interval
        self._wake = wake
        self._answers: SimpleQueue[tuple[_Cosigner, Checkpoint, Answer]] = SimpleQueue()
        self._offer: Checkpoint | None = None
        self._offered_at = -math.inf
        with database.write() as connection:
            lock_for_transaction(connection, "log")
            states = [_state(connection, witness) for witness in policy.witnesses]
            log_store.put_witnesses(connection, states)
        self._seats = [
            _Cosigner(Line(database, witness, state.size))
            for witness, state in zip(policy.witnesses, states, strict=True)
        ]

    def step(self, newest: Checkpoint) -> bool:
        """Store the answers so far and ask whoever is due. Say whether more is to come."""
        if not self._seats:
            return False
        if not self._answers.empty():
            with self._database.write() as connection:
                self._take_answers(connection)
        with self._database.read() as connection:
            # A starting worker may have heard a dispute, which only a new cosignature ends.
            disputing = {state.name for state in log_store.witnesses(connection) if state.conflict}
        now = time.monotonic()
        offer = self._offer
        if offer is None or (offer.size < newest.size and self._has_had_its_time(offer, now)):
            offer = self._offer = newest
            self._offered_at = now
            if self._has_quorum(offer):  # It was cosigned before, but perhaps for another quorum.
                with self._database.write() as connection:
                    lock_for_transaction(connection, "log")
                    self._store(connection, offer)
        for seat in self._seats:
            wanted = seat.witness.name in disputing or not seat.has_signed(offer)
            if wanted and not seat.busy and now >= seat.resting_until:
                self._ask(seat, offer)
        return offer.size < newest.size or not self._is_settled(offer, now)

    def close(self) -> None:
        for seat in self._seats:
            seat.line.close()

    def _has_quorum(self, checkpoint: Checkpoint) -> bool:
        names = [seat.witness.name for seat in self._seats if seat.has_signed(checkpoint)]
        return bool(names) and self._policy.met_by(names)

    def _is_settled(self, offer: Checkpoint, now: float) -> bool:
        return self._has_quorum(offer) or all(
            seat.has_signed(offer) or seat.tried_size == offer.size or now < seat.resting_until
            for seat in self._seats
        )

    def _has_had_its_time(self, offer: Checkpoint, now: float) -> bool:
        return now >= self._offered_at + self._interval and self._is_settled(offer, now)

    def _ask(self, seat: _Cosigner, offer: Checkpoint) -> None:
        def exchange() -> None:
            try:
                answer = seat.line.offer(offer)
            except Exception as error:
                answer = Failure("it could not be asked", repr(error))
            self._answers.put((seat, offer, answer))
            self._wake.set()

        seat.busy = True
        threading.Thread(target=exchange, daemon=True).start()

    def _take_answers(self, connection: Connection) -> None:
        lock_for_transaction(connection, "log")
        while not self._answers.empty():
            seat, asked, answer = self._answers.get()
            seat.busy, seat.tried_size = False, asked.size
            if isinstance(answer, Signature):
                self._note_success(connection, seat, asked.size)
                self._add(connection, asked.size, answer)
            elif isinstance(answer, Failure):
                self._note_failure(connection, seat, answer)
            else:
                self._rest(seat)

    def _note_success(self, connection: Connection, seat: _Cosigner, size: int) -> None:
        state = _state(connection, seat.witness)
        if state.problem or not state.size:
            log.info("a witness is cosigning", extra={"witness": state.name, "size": size})
        if seat.failures:  # A retry is out of step with the offers, and counts towards the rate.
            seat.resting_until = time.monotonic() + self._interval
        seat.failures = 0
        log_store.note_cosigned(connection, state, size)

    def _note_failure(self, connection: Connection, seat: _Cosigner, failure: Failure) -> None:
        state = _state(connection, seat.witness)
        if not seat.failures or failure.conflict > state.conflict:
            log.log(
                logging.ERROR if failure.conflict else logging.WARNING,
                "a witness disputes the log" if failure.conflict else "a witness is failing",
                extra={"witness": state.name, "reason": failure.problem, "detail": failure.detail},
            )
        self._rest(seat, failure.retry_after)
        log_store.note_failure(connection, state, failure.problem, failure.conflict)

    def _rest(self, seat: _Cosigner, least: float = 0) -> None:
        """Longer each time, and never so short that the witness is asked above the stated rate."""
        pause = FIRST_PAUSE_SECONDS * 2 ** min(seat.failures, _DOUBLINGS)
        seat.failures += 1
        paid = seat.line.requests * self._interval
        seat.resting_until = time.monotonic() + max(pause, paid, least)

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
