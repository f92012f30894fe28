"""Trials from a folder that fills with NIST's processed files, numbered one after another.

A file holds trials from before it appeared. So after arming, every file that appears within
`latency` is passed over, and so is the next one, whose trials may have begun earlier still.
"""

import logging
import math
import re
import time
from collections import deque
from collections.abc import Iterator
from pathlib import Path

from bellbeacon_hw.file_reading import FileError
from bellbeacon_hw.files.nist import RECORDS, CutShort, pulse_mask, read_processed
from bellbeacon_hw.files.replay import FINGERPRINT_TRIALS, fingerprint
from bellbeacon_hw.formats import Format
from bellbeacon_hw.pacing import Clock
from bellbeacon_hw.source import Block, SourceKind
from bellbeacon_hw.stream import Cause, Fault

MOST_TRIALS = 1 << 28
_NUMBERED = re.compile(r"(?!\.).*?(\d{1,18})\D*\.bin\.zip")
_SCAN_SECONDS = 0.1
_REMEMBERED_FILES = 100_000

log = logging.getLogger(__name__)


class FolderFeed:
    def __init__(
        self,
        folder: Path,
        latency: float,
        *,
        format: Format | None = None,
        pulses: str | None = None,
        clock: Clock = time,
    ) -> None:
        if format and format not in RECORDS:
            raise ValueError(f"a folder's files must be {' or '.join(RECORDS)}, not {format}")
        self._folder = folder
        self._latency = latency
        self._format = format
        self._mask = None if pulses is None else pulse_mask(pulses)
        self._clock = clock
        self._fingerprints: deque[str] = deque(maxlen=_REMEMBERED_FILES)
        self._scanned_at = -math.inf
        self.arm()

    def arm(self) -> None:
        self._armed_at = self._clock.monotonic()
        self._armed_on_wall = time.time()
        self._done: set[str] | None = None
        self._expected: int | None = None
        self._growing = ("", 0, 0.0)

    def poll(self) -> Iterator[Block | Fault]:
        now = self._clock.monotonic()
        if now - self._scanned_at < _SCAN_SECONDS or now < self._armed_at + self._latency:
            return
        self._scanned_at = now
        try:
            yield from self._scan(now)
        except (OSError, FileError) as error:
            if self._expected is not None:
                log.warning("%r", str(error))
                damaged = isinstance(error, CutShort)
                yield Fault(Cause.DAMAGED_FILE if damaged else Cause.UNREADABLE)
            self.arm()

    def explain_silence(self) -> Fault:
        return Fault(Cause.SILENT if self._folder.is_dir() else Cause.UNREADABLE)

    def close(self) -> None:
        """No file stays open between polls."""

    def _scan(self, now: float) -> Iterator[Block | Fault]:
        names = {path.name for path in self._folder.iterdir()}
        if self._done is None:
            self._done = names
        matches = filter(None, map(_NUMBERED.fullmatch, names - self._done))
        new = sorted((int(match[1]), match[0]) for match in matches)
        if not new:
            return
        if self._expected is None:
            self._done, self._expected = names, new[-1][0] + 1
            return

        number, name = new[0]
        status = (self._folder / name).stat()
        if number != self._expected or status.st_mtime < self._armed_on_wall:
            yield Fault(Cause.OLD_FILE if number == self._expected else Cause.MISSING_FILE)
            self.arm()
            return
        if self._growing[:2] != (name, status.st_size):
            self._growing = name, status.st_size, now
            return
        try:
            blocks = self._read(self._folder / name)
        except CutShort:
            if len(new) > 1 and now - self._growing[2] > self._latency:
                raise
            return
        self._done.add(name)
        self._expected += 1
        if blocks and blocks[0].cells.size >= FINGERPRINT_TRIALS:
            if (mark := fingerprint(blocks[0].cells)) in self._fingerprints:
                yield Fault(Cause.REPEATED_FILE)
                return
            self._fingerprints.append(mark)
        for block in blocks:
            kind: SourceKind = "simulator" if block.kind == "simulator" else "hardware"
            yield Block(block.cells, kind, block.dropped)

    def _read(self, path: Path) -> list[Block]:
        """The whole file, since its checksum comes last."""
        blocks, trials = [], 0
        for block in read_processed(path, self._format, self._mask):
            blocks.append(block)
            trials += block.cells.size + block.dropped
            if trials > MOST_TRIALS:
                raise FileError(f"{path} has more than the limit of {MOST_TRIALS:,} trials")
        return blocks
