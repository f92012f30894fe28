"""An in-memory response cache in front of the routes.

- A cached response is rendered anonymously: its route sees no API key, no client address and no
  header but Host. It therefore suits every client, and cannot hold anything private.
- Concurrent requests for one URL share one render.
- A response that its route marks immutable is cached. Any other is reused only while its URL is
  hot, and for under a second, so a lone client gets what the database holds.
- Nothing is served from memory while the chain watcher cannot reach the database.
"""

import asyncio
import re
import sys
import time
from collections import OrderedDict
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from fastapi import Request, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from bellbeacon_app.api.chain_watcher import ChainWatcher, Tail
from bellbeacon_app.api.http.cache_headers import IMMUTABLE_SECONDS, etag_matches
from bellbeacon_app.api.http.client_limits import current_exchange
from bellbeacon_app.api.http.problems import Problem

MAX_BYTES = 48 * 2**20
"""With the allocator's overhead, this is about 64 MB of memory."""
_MAX_BODY_BYTES = 2**20
"""A few larger responses would evict all the others."""
_ENTRY_BYTES = 2048
_MAX_STALE_SECONDS = 0.9
_REFRESH_AT = 0.7
"""After this share of its lifetime, a hot response is rendered again in the background."""
_HOT_READS = 8
_HOT_GAP_SECONDS = 0.25
"""A URL is hot after `_HOT_READS` consecutive reads with no longer gap between them."""


class _Reuse(Enum):
    """How long a hot response that is not immutable may be reused."""

    NEVER = auto()
    """Another API process may already have served a newer version."""
    UNTIL_A_CHANGE = auto()
    FOR_A_MOMENT = auto()
    """Even after a change, unless it has Retry-After: its clients may await that change."""


_REQUEST = re.compile("/v1/requests/[0-9a-f]{32}")
_CACHEABLE = {
    _Reuse.NEVER: re.compile(r"/v1/(pulses|(pulses|rounds)/\d+|lists/\w+)|/log/tile/.+"),
    _Reuse.UNTIL_A_CHANGE: re.compile(rf"/v1/(pulses|rounds)/latest|{_REQUEST.pattern}"),
    _Reuse.FOR_A_MOMENT: re.compile(
        r"/v1/(info|pulses/\d+/proof)|/log/checkpoint"
        r"|/|/(pulses|rounds)/\d+|/(draws|requests)/[0-9a-f]{32}(/\w+)?|/static/.+|/check\.html"
    ),
}
_SAME_FOR_ALL = ("type", "asgi", "http_version", "method", "root_path", "app")
_CACHE, _HOT = "bellbeacon.cache", "bellbeacon.hot"

_Key = tuple[str, bytes, bytes | None, str, tuple[Any, ...]]
"""The path, the query, the Host header, the scheme and the server's own address."""


@dataclass(frozen=True, slots=True)
class _CachedResponse:
    status: int
    headers: list[tuple[bytes, bytes]]
    body: bytes
    route: object
    etag: str | None
    immutable: bool
    reuse: _Reuse
    started: float
    version: int
    epoch: int

    @property
    def lifetime(self) -> float:
        return IMMUTABLE_SECONDS if self.immutable else _MAX_STALE_SECONDS

    def is_fresh(self, tail: Tail, now: float) -> bool:
        if self.epoch != tail.epoch or now - self.started >= self.lifetime:
            return False
        if self.immutable or self.reuse is _Reuse.FOR_A_MOMENT:
            return True
        return self.reuse is _Reuse.UNTIL_A_CHANGE and self.version == tail.version

    def for_client(
        self, if_none_match: bytes | None
    ) -> tuple[int, list[tuple[bytes, bytes]], bytes]:
        if if_none_match and self.etag and etag_matches(if_none_match.decode("latin-1"), self.etag):
            return 304, [each for each in self.headers if not each[0].startswith(b"content-")], b""
        return self.status, self.headers.copy(), self.body


@dataclass(slots=True)
class _Entry:
    reuse: _Reuse
    size: int = 0
    cached: _CachedResponse | None = None
    render: "asyncio.Task[_CachedResponse] | None" = None
    reads: int = 0
    read_at: float = 0


def _reuse_of(path: str) -> _Reuse | None:
    return next((reuse for reuse, paths in _CACHEABLE.items() if paths.fullmatch(path)), None)


class ResponseCache:
    def __init__(self, app: ASGIApp, chain_watcher: ChainWatcher) -> None:
        self._app = app
        self._chain_watcher = chain_watcher
        self._entries: OrderedDict[_Key, _Entry] = OrderedDict()
        self._size = 0
        self._refresh: asyncio.Task[_CachedResponse] | None = None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        headers, query = dict(scope["headers"]), scope["query_string"]
        # With an API key, the request may be private. With a query, the client may want to wait.
        personal = (query or b"authorization" in headers) and _REQUEST.fullmatch(scope["path"])
        bypass = personal or scope["method"] != "GET"
        try:
            response = None if bypass else await self._fetch(scope, query, headers.get(b"host"))
            if response is None:
                await current_exchange().take_turn_unless_abandoned()
        except Problem as abandoned:
            return await abandoned.response()(scope, receive, send)
        if response is None:
            scope[_CACHE] = self
            return await self._app(scope, receive, send)
        scope["route"] = response.route
        status, sent_headers, body = response.for_client(headers.get(b"if-none-match"))
        await send({"type": "http.response.start", "status": status, "headers": sent_headers})
        return await send({"type": "http.response.body", "body": body})

    async def _fetch(
        self, scope: Scope, query: bytes, host: bytes | None
    ) -> _CachedResponse | None:
        """None if this path is not cacheable."""
        key = scope["path"], query, host, scope["scheme"], tuple(scope["server"] or ())
        if entry := self._entries.get(key):
            self._entries.move_to_end(key)
        elif reuse := _reuse_of(scope["path"]):
            entry = self._entries[key] = _Entry(reuse)
            self._store(key, entry, None)
        else:
            return None
        now = time.monotonic()
        entry.reads = entry.reads + 1 if now - entry.read_at < _HOT_GAP_SECONDS else 1
        entry.read_at = now
        # Read in this order, because the chain watcher sets the tail first.
        connected, tail = (
            now - self._chain_watcher.refreshed_at < _MAX_STALE_SECONDS,
            self._chain_watcher.tail,
        )
        cached, hot = entry.cached, connected and entry.reads >= _HOT_READS
        if connected and cached and (cached.immutable or hot) and cached.is_fresh(tail, now):
            # Refresh one at a time, since every busy thread competes with the event loop.
            due = hot and now - cached.started > cached.lifetime * _REFRESH_AT
            if due and (self._refresh is None or self._refresh.done()):
                self._refresh = self._start_render(key, entry, scope, hot)
            return cached
        exchange = current_exchange()
        while True:
            if entry.render is None:
                await exchange.take_turn_unless_abandoned()
                if entry.cached and entry.cached.started > now:
                    return entry.cached
                if entry.render is None:
                    return await asyncio.shield(self._start_render(key, entry, scope, hot))
            exchange.end_turn()
            rendered = await asyncio.shield(entry.render)
            # A render that started before this request arrived may be out of date for it.
            current = rendered.started > now or (connected and rendered.is_fresh(tail, now))
            # A 429 concerns only the client that started the render.
            if current and rendered.status != 429:
                return rendered

    def _start_render(
        self, key: _Key, entry: _Entry, scope: Scope, hot: bool
    ) -> "asyncio.Task[_CachedResponse]":
        if entry.render is None:
            entry.render = asyncio.create_task(self._render(key, entry, scope, hot))
        return entry.render

    async def _render(
        self, key: _Key, entry: _Entry, original: Scope, hot: bool
    ) -> _CachedResponse:
        path, query, host, scheme, server = key
        scope = {name: original[name] for name in _SAME_FOR_ALL if name in original} | {
            "path": path,
            "query_string": query,
            "headers": [] if host is None else [(b"host", host)],
            "scheme": scheme,
            "server": server or None,
            _HOT: hot,
        }
        sent: list[Message] = []

        async def receive() -> Message:
            return {"type": "http.disconnect"}

        async def send(message: Message) -> None:
            sent.append(message)

        started, tail = time.monotonic(), self._chain_watcher.tail
        try:
            await self._app(scope, receive, send)
        finally:
            entry.render, original["route"] = None, scope.get("route")
        status, headers, reuse = sent[0]["status"], sent[0]["headers"], entry.reuse
        stated = dict(headers)
        if status != 200:
            reuse = _Reuse.NEVER
        elif reuse is _Reuse.FOR_A_MOMENT and b"retry-after" in stated:
            reuse = _Reuse.UNTIL_A_CHANGE
        response = _CachedResponse(
            status,
            headers,
            body=b"".join(message["body"] for message in sent[1:]),
            route=scope.get("route"),
            etag=stated.get(b"etag", b"").decode() or None,
            immutable=status == 200 and b"immutable" in stated.get(b"cache-control", b""),
            reuse=reuse,
            started=started,
            version=tail.version,
            epoch=tail.epoch,
        )
        useful = response.immutable or reuse is not _Reuse.NEVER
        self._store(
            key, entry, response if useful and len(response.body) < _MAX_BODY_BYTES else None
        )
        return response

    def _store(self, key: _Key, entry: _Entry, response: _CachedResponse | None) -> None:
        if self._entries.get(key) is not entry:
            return
        size = _ENTRY_BYTES + sum(map(sys.getsizeof, key)) + (len(response.body) if response else 0)
        self._size += size - entry.size
        entry.cached, entry.size = response, size
        while self._size > MAX_BYTES:
            self._size -= self._entries.popitem(last=False)[1].size


def is_hot(http: Request) -> bool:
    """Whether the route is rendering for a hot URL."""
    return bool(http.scope.get(_HOT))


async def cached_response(http: Request) -> Response:
    """For a request that bypassed the cache: the cached response for its path alone."""
    cache: ResponseCache = http.scope[_CACHE]
    headers = dict(http.scope["headers"])
    cached = await cache._fetch(http.scope, b"", headers.get(b"host"))
    assert cached is not None
    response = Response()
    response.status_code, response.raw_headers, response.body = cached.for_client(
        headers.get(b"if-none-match")
    )
    return response
