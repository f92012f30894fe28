"""Keeps the newest pulses and the open requests in memory, and wakes long polls and streams."""

import asyncio
import logging
import math
import threading
import time
from collections.abc import AsyncIterator, Iterable, Mapping
from contextlib import asynccontextmanager, closing
from dataclasses import dataclass, field, replace
from itertools import islice
from weakref import WeakValueDictionary

from sqlalchemy import Connection

from bellbeacon_app.api.http.cache_headers import IMMUTABLE_SECONDS, Document
from bellbeacon_app.api.http.limits import MAX_WAIT_SECONDS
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
_SLOW_SECONDS = 2
_WOKEN_AT_ONCE = 4
_ANCHORS_AHEAD_MS = 1000 * (MAX_WAIT_SECONDS + 10)

CHAIN = "chain"
"""The subject to wait on for the next pulse. A request's subject is its id."""


@dataclass(frozen=True)
class Tail:
    """A snapshot of the end of the chain and of the queue."""

    recent: tuple[StoredPulse, ...] = ()
    latest_round: Round | None = None
    latest_document: Document | None = None
    open_requests: Mapping[str, OpenRequest] = field(default_factory=dict)
    """Every request that a long poll can be waiting for."""
    withdrawals: int = 0
    version: int = 0
    """Counts the changes to the fields above."""
    epoch: int = 0
    """Counts the changes that invalidate the whole cache: withdrawals, new keys and repairs."""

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
    try:
        document = Document.of(round_texts(connection, [latest])[0]) if latest else None
    except (ValueError, KeyError, TypeError):
        # A damaged pulse must fail only the requests for its own round.
        document = None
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


class Change:
    """Like `asyncio.Event`, but it wakes a few waiters at a time, so that others run in between."""

    def __init__(self) -> None:
        self._is_set = False
        self._waiters: dict[asyncio.Future[None], None] = {}

    async def wait(self) -> None:
        if self._is_set:
            return
        waiter = asyncio.get_running_loop().create_future()
        self._waiters[waiter] = None
        try:
            await waiter
        finally:
            self._waiters.pop(waiter, None)

    def set(self) -> None:
        self._is_set = True
        for waiter in list(islice(self._waiters, _WOKEN_AT_ONCE)):
            del self._waiters[waiter]
            if not waiter.done():
                waiter.set_result(None)
        if self._waiters:
            asyncio.get_running_loop().call_soon(self.set)


class ChainWatcher:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._blocked_since = math.inf
        self._refreshing = threading.Lock()
        self._loop: asyncio.AbstractEventLoop | None = None
        self._awaited: WeakValueDictionary[str, Change] = WeakValueDictionary()
        self._reread_at = time.monotonic()
        self._logged_at: float | None = None
        self.tail = Tail()
        self.refreshed_at = -math.inf
        """The tail includes everything that was stored before this monotonic time."""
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
            self._blocked_since = min(began, self._blocked_since)
            try:
                tail = self._database.look_up(lambda link: _current(link, known, reread))
            finally:
                # After a slow failure, such as a connection timeout, the database is still hung.
                if time.monotonic() - began < _SLOW_SECONDS:
                    self._blocked_since = math.inf
            self.tail, self._blocked_since = tail, math.inf
            self.refreshed_at = began
        if tail is not known:
            moved = {name for name, _ in known.open_requests.items() - tail.open_requests.items()}
            self._wake_soon(moved if tail.recent is known.recent else {CHAIN, *moved})

    def seconds_blocked(self) -> float:
        """How long the watcher has been waiting for a database that does not respond."""
        return max(0, time.monotonic() - self._blocked_since)

    def next_change(self, subject: str) -> Change:
        """Call before reading the tail, so that no change in between is missed."""
        return self._awaited.get(subject) or self._awaited.setdefault(subject, Change())

    def _wake_soon(self, subjects: Iterable[str]) -> None:
        def wake() -> None:
            for subject in list(subjects):
                if change := self._awaited.pop(subject, None):
                    change.set()

        if self._loop and not self._loop.is_closed():
            self._loop.call_soon_threadsafe(wake)

    def _try_refresh(self) -> None:
        """A damaged pulse must not stop the process, which has to report it at /healthz."""
        try:
            self.refresh()
        except Exception as error:
            if not isinstance(error, DATABASE_ERRORS) and self._logged_at != self.refreshed_at:
                log.exception("the end of the chain cannot be read")
                self._logged_at = self.refreshed_at

    def _watch(self) -> None:
        listener = ChangeListener(self._database.engine, ("bellbeacon", "bellbeacon_served"))
        with closing(listener):
            while not self.closing:
                payloads = listener.wait(_POLL_SECONDS)
                if served := list(filter(None, payloads)):
                    self._wake_soon(served)
                # The reserve serves most requests before a refresh has seen them, which leaves
                # the tail as it was.
                unchanged = served and served == payloads
                unchanged = unchanged and self.tail.open_requests.keys().isdisjoint(served)
                if not unchanged or time.monotonic() - self.refreshed_at > _POLL_SECONDS / 2:
                    self._try_refresh()
        self._wake_soon(self._awaited)
