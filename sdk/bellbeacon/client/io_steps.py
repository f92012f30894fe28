"""The I/O steps that the client's generators yield. A blocking or an async driver runs them."""

import time
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, TypeVar

from bellbeacon.client.outputs import Output
from bellbeacon.errors import TransportError
from bellbeacon.fetch.transport import DEFAULT_SECONDS, GRACE_SECONDS


@dataclass(frozen=True)
class Fetch:
    """The driver sends back the Reply, or throws in the error. `options` are `fetch`'s."""

    url: str
    options: dict[str, Any] = field(repr=False)


@dataclass(frozen=True)
class Sleep:
    seconds: float


@dataclass(frozen=True)
class MayRetry:
    """Asks whether a retry after this many seconds fits the deadline. Only `within` says no."""

    seconds: float


Step = Fetch | Sleep | MayRetry | Output
"""An Output is handed to the caller of `watch`."""
Value = TypeVar("Value")
Flow = Generator[Step, Any, Value]

_LONGEST_POLL = 25.0
"""Shorter than the time after which proxies commonly drop a silent connection."""


def now() -> datetime:
    """The caller's own clock, on which freshness and fairness rest."""
    return datetime.now(UTC)


class Deadline:
    def __init__(self, seconds: float | None) -> None:
        if seconds is not None and not seconds >= 0:
            raise ValueError(f"the timeout must be at least 0 seconds, not {seconds}")
        self.seconds = float("inf") if seconds is None else seconds
        self.restart()

    def restart(self) -> None:
        self._end = time.monotonic() + self.seconds

    @property
    def left_with_grace(self) -> float:
        return self._end + GRACE_SECONDS - time.monotonic()

    @property
    def left(self) -> float:
        return max(self._end - time.monotonic(), 0)

    @property
    def poll(self) -> float:
        """How long the next long poll may wait."""
        return round(min(self.left, _LONGEST_POLL), 3)

    def pause(self, seconds: float) -> Flow[None]:
        if (seconds := min(seconds, self.left)) > 0:
            yield Sleep(seconds)


def resume(flow: Flow[Value], outcome: object) -> Step:
    return flow.throw(outcome) if isinstance(outcome, TransportError) else flow.send(outcome)


def within(deadline: Deadline, flow: Flow[Value]) -> Flow[Value]:
    """The flow, with every HTTP request and retry limited by the deadline.

    A timeout of 0 means "look, but do not wait", so it cuts short only the retries.
    """
    outcome: object = None
    with closing(flow):
        while True:
            try:
                step = resume(flow, outcome)
            except StopIteration as end:
                return end.value  # type: ignore[no-any-return]
            left = deadline.left_with_grace
            if isinstance(step, MayRetry):
                outcome = step.seconds <= (deadline.left if deadline.seconds else left)
                continue
            if isinstance(step, Fetch) and deadline.seconds:
                if left <= 0:
                    outcome = TransportError(f"the timeout of {deadline.seconds:g} s has passed")
                    continue
                seconds = min(step.options.get("seconds", DEFAULT_SECONDS), left)
                step = Fetch(step.url, {**step.options, "seconds": seconds})
            try:
                outcome = yield step
            except TransportError as error:
                outcome = error
