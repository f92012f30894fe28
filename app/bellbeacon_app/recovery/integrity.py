"""Checks stored pulses against their signatures, and records against their signed hashes.

A disk can change a byte without anybody's noticing, and a backup then keeps the damage.
"""

import hashlib
import logging
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from pathlib import Path

from sqlalchemy import URL, Connection, bindparam, create_engine, select

from bellbeacon.errors import VerificationError
from bellbeacon.format.bodies import Commit, Plan
from bellbeacon.format.chain.keys import KeyHistory
from bellbeacon.format.pulse import Pulse
from bellbeacon_app import clock
from bellbeacon_app.store import damage, pulses, records, schema
from bellbeacon_app.store.damage import Damage
from bellbeacon_app.store.database import Database
from bellbeacon_app.store.dialects import is_corruption
from bellbeacon_app.store.pulses import StoredPulse

log = logging.getLogger(__name__)

Reader = Callable[[], AbstractContextManager[Connection]]
_WITH_RECORDS = select(schema.rounds.c.number, schema.rounds.c.plan_index).where(
    schema.rounds.c.number.in_(bindparam("numbers", expanding=True)), schema.HAS_RECORD
)
_PAGE_PULSES = 16
_SHARE_OF_A_CORE = 0.01
_LEAST_SLICE_SECONDS = 0.005
_SAVE_SECONDS = 60.0
REST_SECONDS = 60.0
"""The pause between two passes, so that a short chain is not read continuously."""


@dataclass(frozen=True)
class _Checked:
    start: int
    end: int
    found: list[Damage]


def stored_pulses(read: Reader, start: int, count: int) -> list[StoredPulse | None]:
    """None stands for a row that is missing, or that the database itself cannot read."""
    try:
        with read() as connection:
            rows = {row.index: row for row in pulses.page(connection, start, count)}
    except Exception as error:
        if not is_corruption(error):
            raise
        if count == 1:
            return [None]
        return [stored_pulses(read, index, 1)[0] for index in range(start, start + count)]
    return [rows.get(index) for index in range(start, start + count)]


def _intact(row: StoredPulse | None) -> Pulse | None:
    """The row's pulse, if all of the row agrees with its hash. The signature is not checked."""
    with suppress(VerificationError):
        if row and row == StoredPulse.of(pulse := row.parsed()):
            return pulse
    return None


class _Keys:
    """The chain's keys, as far as the stored pulses that name them are intact."""

    def __init__(self, read: Reader, head: int) -> None:
        self._history: KeyHistory | None = None
        self._last = head
        with read() as connection:
            indexes = pulses.key_indexes(connection)
        for index in sorted({0, *indexes}):
            try:
                if (pulse := _intact(stored_pulses(read, index, 1)[0])) is None:
                    raise VerificationError("damaged")
                if self._history is None:
                    self._history = KeyHistory(pulse)
                else:
                    self._history.add(pulse)
            except VerificationError:
                self._last = index
                break

    def accept(self, pulse: Pulse) -> bool:
        if pulse.index > self._last:
            return True  # Its key is unknown until the pulse that names it has been repaired.
        with suppress(VerificationError):
            (self._history or KeyHistory(pulse)).check(pulse)
            return True
        return False


def _with_records(read: Reader, numbers: list[int]) -> dict[int, int]:
    """The plan's index of each such round whose record is neither pruned nor still sealed."""
    with read() as connection:
        return dict(connection.execute(_WITH_RECORDS, {"numbers": numbers}).all())


def _record_is_intact(read: Reader, commit: Commit, plan_index: int) -> Generator[None, None, bool]:
    planned = _intact(stored_pulses(read, plan_index, 1)[0])
    if not planned or not isinstance(planned.body, Plan):
        return True  # Its plan is damaged, which is found in its own place.
    parts: dict[records.Part, str] = {
        "trials": commit.trials_hash,
        "pad": planned.body.seed.pad_hash,
    }
    for part, signed_hash in parts.items():
        digest, position = hashlib.sha256(), 0
        while piece := _chunk(read, commit.round, part, position):
            digest.update(piece)
            if len(piece) < records.CHUNK_BYTES:
                break
            position += 1
            yield
        if digest.hexdigest() != signed_hash:
            return not _with_records(read, [commit.round])  # It may have been pruned meanwhile.
    return True


def _chunk(read: Reader, number: int, part: records.Part, position: int) -> bytes | None:
    try:
        with read() as connection:
            return records.chunk(connection, number, part, position)
    except Exception as error:
        if not is_corruption(error):
            raise
        return None


def _check_from(read: Reader, start: int) -> Iterator[_Checked | None]:
    """Check up to the head, yielding every few milliseconds with no transaction open."""
    with read() as connection:
        head = pulses.last_index(connection)
    keys = _Keys(read, head)
    for first in range(start, head + 1, _PAGE_PULSES):
        rows, found = stored_pulses(read, first, min(_PAGE_PULSES, head + 1 - first)), []
        commits: dict[int, tuple[int, Commit]] = {}
        for index, row in enumerate(rows, first):
            pulse = _intact(row)
            if pulse is None or not keys.accept(pulse):
                found.append(Damage(index))
            elif isinstance(pulse.body, Commit):
                commits[pulse.body.round] = index, pulse.body
        for number, plan_index in _with_records(read, list(commits)).items():
            yield None
            index, commit = commits[number]
            if not (yield from _record_is_intact(read, commit, plan_index)):
                found.append(Damage(index, number))
        yield _Checked(first, first + len(rows), sorted(found, key=lambda each: each.pulse))


def find_damage(read: Reader) -> list[Damage]:
    """Check everything at full speed. This reads only what every release's tables have."""
    return [each for checked in _check_from(read, 0) if checked for each in checked.found]


def find_damage_in(file: Path) -> list[Damage]:
    engine = create_engine(URL.create("sqlite", database=str(file)))
    try:
        return find_damage(engine.connect)
    finally:
        engine.dispose()


def record_damage(database: Database) -> list[Damage]:
    """Check everything, and replace what was known."""
    found = find_damage(database.read)
    with database.write() as connection:
        damage.put(connection, 0, pulses.last_index(connection) + 1, found)
    return found


class IntegrityScan:
    """Checks everything slowly and repeatedly. It resumes where the last worker stopped."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._steps: Iterator[_Checked | None] | None = None
        self._paused_until = self._next_save = 0.0

    def check_storage(self) -> None:
        """Check for a few milliseconds, then pause long enough to use 1% of a core."""
        started = time.monotonic()
        if started < self._paused_until:
            return
        try:
            while self._step() and time.monotonic() < started + _LEAST_SLICE_SECONDS:
                pass
        except BaseException:
            self._steps = None
            raise
        # Use wall-clock time and not CPU time, since the database does part of the work.
        resume_at = started + (time.monotonic() - started) / _SHARE_OF_A_CORE
        self._paused_until = resume_at + (REST_SECONDS if self._steps is None else 0)

    def _step(self) -> bool:
        if self._steps is None:
            with self._database.read() as connection:
                self._steps = _check_from(self._database.read, damage.position(connection))
            self._next_save = time.monotonic() + _SAVE_SECONDS
        try:
            checked = next(self._steps)
        except StopIteration:
            self._steps = None
            with self._database.write() as connection:
                damage.note_progress(connection, position=0, finished_ms=clock.now_ms())
            return False
        if checked:
            self._note(checked)
        return True

    def _note(self, checked: _Checked) -> None:
        with self._database.read() as connection:
            known = damage.known(connection, checked.start, checked.end)
        if known == checked.found and time.monotonic() < self._next_save:
            return
        if not set(checked.found) <= set(known):
            # It was read before this check's pauses, in which it may have been repaired.
            checked = next(filter(None, _check_from(self._database.read, checked.start)), checked)
        for each in checked.found:
            if each not in known:
                log.error("damage found", extra={"reason": damage.describe(each)})
        with self._database.write() as connection:
            damage.put(connection, checked.start, checked.end, checked.found)
            damage.note_progress(connection, position=checked.end)
        self._next_save = time.monotonic() + _SAVE_SECONDS
