"""Measures recent demand, so that a forecast can allow for requests that have yet to arrive."""

from collections.abc import Iterable

from bellbeacon_app.queueing.batching import Batch
from bellbeacon_app.store.requests import Request
from bellbeacon_app.store.sources import Demand

_KEPT_PER_ROUND = 0.95
"""The moving averages decay per round, not per second, so they suit a source of any speed."""


class DemandMeter:
    def __init__(self, now: float) -> None:
        self.demand = Demand()
        self._noted_at, self._served_bits = now, 0
        self._clients: set[str | None] = set()
        self._sums: dict[str, float] = {}

    def note_round(
        self, now: float, waiting: Iterable[Request], batch: Batch, served_bits: int
    ) -> None:
        """Call as a round starts. `served_bits` is all that the reserve has ever served."""
        waiting, taken = list(waiting), {request.id for request in batch.requests}
        joined = {each.visibility for each in waiting if self._is_from_newcomer(each)}
        news = {
            "seconds": now - self._noted_at,
            "reserve": served_bits - self._served_bits,
            "public": "public" in joined,
            "private": "private" in joined,
        }
        sums = self._sums = {
            name: _KEPT_PER_ROUND * self._sums.get(name, 0) + value for name, value in news.items()
        }
        self._noted_at, self._served_bits = now, served_bits
        self._clients = {each.requester for each in waiting if each.id not in taken}
        if seconds := sums["seconds"]:
            # Subtract one, because a single arrival does not establish a rate.
            self.demand = Demand(
                public_clients=max(0, sums["public"] - 1) / seconds,
                private_clients=max(0, sums["private"] - 1) / seconds,
                reserve_bits=sums["reserve"] / seconds,
            )

    def _is_from_newcomer(self, request: Request) -> bool:
        return request.lane != "schedule" and request.requester not in self._clients
