"""The setup file: where each station's time tags come from, and what they mean."""

import tomllib
from pathlib import Path
from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, StrictInt, ValidationError, model_validator

from bellbeacon.text import read_small_text
from bellbeacon_hw.file_reading import FileError, naming
from bellbeacon_hw.formats import REORDER_NS, Format
from bellbeacon_hw.stream import StationName
from bellbeacon_hw.tags.records import MARKERS, SIMULATOR_CHANNEL

METRES_PER_NS = 0.299792458
PERIOD_TOLERANCE = 0.01
"""How far the time between two syncs may be from the period, as a share of it."""
_BACKSLASHES = "put a path with backslashes in single quotes"

Channel = Annotated[StrictInt, Field(gt=-(2**30), lt=2**30)]
Duration = Annotated[float, Field(ge=0, le=1e9)]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Station(_Section):
    """Windows run from the station's own sync tag, and include their start but not their end."""

    input: str = Field(min_length=1)
    format: Format
    sync_channel: Channel
    setting_channels: tuple[Channel, Channel]
    click_channel: Channel
    frame_channel: Channel | None = None
    setting_window_ns: tuple[Duration, Duration]
    click_window_ns: tuple[Duration, Duration]
    sync_delay_ns: Duration
    """From the sync pulse leaving the source to its tag."""
    setting_delay_ns: Duration
    """From the start of a setting's choice to its tag, at most."""
    reorder_ns: float = Field(REORDER_NS, ge=0, le=1e5)
    """How far out of order the tagger may write its tags."""
    tick_ps: float | None = Field(None, ge=0.01, le=1e6)

    @property
    def channels(self) -> dict[str, int]:
        """The channel for each role, in the order that the slicer expects."""
        roles = ("sync", "setting 0", "setting 1", "click", "frame")
        used = (self.sync_channel, *self.setting_channels, self.click_channel, self.frame_channel)
        return {role: one for role, one in zip(roles, used, strict=True) if one is not None}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.format.holds_tags:
            raise ValueError(f"{self.format} is not a time-tag format")
        if "\0" in self.input:
            raise ValueError("input has a character that cannot be read; save the file as UTF-8")
        if set(self.input) & set("\b\t\n\f\r"):
            raise ValueError(f"input has a control character; {_BACKSLASHES}")
        if self.tick_ps and self.format is not Format.QUTOOLS:
            raise ValueError(f"tick_ps is for qutools; {self.format} has a tick of its own")
        used = list(self.channels.values())
        if self.format is Format.PTU and max(used[:4]) >= MARKERS:
            raise ValueError("a marker input is timed too coarsely for anything but frame_channel")
        if len(set(used)) < len(used):
            raise ValueError("one channel has two jobs; give each signal its own channel")
        if SIMULATOR_CHANNEL in used:
            raise ValueError(f"channel {SIMULATOR_CHANNEL} is kept for marking simulated data")
        if any(start >= end for start, end in (self.setting_window_ns, self.click_window_ns)):
            raise ValueError("a window must start before it ends")
        return self

    @property
    def last_window_end_ns(self) -> float:
        return max(self.setting_window_ns[1], self.click_window_ns[1])


class Setup(_Section):
    period_ns: float = Field(ge=10, le=1e9)
    distance_m: float = Field(gt=0, le=1e9)
    alice: Station
    bob: Station

    @property
    def stations(self) -> dict[StationName, Station]:
        return {"Alice": self.alice, "Bob": self.bob}

    @property
    def framed(self) -> bool:
        return self.alice.frame_channel is not None

    @property
    def margins_ns(self) -> dict[StationName, float]:
        """For each station, the time from its outcome until light could bring the other setting."""

        def margin(here: Station, there: Station) -> float:
            chosen = there.sync_delay_ns + there.setting_window_ns[0] - there.setting_delay_ns
            fixed = here.sync_delay_ns + here.click_window_ns[1]
            return chosen + self.distance_m / METRES_PER_NS - fixed

        return {"Alice": margin(self.alice, self.bob), "Bob": margin(self.bob, self.alice)}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.framed != (self.bob.frame_channel is not None):
            raise ValueError("give a frame_channel for both stations or for neither")
        for name, station in self.stations.items():
            if station.last_window_end_ns > self.period_ns * (1 - PERIOD_TOLERANCE):
                raise ValueError(f"{name}'s windows must end within 99% of the period")
        for name, margin in self.margins_ns.items():
            if margin <= 0:
                raise ValueError(
                    f"the stations are not spacelike separated: {name}'s margin is "
                    f"{margin:.1f} ns, so the other station's setting could reach that outcome"
                )
        return self


def empty_channel(name: StationName, role: str, station: Station) -> str:
    """The message for a configured channel that has no tags."""
    text = f"no tag is on {name}'s {role} channel, {station.channels[role]}"
    if station.format is Format.PTU:
        text += " (PicoQuant's input 1 is channel 0 here, and its sync input is -1)"
    return text


def load_setup(path: Path) -> Setup:
    """Read a setup file. Relative inputs are taken from its folder."""
    with naming(path):
        try:
            text = read_small_text(path)
            setup = Setup.model_validate(tomllib.loads(text))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            advice = f"; {_BACKSLASHES}" if "\\" in text else ""
            raise FileError(f"this is not valid TOML: {error}{advice}") from None
        except ValidationError as error:
            problems = (
                (".".join(map(str, problem["loc"])), problem["msg"].removeprefix("Value error, "))
                for problem in error.errors()
            )
            raise FileError("; ".join(": ".join(filter(None, one)) for one in problems)) from None

    def located(station: Station) -> Station:
        if station.input.startswith("tcp://"):
            return station
        place = path.parent / Path(station.input).expanduser()
        return station.model_copy(update={"input": str(place)})

    return setup.model_copy(update={"alice": located(setup.alice), "bob": located(setup.bob)})
