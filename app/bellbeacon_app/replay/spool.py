"""A recording's trials in a temporary file, so that it is parsed once and memory stays flat."""

import tempfile
from collections import deque
from typing import IO

import numpy as np

from bellbeacon.atomic_file import errors_naming
from bellbeacon_engine.statistics import count_cells
from bellbeacon_hw.files.recording import Item
from bellbeacon_hw.source import Block, SourceError, SourceExhausted, SourceKind
from bellbeacon_hw.stream import Fault, split_block


class Spool:
    """Fill it with `add`, and then read it once, as a source."""

    live = False

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._waiting: deque[tuple[int, int, int] | Fault] = deque()
        """For each block, its offset in the file and its numbers of kept and dropped trials."""
        self._rest: Block | None = None
        self.kind: SourceKind = "replay"

    def add(self, item: Item) -> None:
        if isinstance(item, Fault):
            self._waiting.append(item)
        elif isinstance(item, Block):
            self._waiting.append((self._file.tell(), item.cells.size, item.dropped))
            with errors_naming(f"a temporary file in {tempfile.gettempdir()}"):
                self._file.write(item.cells.tobytes())
                self._file.flush()
            if item.kind == "simulator":
                self.kind = "simulator"

    def count_first(self, trials: int) -> list[int]:
        """Consume and count the calibration trials. Faults among them cannot harm soundness."""
        counts = np.zeros(16, np.int64)
        while missing := trials - int(counts.sum()):
            if isinstance(item := self._next(missing), Block):
                counts += count_cells(item.cells)
        return list(map(int, counts))

    def arm(self, token: bytes) -> None:
        """Recorded trials always predate the plan, which is why they are never certified."""

    def read(self, limit: int, timeout: float) -> Block:
        if isinstance(item := self._next(limit), Fault):
            raise SourceError(f"in the recording, {item}")
        return item

    def close(self) -> None:
        self._file.close()

    def _next(self, limit: int) -> Block | Fault:
        if self._rest is None:
            if not self._waiting:
                raise SourceExhausted("the recording has ended")
            if isinstance(entry := self._waiting.popleft(), Fault):
                return entry
            place, trials, dropped = entry
            self._file.seek(place)
            self._rest = Block(np.frombuffer(self._file.read(trials), np.uint8), self.kind, dropped)
        block, self._rest = split_block(self._rest, limit)
        return block
