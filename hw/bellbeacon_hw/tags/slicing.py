"""Cuts one station's time tags into trials.

A sync tag opens a trial and the next one closes it. Every period is accounted for: it is in a
Run, or in a Gap that follows a Fault, or the station says that it has lost count.
"""

import math
from dataclasses import dataclass

import numba
import numpy as np
from numpy.typing import NDArray

from bellbeacon_hw.stream import Cause, Fault, StationName
from bellbeacon_hw.tags.ordering import LATE, Sorter
from bellbeacon_hw.tags.records import LOSS, SIMULATOR_CHANNEL, Tags, without_markers
from bellbeacon_hw.tags.setup import PERIOD_TOLERANCE, Station

# What happened in a trial, one bit each. The low two are the setting lines.
LINES, CLICK, FRAME = 3, 4, 8
_SPOILED = 16

# Across a gap of this many periods, a clock that wanders by 10 ppm slips by a tenth of one.
_LONGEST_GAP = 10_000
_GAP_TOLERANCE = 1 / 8
_NO_CHANNEL = LATE + 1
_SYNC, _CODE, _LATEST = range(3)


@dataclass(frozen=True)
class Run:
    """Consecutive trials. Times are in seconds on the station's own clock."""

    codes: NDArray[np.uint8]
    start: float
    period: float

    def __len__(self) -> int:
        return self.codes.size

    def head(self, count: int) -> "Run":
        return Run(self.codes[:count], self.start, self.period)

    def tail(self, count: int) -> "Run":
        """What is left without the first `count` trials."""
        return Run(self.codes[count:], self.start + count * self.period, self.period)


@dataclass(frozen=True)
class Gap:
    """A known number of unusable trials."""

    count: int

    def __len__(self) -> int:
        return self.count

    def tail(self, count: int) -> "Gap":
        return Gap(self.count - count)


@dataclass(frozen=True)
class LostCount:
    """An unknown number of trials is missing."""

    fault: Fault


Piece = Run | Gap | Fault | LostCount


@numba.njit(cache=True, nogil=True)  # type: ignore[untyped-decorator]
def _scan(
    times: NDArray[np.int64],
    channels: NDArray[np.int32],
    roles: NDArray[np.int64],
    ticks: NDArray[np.int64],
    state: NDArray[np.int64],
    codes: NDArray[np.uint8],
) -> tuple[int, int]:
    """Write a code per trial up to the first irregular tag. Return the tags and trials done."""
    sync_channel, zero_channel, one_channel = roles[0], roles[1], roles[2]
    click_channel, frame_channel = roles[3], roles[4]
    setting_from, setting_to, click_from, click_to = ticks[0], ticks[1], ticks[2], ticks[3]
    frame_from, frame_to, shortest, longest = ticks[4], ticks[5], ticks[6], ticks[7]
    first_opens = min(setting_from, click_from)
    too_early = max(setting_to, click_to) - shortest
    sync, code, latest = state[_SYNC], state[_CODE], state[_LATEST]
    done, trials = len(times), 0
    # An unsigned index avoids Numba's check for negative indices.
    for index in range(np.uint64(len(times))):
        channel, delay = channels[index], times[index] - sync
        if channel == sync_channel:
            late = latest >= delay + first_opens
            if delay < shortest or delay > longest or late or code >= _SPOILED:
                done = int(np.int64(index))
                break
            codes[trials] = code
            trials += 1
            sync, code, latest = times[index], 0, 0
        elif channel <= LATE or delay < too_early:
            done = int(np.int64(index))
            break
        else:
            # No branches here: the settings are random, so one would be mispredicted.
            setting = (setting_from <= delay) & (delay < setting_to)
            code |= setting * ((channel == zero_channel) + 2 * (channel == one_channel))
            code |= CLICK * (
                (channel == click_channel) & (click_from <= delay) & (delay < click_to)
            )
            code |= FRAME * (
                (channel == frame_channel) & (frame_from <= delay) & (delay < frame_to)
            )
            latest = max(latest, delay)
    state[_SYNC], state[_CODE], state[_LATEST] = sync, code, latest
    return done, trials


class Slicer:
    """Without a frame channel, a stream's very first trial stands in for a frame pulse."""

    def __init__(self, name: StationName, station: Station, period_ns: float) -> None:
        self._name = name
        self._station = station
        self._period_ns = period_ns
        self._used = tuple(station.channels.values())
        self._roles = np.array([*self._used, _NO_CHANNEL])
        self._sorter = Sorter(station.reorder_ns)
        self._state = np.zeros(3, np.int64)
        self._first_code = FRAME if station.frame_channel is None else 0
        self._tick = 0.0
        self._origin = 0
        self._periods = 0
        self.simulated = False

    @property
    def last_sync(self) -> float | None:
        """The newest sync's time on the station's clock, even if it still waits to be sorted."""
        held = self._sorter.held
        if (waiting := held.times[held.channels == self._station.sync_channel]).size:
            return int(waiting[-1]) * held.tick
        return int(self._state[_SYNC]) * self._tick if self._tick else None

    def feed(self, tags: Tags) -> list[Piece]:
        self.simulated = self.simulated or bool((tags.channels == SIMULATOR_CHANNEL).any())
        return self._slice(
            self._sorter.feed(without_markers(tags, self._station.format, self._used))
        )

    def finish(self) -> list[Piece]:
        """The last trials of a recording."""
        return self._slice(self._sorter.held)

    def _slice(self, tags: Tags) -> list[Piece]:
        pieces: list[Piece] = []
        position = 0 if self._tick else self._begin(tags)
        codes = np.empty(tags.times.size, np.uint8)
        while position < tags.times.size:
            opened = int(self._state[_SYNC])
            times, channels = tags.times[position:], tags.channels[position:]
            done, trials = _scan(times, channels, self._roles, self._ticks, self._state, codes)
            if trials:
                period = (int(self._state[_SYNC]) - opened) / trials
                pieces.append(Run(codes[:trials].copy(), opened * self._tick, period * self._tick))
                self._periods += trials
            if done < times.size:
                pieces += self._irregular(int(times[done]), int(channels[done]))
            position += done + 1
        return pieces

    def _begin(self, tags: Tags) -> int:
        """Open the first trial, and return the position after its sync."""
        syncs = np.flatnonzero(tags.channels == self._station.sync_channel)
        first = int(syncs[0]) if syncs.size else tags.times.size
        if (tags.channels[:first] <= LATE).any():
            self._first_code = 0
        if syncs.size:
            self._tick = tags.tick
            # A frame pulse near a sync could fall into different trials at the two stations.
            shares = (0.25, 0.75, 1 - PERIOD_TOLERANCE, 1 + PERIOD_TOLERANCE)
            bounds_ns = (
                *self._station.setting_window_ns,
                *self._station.click_window_ns,
                *(share * self._period_ns for share in shares),
            )
            self._ticks = np.array([math.ceil(round(ns * 1e-9 / tags.tick, 3)) for ns in bounds_ns])
            self._origin = int(tags.times[first])
            self._state[:] = self._origin, self._first_code, 0
        return first + 1

    def _irregular(self, time: int, channel: int) -> list[Piece]:
        if channel == LOSS:
            return self._spoil(Cause.OVERFLOW)
        if channel != self._station.sync_channel:
            return self._spoil(Cause.DISORDER)

        opened = int(self._state[_SYNC])
        gap = time - opened
        nominal = self._period_ns * 1e-9 / self._tick
        period = (opened - self._origin) / self._periods if self._periods else nominal
        count = round(gap / period)
        # The period is known only as well as the syncs so far have measured it.
        countable = min(_LONGEST_GAP, 8 + 8 * self._periods)
        if 1 <= count <= countable and abs(gap / period - count) <= _GAP_TOLERANCE:
            on_time = abs(gap / nominal - 1) <= PERIOD_TOLERANCE
            single = Cause.DISORDER if on_time else Cause.STRAY_SYNC
            pieces = [*self._spoil(Cause.MISSED_SYNC if count > 1 else single), Gap(count)]
            self._periods += count
        elif 0 <= gap < period:
            return self._spoil(Cause.STRAY_SYNC)
        else:
            cause = Cause.CLOCK_RESET if gap < 0 else Cause.LOST_SYNC
            pieces = [LostCount(Fault(cause, self._name))]
            self._origin, self._periods = time, 0
        self._state[:] = time, 0, 0
        return pieces

    def _spoil(self, cause: Cause) -> list[Piece]:
        """Mark the open trial as unusable. Only its first fault is reported."""
        reported = self._state[_CODE] & _SPOILED
        self._state[_CODE] |= _SPOILED
        return [] if reported else [Fault(cause, self._name)]
