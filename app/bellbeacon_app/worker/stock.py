"""The reserve's unserved bits, which exist only in the worker's memory.

Neither the bits nor the read position is ever stored, because a restored backup would then give the
same secret to two clients.
"""

import logging
import threading
from dataclasses import dataclass, field

from bellbeacon.format.bits import byte_length, slice_bits
from bellbeacon.format.bodies import Plan
from bellbeacon.format.pulse import Pulse
from bellbeacon_app.queueing import refills
from bellbeacon_app.queueing.turns import Line
from bellbeacon_app.store.requests import Request
from bellbeacon_app.store.sources import SourceReport
from bellbeacon_app.worker.clock_check import JUMP_MS, clock_offset_ms
from bellbeacon_app.worker.secret_buffer import SecretBuffer

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Portion:
    """The bits that have been taken out of the stock for one request."""

    request: Request
    planned: Pulse
    offset: int
    randomness: bytes = field(repr=False)


@dataclass(frozen=True)
class _Refill:
    planned: Pulse
    buffer: SecretBuffer

    @property
    def remainder(self) -> int:
        return 8 * self.buffer.remaining


class Stock:
    """The unserved bits of each refill. It is thread-safe."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._refills: list[_Refill] = []
        self._pending: dict[int, Plan] = {}
        self._primed = False
        self._clock_offset = clock_offset_ms()

    def sizes(self) -> dict[str, object]:
        """The stock's part of a `ReserveReport`."""
        with self._lock:
            return {
                "remainders": [refill.remainder for refill in self._refills],
                "pending": {number: plan.bits for number, plan in self._pending.items()},
                "primed": self._primed or bool(self._pending),
            }

    def expect(self, plan: Plan) -> None:
        """Note a refill that has been planned. Only an expected refill is added."""
        with self._lock:
            self._pending[plan.round] = plan

    def stop_expecting(self, number: int) -> None:
        with self._lock:
            self._pending.pop(number, None)

    def add(self, planned: Pulse, randomness: bytes) -> None:
        with self._lock:
            if self._pending.pop(planned.body_as(Plan).round, None):
                self._refills.append(_Refill(planned, SecretBuffer(randomness)))
                self._primed = True

    def take(self, line: Line) -> list[Portion]:
        """Take bits out for the requests in `line` that fit. They can never be put back."""
        with self._lock:
            remainders = [refill.remainder for refill in self._refills]
            portions = []
            for request, index in refills.allocate(line, remainders):
                planned, buffer = self._refills[index].planned, self._refills[index].buffer
                offset, data = 8 * buffer.position, buffer.take(byte_length(request.bits))
                portions.append(
                    Portion(request, planned, offset, slice_bits(data, 0, request.bits))
                )
            for refill in [refill for refill in self._refills if not refill.remainder]:
                self._discard(refill)
        return portions

    def trim(self, capacity: int) -> None:
        """Discard the refills with the fewest bits left until the stock is within `capacity`."""
        with self._lock:
            while sum(refill.remainder for refill in self._refills) > capacity:
                self._discard(min(self._refills, key=lambda refill: refill.remainder))

    def drop_if_doubtful(self, report: SourceReport) -> None:
        """Drop everything if a copy of this memory may exist, or the source is in doubt."""
        with self._lock:
            offset, self._clock_offset = self._clock_offset, clock_offset_ms()
            plans = [*self._pending.values(), *(r.planned.body_as(Plan) for r in self._refills)]
            if abs(offset - self._clock_offset) > JUMP_MS:
                self.drop("the clock jumped, as it does when a snapshot is resumed")
            elif report.state == "repeating_settings":
                self.drop("the source's settings repeat")
            elif any(plan.source.kind != report.kind for plan in plans):
                self.drop("the kind of source changed")

    def drop(self, reason: str) -> None:
        """Erase the stock, and forget the refills that are under way."""
        with self._lock:
            if self._refills or self._pending:
                log.info("reserve dropped", extra={"reason": reason})
            while self._refills:
                self._discard(self._refills[0])
            self._pending.clear()
            self._primed = False

    def _discard(self, refill: _Refill) -> None:
        self._refills.remove(refill)
        refill.buffer.close()
