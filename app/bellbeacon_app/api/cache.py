"""Serves the common reads from memory, in front of the routes.

- An answer is made for nobody: its route sees no key, no address and no header but Host. So it
  suits every caller, and cannot hold anything private.
- Readers who come together wait for one making of it.
- An answer that its route calls immutable is kept. Any other is used again only for a crowd, and
  for under a second, so a lone reader gets what the database holds.
- Nothing is served from memory while the chain_watcher is out of touch with the database.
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
from bellbeacon_app.api.http.cache_headers import IMMUTABLE_SECONDS, holds

MAX_BYTES = 48 * 2**20
"""What the allocator loses around them brings this to about 64 MB."""
_SLOT_BYTES = 2048
_LAG_SECONDS = 0.9
_RENEWED_AT = 0.7
"""From this share of its life on, a crowd's answer is made again while the old one serves."""
_CROWD_READS = 8
_CROWD_GAP_SECONDS = 0.25
"""A crowd is that many reads of one address in a row, with no longer pause between them."""


class _Reuse(Enum):
    """For how long a crowd may have an answer that is not immutable."""

    NEVER = auto()
    """It ends short of what another process may have shown already."""
    UNTIL_A_CHANGE = auto()
    FOR_A_MOMENT = auto()
    """Even past a change, unless it has Retry-After: that change may be what its readers await."""


_REQUEST = re.compile("/v1/requests/[0-9a-f]{32}")
_SHARED = {
    _Reuse.NEVER: re.compile(
        r"/v1/(pulses|(pulses|rounds)/\d+|lists/\w+|requests/\w+/results\.csv)|/log/tile/.+"
    ),
    _Reuse.UNTIL_A_CHANGE: re.compile(rf"/v1/(pulses|rounds)/latest|{_REQUEST.pattern}"),
    _Reuse.FOR_A_MOMENT: re.compile(
        r"/v1/(info|pulses/\d+/proof)|/log/checkpoint"
        r"|/|/(pulses|rounds)/\d+|/(draws|requests)/[0-9a-f]{32}(/\w+)?|/static/.+|/check\.html"
    ),
}
_SAME_FOR_ALL = ("type", "asgi", "http_version", "method", "root_path", "app")
_LAYER, _CROWDED = "bellbeacon.shared_answers", "bellbeacon.crowded"

_Address = tuple[str, bytes, bytes | None, str, tuple[Any, ...]]
"""The path, the query, the Host header, the scheme and the server's own address."""


@dataclass(frozen=True, slots=True)
class _Answer:
    status: int
    headers: list[tuple[bytes, bytes]]
    body: bytes
    route: object
    etag: str | None
    final: bool
    reuse: _Reuse
    began: float
    version: int
    epoch: int

    @property
    def lifetime(self) -> float:
        return IMMUTABLE_SECONDS if self.final else _LAG_SECONDS

    def suits(self, tail: Tail, now: float) -> bool:
        if self.epoch != tail.epoch or now - self.began >= self.lifetime:
            return False
        if self.final or self.reuse is _Reuse.FOR_A_MOMENT:
            return True
        return self.reuse is _Reuse.UNTIL_A_CHANGE and self.version == tail.version

    def for_reader(self, held: bytes | None) -> tuple[int, list[tuple[bytes, bytes]], bytes]:
        """`held` is the reader's If-None-Match."""
        if held and self.etag and holds(held.decode("latin-1"), self.etag):
            return 304, [each for each in self.headers if not each[0].startswith(b"content-")], b""
        return self.status, self.headers.copy(), self.body


@dataclass(slots=True)
class _Slot:
    reuse: _Reuse
    size: int = 0
    kept: _Answer | None = None
    making: "asyncio.Task[_Answer] | None" = None
    reads: int = 0
    read_at: float = 0


def _reuse_of(path: str) -> _Reuse | None:
    return next((reuse for reuse, paths in _SHARED.items() if paths.fullmatch(path)), None)


class ResponseCache:
    def __init__(self, app: ASGIApp, chain_watcher: ChainWatcher) -> None:
        self._app = app
        self._follower = chain_watcher
        self._slots: OrderedDict[_Address, _Slot] = OrderedDict()
        self._size = 0
        self._renewal: asyncio.Task[_Answer] | None = None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") != "GET":
            return await self._app(scope, receive, send)
        headers, query = dict(scope["headers"]), scope["query_string"]
        # With a key, a request may be a private one. With a query, its reader may want to wait.
        personal = (query or b"authorization" in headers) and _REQUEST.fullmatch(scope["path"])
        answer = None if personal else await self._answer(scope, query, headers.get(b"host"))
        if answer is None:
            scope[_LAYER] = self
            return await self._app(scope, receive, send)
        scope["route"] = answer.route
        status, sent_headers, body = answer.for_reader(headers.get(b"if-none-match"))
        await send({"type": "http.response.start", "status": status, "headers": sent_headers})
        return await send({"type": "http.response.body", "body": body})

    async def _answer(self, scope: Scope, query: bytes, host: bytes | None) -> _Answer | None:
        """None if this path is not shared."""
        address = scope["path"], query, host, scope["scheme"], tuple(scope["server"] or ())
        if slot := self._slots.get(address):
            self._slots.move_to_end(address)
        elif reuse := _reuse_of(scope["path"]):
            slot = self._slots[address] = _Slot(reuse)
            self._keep(address, slot, None)
        else:
            return None
        now = time.monotonic()
        slot.reads = slot.reads + 1 if now - slot.read_at < _CROWD_GAP_SECONDS else 1
        slot.read_at = now
        # In this order: the chain_watcher sets the tail first.
        in_touch, tail = now - self._follower.current_at < _LAG_SECONDS, self._follower.tail
        kept, crowded = slot.kept, in_touch and slot.reads >= _CROWD_READS
        if in_touch and kept and (kept.final or crowded) and kept.suits(tail, now):
            # One at a time: every busy thread makes the event loop wait longer for its turn.
            due = crowded and now - kept.began > kept.lifetime * _RENEWED_AT
            if due and (self._renewal is None or self._renewal.done()):
                self._renewal = self._making(address, slot, scope, crowded)
            return kept
        if slot.making:
            made = await asyncio.shield(slot.making)
            if made.began > now or (in_touch and made.suits(tail, now)):
                return made
        # Whichever making is under way now began after this reader came.
        return await asyncio.shield(self._making(address, slot, scope, crowded))

    def _making(
        self, address: _Address, slot: _Slot, scope: Scope, crowded: bool
    ) -> "asyncio.Task[_Answer]":
        if slot.making is None:
            slot.making = asyncio.create_task(self._make(address, slot, scope, crowded))
        return slot.making

    async def _make(self, address: _Address, slot: _Slot, asked: Scope, crowded: bool) -> _Answer:
        path, query, host, scheme, server = address
        scope = {name: asked[name] for name in _SAME_FOR_ALL if name in asked} | {
            "path": path,
            "query_string": query,
            "headers": [] if host is None else [(b"host", host)],
            "scheme": scheme,
            "server": server or None,
            _CROWDED: crowded,
        }
        sent: list[Message] = []

        async def receive() -> Message:
            return {"type": "http.disconnect"}

        async def send(message: Message) -> None:
            sent.append(message)

        began, tail = time.monotonic(), self._follower.tail
        try:
            await self._app(scope, receive, send)
        finally:
            slot.making, asked["route"] = None, scope.get("route")
        status, headers, reuse = sent[0]["status"], sent[0]["headers"], slot.reuse
        stated = dict(headers)
        if status != 200:
            reuse = _Reuse.NEVER
        elif reuse is _Reuse.FOR_A_MOMENT and b"retry-after" in stated:
            reuse = _Reuse.UNTIL_A_CHANGE
        answer = _Answer(
            status,
            headers,
            body=b"".join(message["body"] for message in sent[1:]),
            route=scope.get("route"),
            etag=stated.get(b"etag", b"").decode() or None,
            final=status == 200 and b"immutable" in stated.get(b"cache-control", b""),
            reuse=reuse,
            began=began,
            version=tail.version,
            epoch=tail.epoch,
        )
        useful = answer.final or reuse is not _Reuse.NEVER
        self._keep(address, slot, answer if useful and len(answer.body) < MAX_BYTES / 4 else None)
        return answer

    def _keep(self, address: _Address, slot: _Slot, answer: _Answer | None) -> None:
        if self._slots.get(address) is not slot:
            return
        size = _SLOT_BYTES + sum(map(sys.getsizeof, address)) + (len(answer.body) if answer else 0)
        self._size += size - slot.size
        slot.kept, slot.size = answer, size
        while self._size > MAX_BYTES:
            self._size -= self._slots.popitem(last=False)[1].size


def is_crowded(http: Request) -> bool:
    """Whether a crowd is waiting for the answer that a route is making."""
    return bool(http.scope.get(_CROWDED))


async def shared_response(http: Request) -> Response:
    """For a route that was let through: the answer that anyone gets for its path alone."""
    layer: ResponseCache = http.scope[_LAYER]
    headers = dict(http.scope["headers"])
    answer = await layer._answer(http.scope, b"", headers.get(b"host"))
    assert answer is not None
    response = Response()
    response.status_code, response.raw_headers, response.body = answer.for_reader(
        headers.get(b"if-none-match")
    )
    return response
