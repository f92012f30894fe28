"""Reads rounds from a chain that has been verified, without verifying it again.

The pulses are fetched anew. Their hashes must link two of the history's bookmarks, which proves
that they are the pulses that were verified.
"""

from collections.abc import Iterator
from itertools import pairwise

from bellbeacon.auditing.history import Bookmark, History
from bellbeacon.auditing.location import Location
from bellbeacon.errors import BeaconError, VerificationError
from bellbeacon.format.chain.rounds import RoundPulses
from bellbeacon.format.pulse import Pulse


def check_round_exists(history: History, number: int) -> None:
    if not 1 <= number <= (rounds := history.verifier.rounds):
        raise BeaconError(f"there is no round {number}: the chain has {rounds:,} rounds")


def find_round(location: Location, history: History, number: int) -> RoundPulses:
    check_round_exists(history, number)
    if number in history.verifier.open_rounds:
        return history.verifier.open_rounds[number]
    return next(ended_rounds(location, history, range(number, number + 1)))


def ended_rounds(location: Location, history: History, numbers: range) -> Iterator[RoundPulses]:
    """Those of these rounds that have a result or an abort, in the order in which they ended."""
    started: dict[int, dict[str, Pulse]] = {}
    for start, end in pairwise(history.bookmarks_around(numbers.start)):
        for number, pulse in _pulses_between(location, start, end, numbers):
            if pulse.kind in ("result", "abort"):
                earlier = started.pop(number)
                yield RoundPulses(earlier["plan"], earlier.get("commit"), pulse)
            else:
                started.setdefault(number, {})[pulse.kind] = pulse


def _pulses_between(
    location: Location, start: Bookmark, end: Bookmark, numbers: range
) -> list[tuple[int, Pulse]]:
    """The pulses of these rounds after `start` and up to `end`, each with its round's number."""
    changed = VerificationError(
        f"pulses {start.index + 1} to {end.index} are not the ones verified before"
    )
    found, last = [], start.hash
    for pulse in location.pulses(start.index + 1, end.index):
        if pulse.previous != last:
            raise changed
        last = pulse.hash
        if (number := getattr(pulse.body, "round", 0)) in numbers:
            found.append((number, pulse))
    if last != end.hash:
        raise changed
    return found
