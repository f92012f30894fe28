"""Notices settings that repeat, as when a lab loops a stored sequence.

Each station's settings are checked separately. At intervals, a *probe* stores the 64 overlapping
runs of 128 settings that begin there. Every 64th later run is looked up among them, so a repeat is
found at any alignment, with one look-up for each 64 trials.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_WORD = 64
_LONGEST_GAP = 1 << 14
"""The most words between two probes. Below that, each gap is a quarter of the words so far."""
_FIRST_PROBES = 64
_LATEST_PROBES = 192
_QUIET_TRIALS = 1 << 12


@dataclass(frozen=True)
class Period:
    trials: int
    station: str | None
    """None if both stations' settings repeat."""

    def __str__(self) -> str:
        whose = f"{self.station}'s" if self.station else "the"
        unit = "trial" if self.trials == 1 else f"{self.trials:,} trials"
        return f"{whose} settings repeat every {unit}"

    @property
    def warning(self) -> str:
        text = f"{self}, so devices could foresee them. That voids any certificate and p-value."
        return text[0].upper() + text[1:]


class _Station:
    """Takes one station's settings, as words of 64."""

    def __init__(self) -> None:
        self.period: int | None = None
        self._last_repeat = 0
        self._runs: dict[int, tuple[int, int]] = {}
        """Maps a run's first word to its second word and the trial at which it began."""
        self._probes = 0
        self._latest: deque[list[int]] = deque()
        self._next_probe = 2
        self._words: list[int] = []
        self._first = 0
        """The number of the first word that is still held."""
        self.repeating = False

    def _repeating_at(self, trial: int) -> bool:
        """A loop meets a probe once in each period, so it has ended after two without one."""
        quiet = trial - self._last_repeat
        return self.period is not None and quiet <= 2 * self.period + _QUIET_TRIALS

    def probe_next(self) -> None:
        self._next_probe = min(self._next_probe, self._first + len(self._words) + 3)

    def feed(self, words: list[int]) -> None:
        looked_up = self._first + max(0, len(self._words) - 1)
        self._words += words
        end = self._first + len(self._words) - 1
        while self._next_probe <= end:
            # A probe needs three words, and is in place before the run at its second is looked up.
            self._look_up(looked_up, self._next_probe - 1)
            looked_up = self._next_probe - 1
            self._add_probe(self._next_probe - 2)
            self._next_probe += min(max(2, self._next_probe // 4), _LONGEST_GAP)
        self._look_up(looked_up, end)
        self.repeating = self._repeating_at(_WORD * self._first)
        self._first += max(0, len(self._words) - 2)
        self._words = self._words[-2:]

    def _look_up(self, start: int, stop: int) -> None:
        words = self._words[start - self._first : stop - self._first + 1]
        if self._runs.keys().isdisjoint(words):
            return
        for place, word in enumerate(words[:-1]):
            run = self._runs.get(word)
            if run and run[0] == words[place + 1]:
                trial = _WORD * (start + place)
                if not self._repeating_at(trial):
                    self.period = trial - run[1]
                self._last_repeat = trial

    def _add_probe(self, start: int) -> None:
        one, two, three = self._words[start - self._first : start - self._first + 3]
        bits, keys = one << 2 * _WORD | two << _WORD | three, []
        for shift in range(_WORD):
            key, second = divmod((bits >> _WORD - shift) % 2 ** (2 * _WORD), 2**_WORD)
            self._runs[key] = second, _WORD * start + shift
            keys.append(key)
        self._probes += 1
        if self._probes > _FIRST_PROBES:
            self._latest.append(keys)
        if len(self._latest) > _LATEST_PROBES:
            for key in self._latest.popleft():
                self._runs.pop(key, None)


class PeriodFinder:
    """Takes trials in blocks of any size. Time is linear in the trials, and memory is bounded."""

    def __init__(self) -> None:
        self._stations = {"Alice": _Station(), "Bob": _Station()}
        self._rest: NDArray[np.uint8] = np.empty(0, np.uint8)

    def feed(self, cells: NDArray[np.uint8]) -> None:
        cells = np.concatenate([self._rest, cells])
        whole = len(cells) - len(cells) % _WORD
        self._rest = cells[whole:].copy()
        for station, bit in zip(self._stations.values(), (8, 4), strict=True):
            station.feed(np.packbits(cells[:whole] & bit).view(">u8").tolist())

    def probe_next(self) -> None:
        """Remember the settings that come now, in case they come again."""
        for station in self._stations.values():
            station.probe_next()

    @property
    def period(self) -> Period | None:
        """Set once the settings have been seen to repeat."""
        found = {name: one.period for name, one in self._stations.items() if one.period}
        if not found:
            return None
        return Period(math.lcm(*found.values()), None if len(found) == 2 else next(iter(found)))

    @property
    def repeating(self) -> bool:
        """Whether the settings repeated in the last block, or may still be in a loop."""
        return any(station.repeating for station in self._stations.values())
