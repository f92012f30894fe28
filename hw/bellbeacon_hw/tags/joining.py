"""Pairs the two stations' trials by counting syncs from a frame pulse that both have seen.

Outcomes play no part. Matching stations by their correlations would let a device that answers
late, knowing the other's setting, choose the pairing.
"""

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from bellbeacon_hw.source import Block, SourceKind
from bellbeacon_hw.stream import Cause, Fault, block_from_lines
from bellbeacon_hw.tags.slicing import CLICK, FRAME, LINES, Gap, LostCount, Piece, Run

Pair = tuple[Run, Run]


def block_from_pair(pair: Pair, kind: SourceKind) -> Block:
    alice, bob = (run.codes for run in pair)
    lines = alice & np.uint8(LINES), bob & np.uint8(LINES)
    clicks = (alice & CLICK != 0).view(np.uint8), (bob & CLICK != 0).view(np.uint8)
    return block_from_lines(lines, clicks, kind)


def _bytes(piece: Piece) -> int:
    """Roughly the memory that a piece takes."""
    return 200 + (len(piece) if isinstance(piece, Run) else 0)


class Lane:
    """One station's trials, waiting for the other's."""

    def __init__(self) -> None:
        self.pieces: deque[Piece] = deque()
        self.waiting_bytes = 0
        self.searched_to = -np.inf
        self.quiet_since: float | None = None

    def extend(self, pieces: Iterable[Piece]) -> None:
        for piece in pieces:
            self.pieces.append(piece)
            self.waiting_bytes += _bytes(piece)

    def pop(self, count: int | None = None) -> Piece:
        """Remove the first piece, or only its first `count` trials."""
        piece = self.pieces.popleft()
        self.waiting_bytes -= _bytes(piece)
        if isinstance(piece, Run | Gap) and count is not None and count < len(piece):
            rest = piece.tail(count)
            self.pieces.appendleft(rest)
            self.waiting_bytes += _bytes(rest)
        return piece

    def seek_frame(self, spacing: float, faults: list[Fault]) -> float | None:
        """Discard up to a frame pulse with none in the `spacing` before it, and give its time."""
        while self.pieces:
            run = self.pieces[0]
            if not isinstance(run, Run):
                self.pop()
                self.quiet_since = None
                if not isinstance(run, Gap):
                    faults.append(run if isinstance(run, Fault) else run.fault)
                continue
            if self.quiet_since is None:
                self.quiet_since = run.start
            for index in np.flatnonzero(run.codes & FRAME).tolist():
                time: float = run.start + index * run.period
                if time - self.quiet_since >= spacing:
                    self.pop(index)
                    return time
                self.quiet_since = time
            self.searched_to = run.tail(len(run)).start
            self.pop()
        return None

    def pass_frame(self, time: float) -> None:
        self.pop(1)
        self.quiet_since = self.searched_to = time


class Joiner:
    """Two frame pulses are the same one if their times agree within `tolerance` seconds.

    `spacing` is how far apart frame pulses must be seen to lie before they are relied on.
    """

    def __init__(self, tolerance: float, spacing: float = 0.0) -> None:
        self.lanes = (Lane(), Lane())
        self.joined = False
        self._tolerance = tolerance
        self._spacing = spacing

    def unjoin(self) -> None:
        self.joined = False
        for lane in self.lanes:
            lane.quiet_since, lane.searched_to = None, -np.inf

    def restart(self, lane: Lane) -> None:
        """Forget one station's waiting trials, because its clock was reset."""
        lane.pieces.clear()
        lane.waiting_bytes = 0
        self.unjoin()

    def drain(self, skew: float) -> Iterator[Pair | Fault]:
        """`skew` is roughly Bob's clock minus Alice's, and serves only to tell frames apart."""
        while True:
            if not self.joined:
                faults: list[Fault] = []
                self.joined = self._match_frames(skew, faults)
                yield from faults
            if not self.joined:
                return
            if fault := self._pop_fault():
                yield fault
            elif not all(lane.pieces for lane in self.lanes):
                return
            elif item := self._pop_trials():
                yield item

    def _match_frames(self, skew: float, faults: list[Fault]) -> bool:
        alice, bob = self.lanes
        while True:
            at_alice = alice.seek_frame(self._spacing, faults)
            at_bob = bob.seek_frame(self._spacing, faults)
            alice_at_least = alice.searched_to if at_alice is None else at_alice
            bob_at_least = bob.searched_to if at_bob is None else at_bob
            if at_alice is not None and bob_at_least - skew - at_alice > self._tolerance:
                alice.pass_frame(at_alice)
            elif at_bob is not None and alice_at_least + skew - at_bob > self._tolerance:
                bob.pass_frame(at_bob)
            else:
                return at_alice is not None and at_bob is not None

    def _pop_fault(self) -> Fault | None:
        for lane in self.lanes:
            piece = lane.pieces[0] if lane.pieces else None
            if isinstance(piece, Fault):
                lane.pop()
                return piece
            if isinstance(piece, LostCount):
                lane.pop()
                self.unjoin()
                return piece.fault
        return None

    def _pop_trials(self) -> Pair | Fault | None:
        alice, bob = (lane.pieces[0] for lane in self.lanes)
        assert isinstance(alice, Run | Gap) and isinstance(bob, Run | Gap)
        count = min(len(alice), len(bob))
        pair = None
        if isinstance(alice, Run) and isinstance(bob, Run):
            one_sided = (alice.codes[:count] ^ bob.codes[:count]) & FRAME
            if one_sided[0]:
                self.unjoin()
                return Fault(Cause.OUT_OF_STEP)
            if one_sided.any():
                count = int(one_sided.argmax())
            pair = alice.head(count), bob.head(count)
        for lane in self.lanes:
            lane.pop(count)
        return pair
