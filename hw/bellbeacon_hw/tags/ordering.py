"""Sorts the tags that a tagger writes slightly out of order.

A tag keeps the time that the tagger gave it, and that time alone decides its trial. No tag is
released while a tag within the window could still come before it. So the order of arrival can
cause a fault, but can neither move a click to another trial nor make it vanish.
"""

from dataclasses import dataclass

import numba
import numpy as np
from numpy.typing import NDArray

from bellbeacon_hw.tags.records import LOSS, Tags

LATE = LOSS + 1
"""The channel given to a tag that came too late to be sorted."""
MOST_PLACES = 256
"""How many others one tag may be moved past. This bounds time and memory for any input."""

# A longer step back is left as it is, for the slicer to report as a reset of the clock.
_RESET_SECONDS = 1.0
_NEVER = -(2**62)
_NEWEST, _SORTED, _SORTED_BY, _LATE, _LATE_BY = range(5)


@dataclass(frozen=True)
class Disorder:
    """The tags that came after a later one, and the longest step back among them."""

    window_ns: float
    sorted: int = 0
    sorted_by_ns: float = 0.0
    late: int = 0
    late_by_ns: float = 0.0


@numba.njit(cache=True, nogil=True)  # type: ignore[untyped-decorator]
def _sort(
    times: NDArray[np.int64],
    channels: NDArray[np.int32],
    first: int,
    window: int,
    reset: int,
    state: NDArray[np.int64],
) -> int:
    """Sort in place from `first` on. Return how many tags no later one can come before."""
    newest, floor = state[_NEWEST], 0
    for index in range(np.uint64(first), np.uint64(len(times))):
        time, channel = times[index], channels[index]
        if time >= newest and channel != LOSS:
            newest = time
            continue
        if channel == LOSS:
            times[index] = newest
            continue
        place, step = int(np.int64(index)), newest - time
        crowded = place - MOST_PLACES > floor and times[place - MOST_PLACES - 1] > time
        if 0 < step <= window and not crowded:
            while place > floor and times[place - 1] > time:
                times[place], channels[place] = times[place - 1], channels[place - 1]
                place -= 1
            times[place], channels[place] = time, channel
            state[_SORTED] += 1
            state[_SORTED_BY] = max(state[_SORTED_BY], step)
        else:
            # Either of the two times may be the wrong one, so sorting restarts here.
            newest, floor = time, place
            channels[place] = LATE if step < reset else channel
            state[_LATE] += 1
            state[_LATE_BY] = max(state[_LATE_BY], step)
    state[_NEWEST] = newest
    ready, least = len(times), max(floor, len(times) - MOST_PLACES - 1)
    while ready > least and times[ready - 1] > newest - window:
        ready -= 1
    return ready


class Sorter:
    def __init__(self, window_ns: float) -> None:
        self._window_ns = window_ns
        self._state = np.array([_NEVER, 0, 0, 0, 0], np.int64)
        self.held = Tags(np.empty(0, np.int64), np.empty(0, np.int32), 0.0)
        """The newest tags, in order. At the end of a recording they are final too."""

    def feed(self, tags: Tags) -> Tags:
        """The tags whose places are now final."""
        joined = Tags(
            np.concatenate([self.held.times, tags.times]),
            np.concatenate([self.held.channels, tags.channels]),
            tags.tick,
        )
        window = int(self._window_ns * 1e-9 / tags.tick + 1e-3)
        reset = int(_RESET_SECONDS / tags.tick)
        first = self.held.times.size
        ready = _sort(joined.times, joined.channels, first, window, reset, self._state)
        self.held = joined.only(slice(ready, None))
        return joined.only(slice(ready))

    @property
    def disorder(self) -> Disorder:
        _, sorted, sorted_by, late, late_by = self._state.tolist()
        tick_ns = self.held.tick * 1e9
        return Disorder(self._window_ns, sorted, sorted_by * tick_ns, late, late_by * tick_ns)
