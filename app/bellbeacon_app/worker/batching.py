"""Chooses which waiting requests the next round serves.

The lanes (the schedule, key holders, anonymous clients) take turns to lead a round, each with its
oldest request, so none can starve another. Other requests ride along while that costs little.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, count

from bellbeacon.format.bodies import MAX_REQUESTS, RequestSlice, Visibility
from bellbeacon_app.forecast import expected_seconds, expected_trials, within_limit
from bellbeacon_app.store.requests import Lane, Request
from bellbeacon_app.store.sources import SourceReport

MAX_BATCH_BITS = 16_384
"""Extraction time grows with the bits, so a larger request gets a round to itself."""
_TOLERATED_GROWTH = 1.5
_UNNOTICED_SECONDS = 1.0


@dataclass(frozen=True)
class Batch:
    requests: tuple[Request, ...]

    @property
    def visibility(self) -> Visibility:
        return self.requests[0].visibility

    @property
    def bits(self) -> int:
        return sum(request.bits for request in self.requests)

    @property
    def error(self) -> float:
        return min(request.error for request in self.requests)

    @property
    def slices(self) -> list[RequestSlice]:
        offsets = accumulate((request.bits for request in self.requests), initial=0)
        return [
            RequestSlice.model_validate(
                {
                    "id": request.id,
                    "offset": offset,
                    "bits": request.bits,
                    "error": repr(request.error),
                    "label": request.label if self.visibility == "public" else None,
                    "draw": request.draw,
                }
            )
            for request, offset in zip(self.requests, offsets, strict=False)
        ]


class Batcher:
    def __init__(self) -> None:
        self._turns = count(1)
        self._last_turn: dict[Lane, int] = {"schedule": -2, "key": -1, "anonymous": 0}

    def choose(self, waiting: Sequence[Request], report: SourceReport) -> Batch | None:
        if not waiting:
            return None
        leader, *others = sorted(
            waiting, key=lambda request: (self._last_turn[request.lane], request.serial)
        )
        batch = Batch((leader,))
        shortest = expected_trials(report, leader.bits, leader.error, leader.visibility)
        for request in others:
            larger = Batch((*batch.requests, request))
            if shortest is None or len(larger.requests) > MAX_REQUESTS:
                break
            if request.visibility != batch.visibility or larger.bits > MAX_BATCH_BITS:
                continue
            alone = expected_trials(report, request.bits, request.error, request.visibility) or 0
            if _cheap_enough(larger, min(shortest, alone), report):
                batch, shortest = larger, min(shortest, alone)
        return batch

    def served(self, batch: Batch) -> None:
        self._last_turn[batch.requests[0].lane] = next(self._turns)


def _cheap_enough(batch: Batch, shortest: int, report: SourceReport) -> bool:
    """Whether even the member that would be quickest alone waits only a little longer."""
    trials = expected_trials(report, batch.bits, batch.error, batch.visibility) or 0
    delay = expected_seconds(report, trials - shortest)
    unnoticed = delay is not None and delay <= _UNNOTICED_SECONDS
    return within_limit(report, trials) and (unnoticed or trials <= _TOLERATED_GROWTH * shortest)
