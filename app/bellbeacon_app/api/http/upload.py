"""Reads a request's body within a size and a time limit."""

import asyncio

from fastapi import Request
from starlette.requests import ClientDisconnect

from bellbeacon_app.api.http.client_limits import current_exchange
from bellbeacon_app.api.http.limits import BODY_SECONDS, MAX_BODY_BYTES
from bellbeacon_app.api.http.problems import Problem


def too_large(limit: int) -> Problem:
    return Problem(413, "body_too_large", f"the body is over the limit of {limit:,} bytes")


async def read_body(request: Request, limit: int) -> bytes:
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large(limit)
    exchange, pieces, size = current_exchange(), [], 0
    exchange.end_turn()
    try:
        async with asyncio.timeout(BODY_SECONDS):
            async for piece in request.stream():
                pieces.append(piece)
                if (size := size + len(piece)) > limit:
                    raise too_large(limit)
    except (TimeoutError, ClientDisconnect):
        detail = f"the whole body did not arrive within {BODY_SECONDS} s"
        raise Problem(408, "body_timeout", detail) from None
    await exchange.take_turn()
    if size <= MAX_BODY_BYTES:
        return b"".join(pieces)
    # Joining a large body takes milliseconds, but releases the interpreter lock.
    return await asyncio.to_thread(b"".join, pieces)
