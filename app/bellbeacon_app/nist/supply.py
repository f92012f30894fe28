"""Which values are ready, and how many to request so that the feed never runs out."""

import math
from dataclasses import dataclass
from itertools import takewhile

from sqlalchemy import Connection

from bellbeacon.format.bodies import MAX_BITS, Distance
from bellbeacon.format.nist.pulse import VALUE_BITS
from bellbeacon.format.requests.terms import STANDARD_BITS, STANDARD_ERROR
from bellbeacon_app.health.estimates import (
    expected_seconds,
    expected_trials,
    trials_for,
    within_limit,
)
from bellbeacon_app.nist import vault
from bellbeacon_app.queueing.refills import refill_request
from bellbeacon_app.store import feed as store
from bellbeacon_app.store import rounds
from bellbeacon_app.store.feed import StoredFeedPulse
from bellbeacon_app.store.rounds import Round
from bellbeacon_app.store.sources import SourceReport

_FEWEST_VALUES = 8
"""A round of eight values takes little longer than a round of one."""
_ROUNDS_AHEAD = 5
"""How many rounds can run before the feed's: a scheduled one, with two other lanes on each side."""
_REFILLS_AHEAD = 2
"""A refill can also run on each side of that scheduled round."""
_MARGIN = 1.15
_PLANNING_SECONDS = 10


@dataclass(frozen=True)
class Stock:
    """A snapshot of the delayed rounds. Values are used in order, from the last pulse on."""

    last: StoredFeedPulse | None
    committed: list[Round]
    extracted: set[int]
    gathering: bool

    @classmethod
    def read(cls, connection: Connection) -> "Stock":
        delayed = [each for each in rounds.unfinished(connection) if each.visibility == "delayed"]
        committed = [round_ for round_ in delayed if round_.status == "committed"]
        extracted = vault.holding(connection, "result")
        return cls(store.head(connection), committed, extracted, len(delayed) > len(committed))

    def _unused(self, round_: Round) -> range:
        size = round_.bits // VALUE_BITS
        if self.last is None or round_.number > self.last.round:
            return range(size)
        return range(self.last.slot + 1 if round_.number == self.last.round else size, size)

    @property
    def unused(self) -> list[tuple[Round, int]]:
        return [(round_, slot) for round_ in self.committed for slot in self._unused(round_)]

    @property
    def ready(self) -> list[tuple[Round, int]]:
        return list(takewhile(lambda place: place[0].number in self.extracted, self.unused))

    @property
    def publishable(self) -> list[Round]:
        return [round_ for round_ in self.committed if round_.number in self.extracted]

    @property
    def spent(self) -> list[Round]:
        return [round_ for round_ in self.publishable if not self._unused(round_)]

    @property
    def unextracted(self) -> list[Round]:
        return [round_ for round_ in self.committed if round_.number not in self.extracted]


@dataclass(frozen=True)
class Order:
    values: int
    """How many values to request at once."""
    reserve: int
    """Request more when at most this many values are left."""
    keeps_up: bool


def size_order(report: SourceReport, period: float, distance: Distance = "purified") -> Order:
    """The smallest round whose values last until the next one, even with every lane busy."""
    standard = expected_trials(report, STANDARD_BITS, STANDARD_ERROR, "public")
    waiting = _ROUNDS_AHEAD * (expected_seconds(report, standard) or 0)
    if report.reserve and report.reserve.active and report.reserve.refill_bits:
        refill = trials_for(report, refill_request(report, report.reserve.refill_bits))
        waiting += _REFILLS_AHEAD * (expected_seconds(report, refill) or 0)
    order = Order(1, 2, keeps_up=False)
    for values in range(1, MAX_BITS // VALUE_BITS + 1):
        bits = values * VALUE_BITS
        trials = expected_trials(report, bits, STANDARD_ERROR, "delayed", distance) or 0
        if not within_limit(report, trials):
            break
        seconds = _MARGIN * (waiting + (expected_seconds(report, trials) or 0)) + _PLANNING_SECONDS
        # One value is always held back, because each pulse commits to the hash of the next value.
        needed = math.ceil(seconds / period) + 1
        # Ordering one period early leaves time for the extraction.
        order = Order(values, min(needed + 1, 2 * values), keeps_up=values >= needed)
        if order.keeps_up and values >= _FEWEST_VALUES:
            break
    return order
