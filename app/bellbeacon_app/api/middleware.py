"""What every answer has in common: HEAD, cross-origin reads, safe headers and a count."""

from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from bellbeacon_app.api.metrics import Traffic

_ALWAYS = [(b"x-content-type-options", b"nosniff")]
# Sent whether or not the client named an origin, so that a shared cache's copy suits everyone.
_ON_READS = [
    *_ALWAYS,
    (b"access-control-allow-origin", b"*"),
    (b"access-control-expose-headers", b"ETag, Retry-After"),
]
_PREFLIGHT = {
    "access-control-allow-origin": "*",
    "access-control-allow-methods": "GET, HEAD",
    "access-control-allow-headers": "If-None-Match, Last-Event-ID",
    "access-control-max-age": "86400",
}


class CommonHeaders:
    def __init__(self, app: ASGIApp, traffic: Traffic) -> None:
        self._app = app
        self._answers = traffic.answers

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        method = scope.get("method")
        if method == "OPTIONS" and b"access-control-request-method" in dict(scope["headers"]):
            return await Response(status_code=204, headers=_PREFLIGHT)(scope, receive, send)
        if method == "HEAD" and scope["path"] != "/v1/stream":
            # The server still sees HEAD in its own copy of the scope, and drops the body.
            scope = {**scope, "method": "GET"}
        added = _ON_READS if method in ("GET", "HEAD") else _ALWAYS

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], *added]
                self._answers[getattr(scope.get("route"), "path", ""), message["status"]] += 1
            await send(message)

        return await self._app(scope, receive, send_with_headers)
