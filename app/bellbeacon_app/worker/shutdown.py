"""A graceful stop, within the ten seconds that supervisors usually allow."""

import math
import time

_ROUND_GRACE_SECONDS = 3.0
_GRACE_SECONDS = 7.0


class Shutdown:
    """Plain attributes and no locks, so that a signal handler can request it."""

    REASON = "the service was stopped before the round was committed"

    def __init__(self) -> None:
        self.requested = False
        self.round_deadline = math.inf
        self.deadline = math.inf

    def request(self) -> None:
        if not self.requested:
            self.round_deadline = time.monotonic() + _ROUND_GRACE_SECONDS
            self.deadline = time.monotonic() + _GRACE_SECONDS
            self.requested = True

    def pause(self, seconds: float) -> None:
        """Sleep, but no longer than until a stop is requested."""
        until = time.monotonic() + seconds
        while not self.requested and time.monotonic() < until:
            time.sleep(0.05)
