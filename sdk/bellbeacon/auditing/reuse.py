"""Checks for reuse across the whole chain. Values are kept in SQLite, to bound the memory.

C8. No two plans share a request id or a pad hash, and no two certified rounds a trials hash.

A draw's list or label may be used again, but that is reported.
"""

import os
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from bellbeacon.auditing.reports import RepeatedDraw
from bellbeacon.errors import BeaconError, VerificationError
from bellbeacon.format.bodies import Commit, Plan
from bellbeacon.format.chain.rounds import RoundPulses
from bellbeacon.format.draws.entry_lists import draw_marks
from bellbeacon.format.pulse import Pulse

_COLUMNS = "(kind TEXT, value BLOB, round INTEGER, PRIMARY KEY (kind, value)) WITHOUT ROWID"
_FIND = "SELECT round FROM {} WHERE kind = ?1 AND value = ?2 AND round != ?3"
_FIND_IN_BOTH = f"{_FIND.format('unsaved')} UNION ALL {_FIND.format('saved.used')}"


def _used_by(pulse: Pulse, round: RoundPulses) -> list[tuple[str, str]]:
    plan = round.planned
    if pulse.kind == "plan":
        return [("pad", plan.seed.pad_hash), *(("request", each.id) for each in plan.requests)]
    # A simulator with a fixed seed repeats its trials after a restart, and claims nothing.
    if isinstance(pulse.body, Commit) and plan.certified:
        return [("trial record", pulse.body.trials_hash)]
    return []


class UsedValues:
    """The ids and hashes that rounds have used, each with the first round that used it."""

    def __init__(self) -> None:
        # With no name, SQLite keeps a small cache and spills the rest to a temporary file.
        self._database = sqlite3.connect("", isolation_level=None, timeout=30)
        self._database.execute(f"CREATE TABLE unsaved {_COLUMNS}")
        self._attached = False
        self._find = _FIND.format("unsaved")

    def _earlier(self, kind: str, value: bytes, number: int) -> int | None:
        """Record the value, and return any other round that used it before."""
        try:
            earlier = self._database.execute(self._find, (kind, value, number)).fetchone()
            self._database.execute(
                "INSERT OR IGNORE INTO unsaved VALUES (?, ?, ?)", (kind, value, number)
            )
        except sqlite3.Error as error:
            raise BeaconError(f"could not compare round {number} with others: {error}") from None
        return earlier[0] if earlier else None

    def repeats(self, plan: Plan) -> Iterator[RepeatedDraw]:
        in_this_plan = set()
        for request in plan.requests:
            for kind, mark in draw_marks(request.draw, request.label).items():
                earlier = self._earlier(kind, mark.encode(), plan.round)
                if (kind, mark) in in_this_plan:
                    earlier = plan.round
                in_this_plan.add((kind, mark))
                # After an interrupted run, the saved values may come from later rounds.
                if earlier and earlier <= plan.round:
                    yield RepeatedDraw(request.id, plan.round, kind, earlier)

    def note(self, pulse: Pulse, round: RoundPulses) -> None:
        number = round.planned.round
        for kind, value in _used_by(pulse, round):
            if earlier := self._earlier(kind, bytes.fromhex(value), number):
                raise VerificationError(
                    f"pulse {pulse.index} uses the {kind} {value} for round {number}, "
                    f"but round {earlier} already used it"
                )

    def resume(self, path: Path, index: int) -> bool:
        """Use the file that `save` wrote, if it covers this pulse. A corrupt file raises."""
        try:
            self._attach(path)
            (reach,) = self._database.execute("SELECT max(pulse) FROM saved.reach").fetchone()
        except sqlite3.OperationalError:
            return False  # The file is still empty, or locked.
        if reach is None or reach < index:
            return False
        self._find = _FIND_IN_BOTH
        return True

    def save(self, path: Path, index: int) -> None:
        """Add to the file, which then holds every value up to the pulse with this index."""
        self._attach(path)
        run = self._database.execute
        with self._database:
            run("BEGIN IMMEDIATE")
            run(f"CREATE TABLE IF NOT EXISTS saved.used {_COLUMNS}")
            run("CREATE TABLE IF NOT EXISTS saved.reach (pulse INTEGER)")
            run("INSERT OR IGNORE INTO saved.used SELECT * FROM unsaved")
            run("DELETE FROM saved.reach WHERE pulse <= ?", [index])
            run("INSERT INTO saved.reach VALUES (?)", [index])
        self._find = _FIND_IN_BOTH
        run("DELETE FROM unsaved")

    def _attach(self, path: Path) -> None:
        if not self._attached:
            self._database.execute("ATTACH ? AS saved", [os.fsencode(path.absolute())])
            self._attached = True

    def close(self) -> None:
        self._database.close()
