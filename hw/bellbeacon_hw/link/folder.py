"""Trials from a folder that fills with NIST's processed files, numbered one after another.

A file holds trials from before it appeared. So after arming, every file that appears within
`latency` is skipped, and so is the next one, whose trials may have begun earlier still.
"""

import logging
import math
import re
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from bellbeacon_hw.file_reading import FileError
from bellbeacon_hw.files.nist import RECORDS, CutShort, read_processed
from bellbeacon_hw.files.pulses import Clicks
from bellbeacon_hw.files.replay import FINGERPRINT_TRIALS, fingerprint
from bellbeacon_hw.formats import Format, PulseCoding
from bellbeacon_hw.pacing import Clock
from bellbeacon_hw.source import Block, SourceKind
from bellbeacon_hw.stream import Cause, Fault

MOST_TRIALS = 1 << 28
_ENDING = ".bin.zip"
_DURATION = re.compile(r"(?i)(?<![a-z0-9.])\d+(?:\.\d+)?(?:ms|s|secs?|seconds|min)(?![a-z0-9])")
_MINUTE = re.compile(r"(\d{4})[_-](\d\d)[_-](\d\d)[_-](\d\d)[_-](\d\d)\D*")
_SCAN_SECONDS = 0.1
_REMEMBERED_FILES = 100_000

log = logging.getLogger(__name__)


def sequence_number(name: str) -> int | None:
    """The last number in a file's name, leaving out a duration such as NIST's `_60s`.

    A name with nothing but NIST's date and time is numbered by its minute.
    """
    if name.startswith(".") or not name.endswith(_ENDING):
        return None
    counted = _DURATION.sub("", name)
    if stamp := _MINUTE.fullmatch(counted):
        with suppress(ValueError):
            year, month, day, hour, minute = map(int, stamp.groups())
            return int(datetime(year, month, day, hour, minute, tzinfo=UTC).timestamp()) // 60
    numbers = re.findall(r"\d+", counted) or re.findall(r"\d+", name)
    return int(numbers[-1][-18:]) if numbers else None


class FolderFeed:
    def __init__(
        self,
        folder: Path,
        latency: float,
        *,
        format: Format | None = None,
        pulses: str | None = None,
        pulse_coding: PulseCoding | None = None,
        clock: Clock = time,
    ) -> None:
        if format and format not in RECORDS:
            raise ValueError(f"a folder's files must be {' or '.join(RECORDS)}, not {format}")
        self._folder = folder
        self._latency = latency
        self._format = format
        self._clicks = Clicks(pulses, pulse_coding, log.warning)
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
        new = []
        for name in names - self._done:
            if (number := sequence_number(name)) is not None:
                new.append((number, name))
            elif name.endswith(_ENDING) and not name.startswith("."):
                log.warning("Skipped %r, because its name has no sequence number", name)
                self._done.add(name)
        new.sort()
        if not new:
            return
        if self._expected is None:
            self._done, self._expected = names, new[-1][0] + 1
            return

        number, name = new[0]
        status = (self._folder / name).stat()
        if number != self._expected or status.st_mtime < self._armed_on_wall:
            log.warning(
                "Expected a new file number %d; %r is number %d", self._expected, name, number
            )
            yield Fault(Cause.OLD_FILE if number == self._expected else Cause.MISSING_FILE)
            self.arm()
            return
        if self._growing[:2] != (name, status.st_size):
            self._growing = name, status.st_size, now
            return
        try:
            blocks = self._read(self._folder / name)
        except (CutShort, PermissionError):
            # On Windows, a file may be closed to readers until its writer has finished.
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
        """Read the whole file before any trial is used, since its checksum comes last."""
        blocks, trials = [], 0
        for block in read_processed(path, self._format, self._clicks):
            blocks.append(block)
            trials += block.cells.size + block.dropped
            if trials > MOST_TRIALS:
                raise FileError(f"{path} has more than the limit of {MOST_TRIALS:,} trials")
        return blocks
