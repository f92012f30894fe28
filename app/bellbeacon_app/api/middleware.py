"""What applies to every response: HEAD, CORS, `nosniff` and a counter.

The pages' content security policy is in site/rendering.py.
"""

from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from bellbeacon_app.api.metrics import Traffic

# Sent whether or not the client named an origin, so that a shared cache's copy suits everyone.
# Any origin is safe, since there are no cookies: a page can use only an API key that it was given.
_ALWAYS = [
    (b"x-content-type-options", b"nosniff"),
    (b"access-control-allow-origin", b"*"),
    (
        b"access-control-expose-headers",
        b"Bellbeacon-Certified, Bellbeacon-Round, ETag, Location, Retry-After, WWW-Authenticate",
    ),
]
_PREFLIGHT = {
    "access-control-allow-origin": "*",
    "access-control-allow-methods": "GET, HEAD, POST, DELETE",
    # The star covers every header but Authorization, such as those that tracing libraries add.
    "access-control-allow-headers": (
        "Authorization, Content-Type, Idempotency-Key, If-None-Match, Last-Event-ID, *"
    ),
    "access-control-max-age": "86400",
}


class CommonHeaders:
    def __init__(self, app: ASGIApp, traffic: Traffic) -> None:
        self._app = app
        self._responses = traffic.responses

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        method = scope.get("method")
        if method == "OPTIONS" and b"access-control-request-method" in dict(scope["headers"]):
            return await Response(status_code=204, headers=_PREFLIGHT)(scope, receive, send)
        if method == "HEAD" and scope["path"] != "/v1/stream":
            # The server still sees HEAD in its own copy of the scope, and drops the body.
            scope = {**scope, "method": "GET"}

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], *_ALWAYS]
                self._responses[getattr(scope.get("route"), "path", ""), message["status"]] += 1
            await send(message)

        return await self._app(scope, receive, send_with_headers)
