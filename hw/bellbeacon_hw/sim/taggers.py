"""Two simulated time taggers, whose clocks are offset, drift apart and jitter."""

import json
import math

import numpy as np
from numpy.typing import NDArray

from bellbeacon_hw.formats import Format
from bellbeacon_hw.stream import StationName
from bellbeacon_hw.tags.records import NIST_FORMATS, SIMULATOR_CHANNEL
from bellbeacon_hw.tags.setup import Setup, Station

# Each clock's reading at the first sync in picoseconds, and its rate.
_CLOCKS = {"Alice": (12_345_678_901_234, 1 - 7e-6), "Bob": (987_654_321_098_765, 1 + 20e-6)}
_JITTER_PS = 100
_CLICK_SPREAD_PS = 1500
_STRAY_CLICK_CHANCE = 0.002


def simulated_setup(format: Format, rate: float) -> Setup:
    """NIST's channels and distance, with delays that give the paper's spacelike margins."""

    def station(name: str, setting_delay_ns: float) -> Station:
        return Station(
            input=f"{name}.{'ptu' if format is Format.PTU else 'bin'}",
            format=format,
            sync_channel=6,
            setting_channels=(2, 4),
            click_channel=0 if format in NIST_FORMATS else 1,
            frame_channel=5,
            setting_window_ns=(5, 15),
            click_window_ns=(20, 40),
            sync_delay_ns=500,
            setting_delay_ns=setting_delay_ns,
        )

    return Setup(
        period_ns=1e9 / rate,
        distance_m=194.8,
        alice=station("alice", 392.5),
        bob=station("bob", 299.3),
    )


def setup_text(setup: Setup) -> str:
    lines = ["# Describes simulated time tags."]
    for name, value in setup.model_dump(mode="json", exclude_defaults=True).items():
        if isinstance(value, dict):
            lines += ["", f"[{name}]", *(f"{key} = {json.dumps(v)}" for key, v in value.items())]
        else:
            lines.append(f"{name} = {value}")
    return "\n".join(lines) + "\n"


class SimulatedTagger:
    """Tags one station's side of the trials, with stray clicks outside the window."""

    def __init__(self, name: StationName, setup: Setup, frame_seconds: float = 1.25) -> None:
        self._station = setup.stations[name]
        self._shift = 1 if name == "Alice" else 0
        self._origin, clock_rate = _CLOCKS[name]
        self._period_ps = setup.period_ns * 1000 * clock_rate
        self._frame_trials = math.ceil(frame_seconds * 1e9 / setup.period_ns)
        self._trials = 0
        self._noise = np.random.default_rng()

    def tag(self, cells: NDArray[np.uint8]) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
        """Times in picoseconds, and channels. The last trial stays open until the next sync."""
        station, count = self._station, cells.size
        numbers = np.arange(self._trials, self._trials + count)
        self._trials += count
        settings, clicks = cells >> (2 + self._shift) & 1, cells >> self._shift & 1
        frames = numbers % self._frame_trials == 0
        strays = self._noise.random(count) < _STRAY_CLICK_CHANCE
        always = np.ones(count, np.bool_)

        # A trial's possible tags in order: whether each is there, its channel, delay and jitter.
        slots = [
            (always, station.sync_channel, 0.0, _JITTER_PS),
            (always, 0, 500 * sum(station.setting_window_ns), _JITTER_PS),
            (
                clicks == 1,
                station.click_channel,
                500 * sum(station.click_window_ns),
                _CLICK_SPREAD_PS,
            ),
            (
                strays,
                station.click_channel,
                1000 * (station.click_window_ns[1] + 10),
                _CLICK_SPREAD_PS,
            ),
            (frames, station.frame_channel or SIMULATOR_CHANNEL, self._period_ps / 2, 0),
            (frames, SIMULATOR_CHANNEL, self._period_ps / 2, 0),
        ]
        present, slot_channels, delays, jitters = map(np.array, zip(*slots, strict=True))
        trial, slot = np.nonzero(present.T)
        channels = slot_channels.astype(np.int32)[slot]
        channels[slot == 1] = np.array(station.setting_channels)[settings]
        # Jitter is clipped, so that no click leaves its window and the trials stay as drawn.
        jitter = self._noise.standard_normal(slot.size, np.float32).clip(-4, 4) * jitters[slot]
        offsets = numbers[trial] * self._period_ps + delays[slot] + jitter
        return self._origin + offsets.astype(np.int64), channels

    def last_sync(self) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
        """The tag that closes the last trial."""
        times, channels = self.tag(np.zeros(1, np.uint8))
        return times[:1], channels[:1]
