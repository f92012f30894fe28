"""Polls a live beacon for `mirror --follow` and `audit --follow`.

If the beacon is unreachable or its witnesses lag, the monitor reports that and retries. Any other
failure ends it, with the error that a single run would raise.
"""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from tempfile import TemporaryDirectory
from typing import TypeVar

from bellbeacon.auditing.history import History
from bellbeacon.auditing.location import Location, open_location
from bellbeacon.auditing.reports import AuditReport
from bellbeacon.auditing.round_lookup import find_round
from bellbeacon.auditing.verify import Verification, follow
from bellbeacon.errors import TransportError
from bellbeacon.folders import Where
from bellbeacon.format.chain.rounds import RoundPulses
from bellbeacon.format.log.policy import Policy, QuorumError

Found = TypeVar("Found")
TemporaryError = TransportError | QuorumError
AuditFunction = Callable[[Verification, RoundPulses], AuditReport]


def repeating(
    run: Callable[[], Iterable[Found]], interval: float
) -> Iterator[Found | TemporaryError]:
    """Call `run` for ever and yield its results. A lasting temporary error is yielded once."""
    last = None
    while True:
        try:
            yield from run()
            last = None
        except (TransportError, QuorumError) as error:
            if type(error) is not last:
                last = type(error)
                yield error
        time.sleep(interval)


class _Rounds:
    """Yields each round once, when it ends, even if errors interrupt the passes."""

    def __init__(self, first: int | None) -> None:
        self._first = first
        self._read: History | None = None
        self._earlier = range(0)
        self._open_at_first: set[int] = set()
        self._ended: deque[RoundPulses] = deque()

    def waiting(self, location: Location, verified: History) -> Iterator[RoundPulses]:
        """A round is yielded again on the next pass unless the caller has asked for the next."""
        if self._read is None:
            self._read, last = verified, verified.verifier.rounds
            self._earlier = range(self._first or last + 1, last + 1)
            self._open_at_first = set(verified.verifier.open_rounds)
        while self._earlier:
            if self._earlier[0] not in self._open_at_first:
                yield find_round(location, verified, self._earlier[0])
            self._earlier = self._earlier[1:]
        # The remembered state may be shared with other runs, so this keeps its own history.
        new_pulses = follow(location, self._read)
        while True:
            while self._ended:
                yield self._ended[0]
                self._ended.popleft()
            if (step := next(new_pulses, None)) is None:
                return
            if (round := step[1]) and round.end and round.planned.round >= (self._first or 0):
                self._ended.append(round)


def audit_rounds(
    where: Where,
    audit: AuditFunction,
    *,
    first: int | None,
    chain: str | None,
    state: Where | bool,
    policy: Policy | None,
    interval: float,
) -> Iterator[AuditReport | TemporaryError]:
    """Audit every round that ends from now on, or every round from number `first` on."""
    rounds = _Rounds(first)
    with ExitStack() as stack:
        # Even without a state folder, each pass must be checked against the one before.
        memory = state or stack.enter_context(TemporaryDirectory())
        started = False

        def run() -> Iterator[AuditReport]:
            nonlocal started, chain
            with open_location(where) as location:
                from_start = location.is_local and not started
                verification = Verification(location, chain, memory, from_start, policy)
                verification.run(None)
                started, chain = True, verification.history.verifier.chain
                for round in rounds.waiting(location, verification.history):
                    report = audit(verification, round)
                    if report.verdict == "incomplete" and round.result:
                        location.pulse(0)  # If the beacon is down, this raises to retry the round.
                    yield report

        yield from repeating(run, interval)
