"""One station's live stream, and when its tags were made by this computer's clock."""

import logging
import math

from bellbeacon_hw.file_reading import FileError
from bellbeacon_hw.pacing import Clock
from bellbeacon_hw.stream import Cause, Fault, StationName
from bellbeacon_hw.tags.decoding import TagDecoder
from bellbeacon_hw.tags.inputs import GrowingFile, Input, open_input
from bellbeacon_hw.tags.setup import Setup
from bellbeacon_hw.tags.slicing import LostCount, Piece, Slicer

_RETRY_SECONDS = 0.5
_WINDOW_SECONDS = 300.0

log = logging.getLogger(__name__)


class Offset:
    """The minimum, over recent tags, of the arrival time minus the time stamp.

    Adding it to a time stamp estimates when the tag was made. The estimate is late by only the
    quickest recent delivery, however long this tag waited in a buffer. Old values expire
    because the two clocks drift apart.
    """

    def __init__(self) -> None:
        self._least = self._earlier = math.inf
        self._since = -math.inf

    @property
    def seconds(self) -> float:
        return min(self._least, self._earlier)

    def observe(self, now: float, tag_time: float) -> None:
        age = now - self._since
        if age > _WINDOW_SECONDS:
            self._earlier = self._least if age < 2 * _WINDOW_SECONDS else math.inf
            self._least, self._since = math.inf, now
        self._least = min(self._least, now - tag_time)


class LiveStation:
    """Reopens its input whenever that ends or fails."""

    def __init__(self, name: StationName, setup: Setup, clock: Clock) -> None:
        self.name = name
        self._setup = setup
        self._station = setup.stations[name]
        self._clock = clock
        self._input: Input | None = None
        self._retry_at = -math.inf
        self._last_logged = ""
        self.trouble = Cause.SILENT
        """Why there are no tags, when there are none."""
        self.last_heard = -math.inf
        self.drained = False
        """Set whenever the input is found empty."""
        self.simulated = False
        self._reset()

    @property
    def last_sync(self) -> float | None:
        return self._slicer.last_sync

    def read(self) -> list[Piece]:
        """What has arrived. If the stream's clock was reset, LostCount comes first."""
        try:
            pieces = self._read()
        except EOFError:
            return self._close_after_error(Cause.STREAM_ENDED, "the stream ended")
        except OSError as error:
            return self._close_after_error(Cause.STREAM_ENDED, error.strerror or str(error))
        except FileError as error:
            return self._close_after_error(Cause.UNREADABLE, str(error))
        lost = [index for index, piece in enumerate(pieces) if isinstance(piece, LostCount)]
        if lost:
            # Whatever came just before is the likelier cause, such as an overflow.
            before = pieces[lost[0] - 1] if lost[0] else None
            first = LostCount(before) if isinstance(before, Fault) else pieces[lost[0]]
            pieces = [first, *pieces[lost[-1] + 1 :]]
            self.offset = Offset()
        if pieces and self.last_sync is not None:
            self.last_heard = self._clock.monotonic()
            self.offset.observe(self.last_heard, self.last_sync)
            self.trouble, self._last_logged = Cause.SILENT, ""
        return pieces

    def close(self) -> None:
        if self._input:
            self._input.close()
        self._input = None

    def _reset(self) -> None:
        self._decoder = TagDecoder(self._station.format, self._station.tick_ps)
        self._slicer = Slicer(self.name, self._station, self._setup.period_ns)
        self.offset = Offset()
        # Without frame pulses, syncs have to be counted from the start of a file.
        self._skip_backlog = self._setup.framed

    def _read(self) -> list[Piece]:
        if not self._input:
            if self._clock.monotonic() < self._retry_at:
                return []
            self._input = open_input(self._station.input)
        data = self._input.read()
        if not data:
            self.drained, self._skip_backlog = True, False
            return []
        tags = self._decoder.feed(data)
        if self._skip_backlog and isinstance(self._input, GrowingFile):
            if (end := self._decoder.jump_to_end(self._input.size)) is not None:
                self._input.seek(end)
                self._skip_backlog = False
            return []
        pieces = self._slicer.feed(tags) if tags else []
        self.simulated |= self._slicer.simulated
        return pieces

    def _close_after_error(self, cause: Cause, detail: str) -> list[Piece]:
        if detail != self._last_logged:
            log.warning("%s's input %r: %s", self.name, self._station.input, detail)
        self._last_logged, self.trouble = detail, cause
        was_open = self._input is not None
        self.close()
        self._reset()
        # A writer that has just come back to a pipe should not find it closed for long.
        at_once = was_open and cause is Cause.STREAM_ENDED and self.last_heard > self._retry_at
        self._retry_at = self._clock.monotonic() + (0 if at_once else _RETRY_SECONDS)
        return [LostCount(Fault(cause, self.name))] if was_open else []
