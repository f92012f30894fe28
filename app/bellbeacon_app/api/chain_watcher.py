"""Keeps the moving end of the beacon in memory, and wakes those who wait for it to move."""

import asyncio
import logging
import math
import threading
import time
from collections.abc import AsyncIterator, Iterable, Iterator, Mapping
from contextlib import asynccontextmanager, closing, contextmanager
from dataclasses import dataclass, field, replace
from weakref import WeakValueDictionary

from sqlalchemy import Connection

from bellbeacon_app.api.http.cache_headers import IMMUTABLE_SECONDS, Document
from bellbeacon_app.api.http.limits import MAX_WAIT_SECONDS
from bellbeacon_app.api.http.problems import Problem
from bellbeacon_app.api.responses.rounds import round_texts
from bellbeacon_app.clock import now_ms
from bellbeacon_app.store import changes, pulses, rounds
from bellbeacon_app.store.changes import OpenRequest
from bellbeacon_app.store.database import Database
from bellbeacon_app.store.dialects import DATABASE_ERRORS, ChangeListener
from bellbeacon_app.store.pulses import StoredPulse
from bellbeacon_app.store.rounds import Round

log = logging.getLogger(__name__)

_RECENT_PULSES = 128
_POLL_SECONDS = 0.4
_ANCHORS_AHEAD_MS = 1000 * (MAX_WAIT_SECONDS + 10)

CHAIN = "chain"
"""What to wait on for the next pulse. For a request, wait on its id."""


@dataclass(frozen=True)
class Tail:
    recent: tuple[StoredPulse, ...] = ()
    latest_round: Round | None = None
    latest_document: Document | None = None
    open_requests: Mapping[str, OpenRequest] = field(default_factory=dict)
    """All that anyone can be waiting for."""
    withdrawals: int = 0
    version: int = 0
    """Counts the changes to the fields above."""
    epoch: int = 0
    """Counts those that outdate every answer: a withdrawal, a new key, other pulses."""

    @property
    def head_index(self) -> int:
        return self.recent[-1].index if self.recent else -1

    def starting_at(self, index: int) -> tuple[StoredPulse, ...] | None:
        """The pulses from `index` on, or None if they reach back further than this tail."""
        if not self.recent:
            return ()
        skipped = index - self.recent[0].index
        return self.recent[skipped:] if skipped >= 0 else None


def _extended(connection: Connection, tail: Tail, head_index: int) -> Tail:
    start = max(0, head_index + 1 - _RECENT_PULSES)
    overlap = tail.head_index if start <= tail.head_index < head_index else start
    read = tuple(pulses.page(connection, overlap, head_index + 1 - overlap))
    if read[:1] == tail.recent[-1:]:
        recent, added = (tail.recent + read[1:])[-_RECENT_PULSES:], {each.kind for each in read[1:]}
        tail = replace(tail, recent=recent, epoch=tail.epoch + ("rotate" in added))
        if "result" not in added:
            return tail
    else:
        tail = replace(tail, recent=read, epoch=tail.epoch + 1)
    latest = rounds.latest_result(connection)
    if latest and (latest.end_index or 0) > head_index:  # It was stored between the two queries.
        return _extended(connection, tail, latest.end_index or 0)
    document = Document.of(round_texts(connection, [latest])[0]) if latest else None
    return replace(tail, latest_round=latest, latest_document=document)


def _as_stored(connection: Connection, tail: Tail) -> Tail:
    """`tail` itself, unless a pulse in it has been damaged or repaired since it was read."""
    again = _extended(connection, replace(tail, recent=()), tail.head_index)
    same = (again.recent, again.latest_document) == (tail.recent, tail.latest_document)
    return tail if same else again


def _current(connection: Connection, known: Tail, reread: bool) -> Tail:
    """`known` itself if nothing has changed."""
    # Read first, so that the tail has the result of every request that it shows as ended.
    open_requests = changes.open_requests(connection, now_ms() + _ANCHORS_AHEAD_MS)
    state, tail = changes.chain_state(connection), known
    if state.head_hash != (known.recent[-1].hash if known.recent else None):
        tail = _extended(connection, tail, state.head_index)
    if reread:
        tail = _as_stored(connection, tail)
    if state.withdrawals != known.withdrawals:
        tail = replace(tail, withdrawals=state.withdrawals, epoch=tail.epoch + 1)
    if tail is known and open_requests == known.open_requests:
        return known
    return replace(tail, open_requests=open_requests, version=known.version + 1)


class ChainWatcher:
    def __init__(self, database: Database, max_waiting: int) -> None:
        self._database = database
        self._free_places = max_waiting
        self._refreshing = threading.Lock()
        self._loop: asyncio.AbstractEventLoop | None = None
        self._awaited: WeakValueDictionary[str, asyncio.Event] = WeakValueDictionary()
        self._reread_at = time.monotonic()
        self._logged_at: float | None = None
        self.tail = Tail()
        self.refreshed_at = -math.inf
        """The tail has all that was stored before this reading of the monotonic clock."""
        self.closing = False

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        self._loop = asyncio.get_running_loop()
        self._try_refresh()
        thread = threading.Thread(target=self._watch, daemon=True)
        thread.start()
        try:
            yield
        finally:
            self.closing = True
            await asyncio.to_thread(thread.join, 2 * _POLL_SECONDS)

    def refresh(self) -> None:
        called = time.monotonic()
        with self._refreshing:
            if self.refreshed_at > called:
                return
            known, began = self.tail, time.monotonic()
            if reread := began - self._reread_at >= IMMUTABLE_SECONDS:
                self._reread_at = began
            self.tail = tail = self._database.look_up(lambda link: _current(link, known, reread))
            self.refreshed_at = began
        if tail is not known:
            moved = {name for name, _ in known.open_requests.items() - tail.open_requests.items()}
            self._wake_soon(moved if tail.recent is known.recent else {CHAIN, *moved})

    def next_change(self, subject: str) -> asyncio.Event:
        """Set when the chain, or the request of this id, moves. Take it before looking."""
        return self._awaited.get(subject) or self._awaited.setdefault(subject, asyncio.Event())

    def check_room(self) -> None:
        if self._free_places <= 0:
            detail = "too many streams and long polls are open"
            raise Problem(429, "too_many_streams", detail, retry_after=5)

    @contextmanager
    def place(self) -> Iterator[None]:
        """Counts one open stream or long poll."""
        self.check_room()
        self._free_places -= 1
        try:
            yield
        finally:
            self._free_places += 1

    def _wake_soon(self, subjects: Iterable[str]) -> None:
        def wake() -> None:
            for subject in list(subjects):
                if change := self._awaited.pop(subject, None):
                    change.set()

        if self._loop and not self._loop.is_closed():
            self._loop.call_soon_threadsafe(wake)

    def _try_refresh(self) -> None:
        """A damaged pulse must stop neither the following nor the start, or /healthz with it."""
        try:
            self.refresh()
        except Exception as error:
            if not isinstance(error, DATABASE_ERRORS) and self._logged_at != self.refreshed_at:
                log.exception("the end of the chain cannot be read")
                self._logged_at = self.refreshed_at

    def _watch(self) -> None:
        with closing(ChangeListener(self._database.engine)) as listener:
            while not self.closing:
                listener.wait(_POLL_SECONDS)
                self._try_refresh()
        self._wake_soon(self._awaited)
