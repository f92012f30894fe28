"""Trials from two finished time-tag files."""

import math
from collections.abc import Iterator
from pathlib import Path

from bellbeacon_hw.file_reading import FileError, Progress
from bellbeacon_hw.formats import Format
from bellbeacon_hw.source import Block
from bellbeacon_hw.stream import Cause, Fault
from bellbeacon_hw.tags.decoding import TagDecoder, read_tags
from bellbeacon_hw.tags.joining import Joiner, block_from_pair
from bellbeacon_hw.tags.setup import Setup, empty_channel
from bellbeacon_hw.tags.slicing import Run, Slicer

# The two recordings must begin within this many seconds of each other.
_START_TOLERANCE = 0.5
_MOST_FAULTS_IN_A_ROW = 1000


def read_stations(setup: Setup, progress: Progress | None = None) -> Iterator[Block | Fault]:
    if any(station.input.startswith("tcp://") for station in setup.stations.values()):
        raise FileError("a station's input is a socket, which only `bellbeacon lab` reads")
    slicers = [Slicer(name, station, setup.period_ns) for name, station in setup.stations.items()]
    readers = [
        read_tags(Path(station.input), TagDecoder(station.format, station.tick_ps), report)
        for station, report in zip(setup.stations.values(), (progress, None), strict=True)
    ]
    joiner = Joiner(_START_TOLERANCE if setup.framed else math.inf)
    # A moment that both stations have seen, on each one's clock.
    together: dict[int, float] = {}
    unread = [0, 1]
    faults_in_a_row = 0
    ever_joined = False

    while unread:
        # Reading the station that is behind keeps memory flat.
        side = min(unread, key=lambda side: (side in together, joiner.lanes[side].waiting_bytes))
        tags = next(readers[side], None)
        if tags is None:
            unread.remove(side)
            if slicers[side].last_sync is None:
                name, station = list(setup.stations.items())[side]
                raise FileError(f"{station.input}: {empty_channel(name, 'sync', station)}")
        pieces = slicers[side].feed(tags) if tags else slicers[side].finish()
        if 1 - side not in unread and not joiner.lanes[1 - side].pieces:
            # Nothing is left to pair with. The rest is read only to see that it is whole.
            continue
        joiner.lanes[side].extend(pieces)
        if runs := [piece for piece in pieces if isinstance(piece, Run)]:
            together.setdefault(side, runs[0].start)
        elif len(joiner.lanes[side].pieces) > _MOST_FAULTS_IN_A_ROW and side not in together:
            raise _no_rhythm(setup)
        if len(together) < 2:
            continue
        for item in joiner.drain(together[1] - together[0]):
            if isinstance(item, Fault):
                faults_in_a_row += 1
                if faults_in_a_row > _MOST_FAULTS_IN_A_ROW:
                    raise _no_rhythm(setup)
                yield item
                if item.cause is Cause.CLOCK_RESET or not (joiner.joined or setup.framed):
                    raise FileError(f"{item}, and the stations cannot be matched after that")
            else:
                faults_in_a_row, ever_joined = 0, True
                together = {side: run.start for side, run in enumerate(item)}
                simulated = any(slicer.simulated for slicer in slicers)
                yield block_from_pair(item, "simulator" if simulated else "replay")
    if not ever_joined:
        if len(together) < 2:
            raise _no_rhythm(setup)
        raise FileError(
            f"{Cause.UNJOINED.value}: they have no "
            + ("frame pulse in common" if setup.framed else "sound first trial to count from")
        )


def _no_rhythm(setup: Setup) -> FileError:
    advice = "check period_ns, format and sync_channel"
    if any(station.format is Format.QUTOOLS for station in setup.stations.values()):
        advice += ", and tick_ps, which is about 81 for qutools models other than the quTAG"
    return FileError(f"the sync tags do not come once a period; {advice}")
