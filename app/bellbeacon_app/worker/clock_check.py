"""Checks this worker's clock against drand, at the start and after the clock jumps."""

import math
import time

from bellbeacon.errors import BeaconError
from bellbeacon.fetch.drand_relays import DRAND_GRACE_MS, fetch_latest_round
from bellbeacon.format.bodies import DrandChain
from bellbeacon.format.drand import round_time
from bellbeacon.format.pulse import to_milliseconds
from bellbeacon_app import clock
from bellbeacon_app.settings import Settings
from bellbeacon_app.store.sources import Hold
from bellbeacon_app.worker.seeding import configured_drand, configured_relays

JUMP_MS = 2000
_LONGEST_PAUSE_SECONDS = 10.0
_ASKING = Hold(code="checking", reason="asking drand's relays for the time")
_UNCONFIRMED = Hold(
    code="clock_unconfirmed",
    reason="no drand relay has confirmed the time since the worker started or its clock jumped",
)


def clock_offset_ms() -> float:
    """Wall time minus monotonic time. It changes when the clock is set or the machine sleeps."""
    return clock.now_ms() - 1000 * time.monotonic()


class ClockCheck:
    """Blocks signing until a drand relay confirms the clock. Without drand, the clock is trusted.

    A pulse dated too late would wait for a distant drand round, and one dated too early would use a
    round that is already known.
    """

    def __init__(self, settings: Settings) -> None:
        self._network, _ = configured_drand(settings)
        self._relays = configured_relays(settings)
        self._confirmed_offset = self._refused_offset = math.inf
        self._refusal = _UNCONFIRMED
        self._pause = self._next_try = 0.0
        self.faults = ""
        """The relays' latest errors. They contain addresses, so they are not published."""

    def hold(self) -> Hold | None:
        offset = clock_offset_ms()
        if self._network is None or abs(offset - self._confirmed_offset) <= JUMP_MS:
            return None
        return self._refusal if abs(offset - self._refused_offset) <= JUMP_MS else _ASKING

    def poll(self) -> None:
        """Ask the relays if that is due. It may take some seconds."""
        hold = self.hold()
        if self._network is None or hold is None:
            return
        if hold != _ASKING and time.monotonic() < self._next_try:
            return
        offset = clock_offset_ms()
        refusal = self._ask(self._network)
        if abs(clock_offset_ms() - offset) > JUMP_MS:
            return
        if refusal is None:
            self._confirmed_offset, self._refused_offset, self._pause = offset, math.inf, 0
        else:
            self._refusal, self._refused_offset = refusal, offset
            self._pause = min(2 * self._pause or 0.5, _LONGEST_PAUSE_SECONDS)
            self._next_try = time.monotonic() + self._pause

    def _ask(self, network: DrandChain) -> Hold | None:
        """Return a hold unless a relay's latest round agrees with the clock.

        A signature proves that its round's time has passed. That the round is the latest is only
        the relay's claim.
        """
        newest_ms, faults = None, []
        for relay in self._relays:
            asked_ms = clock.now_ms()
            try:
                due_ms = to_milliseconds(round_time(network, fetch_latest_round(network, relay)))
            except BeaconError as error:
                faults.append(str(error))
                continue
            if due_ms > clock.now_ms() + JUMP_MS:
                reason = f"the clock is behind: drand has signed {clock.as_text(due_ms)} already"
                return Hold(code="clock_wrong", reason=reason)
            if asked_ms <= due_ms + 1000 * network.period + DRAND_GRACE_MS:
                return None
            newest_ms = max(newest_ms or 0, due_ms)
        self.faults = "; ".join(faults)
        if newest_ms is None:
            return _UNCONFIRMED
        newest = f"drand's newest round is that of {clock.as_text(newest_ms)}"
        reason = f"the clock is ahead, or drand has stopped: {newest}"
        return Hold(code="clock_wrong", reason=reason)
