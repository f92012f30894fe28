"""Support for a reverse proxy: a path prefix, and the client's address from X-Forwarded-For."""

from collections.abc import Collection
from http import HTTPStatus
from urllib.parse import quote, unquote

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from uvicorn.middleware.proxy_headers import ProxyHeadersMiddleware

_WITH_LOCATION = {201, 202, 301, 302, 303, 307, 308}


def _first_segment(path: str) -> str:
    return path[1:].partition("/")[0]


class PathPrefix:
    """Strips the public URL's path prefix from requests that have it, and adds it to Location."""

    def __init__(self, app: ASGIApp, prefix: str, routes: Collection[str]) -> None:
        self._app = app
        self._prefix = prefix
        self._decoded = unquote(prefix)
        self._routes = routes
        self._roots = set(map(_first_segment, routes))

    def _own_path(self, path: str) -> str:
        rest = path.removeprefix(self._decoded)
        if rest == path or rest[:1] not in ("", "/") or path in self._routes:
            return path
        # Under the prefix /beacon, the path /beacon/2.0/… has already been stripped by the proxy.
        if _first_segment(path) in self._roots and _first_segment(rest) not in self._roots:
            return path
        return rest or "/"

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        path = scope["path"] = self._own_path(scope["path"])

        async def send_with_public_location(message: Message) -> None:
            if message.get("status") in _WITH_LOCATION:
                headers = MutableHeaders(scope=message)
                if message["status"] == HTTPStatus.TEMPORARY_REDIRECT:
                    # The router drops a trailing slash, but names the host that the proxy called.
                    query = scope["query_string"].decode("latin-1")
                    headers["location"] = quote(path.rstrip("/")) + (query and f"?{query}")
                if headers.get("location", "").startswith("/"):
                    headers["location"] = self._prefix + headers["location"]
            await send(message)

        return await self._app(scope, receive, send_with_public_location)


def with_proxy_headers(app: ASGIApp, trusted: str | None) -> ASGIApp:
    """`trusted` is a comma-separated list of networks, or * to trust any peer as the one proxy."""
    if trusted is None:
        return app
    trusting: ASGIApp = ProxyHeadersMiddleware(app, trusted)  # type: ignore[arg-type,assignment]
    if trusted != "*":
        return trusting

    async def last_hop_only(scope: Scope, receive: Receive, send: Send) -> None:
        # The proxy wrote the last address. The client could have forged the others.
        if scope["type"] == "http" and (hops := Headers(scope=scope).getlist("x-forwarded-for")):
            MutableHeaders(scope=scope)["x-forwarded-for"] = hops[-1].rpartition(",")[2].strip()
        await trusting(scope, receive, send)

    return last_hop_only
