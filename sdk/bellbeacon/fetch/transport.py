"""HTTP from a server that may be hostile: every response has a size limit and a deadline.

Nothing is decompressed and no redirect is followed. A response that is too large or compressed is
a VerificationError; a failed, late or redirected one is a TransportError.
"""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

import httpx
from socksio import SOCKSError

from bellbeacon.errors import TransportError, VerificationError
from bellbeacon.fetch.proxies import EnvironmentTransport
from bellbeacon.format.strict_json import load_json

MAX_DOCUMENT_BYTES = 5 * 2**20
DEFAULT_SECONDS = 30.0
GRACE_SECONDS = 3.0
"""How long past a caller's timeout an exchange may take, so that a last look can finish."""
_MAX_ERROR_BYTES = 2**16

Sink = Callable[[bytes], object]
Http = TypeVar("Http")


@dataclass(frozen=True)
class Reply:
    url: str
    status: int
    headers: httpx.Headers
    body: bytes = field(repr=False)

    def json(self) -> Any:
        return load_json(self.body)

    @property
    def problem(self) -> dict[str, Any]:
        """The RFC 9457 document of an error, or an empty one. The server wrote it: trust none."""
        with suppress(VerificationError):
            if isinstance(document := self.json(), dict):
                return document
        return {}

    @property
    def retry_after(self) -> int | None:
        text = self.headers.get("retry-after", "")
        return int(text) if text.isascii() and text.isdigit() and len(text) < 10 else None

    def successful(self) -> "Reply":
        """This reply if its status is 2xx, and otherwise a TransportError."""
        if 200 <= self.status < 300:
            return self
        raise TransportError(self.failure)

    @property
    def failure(self) -> str:
        detail = self.problem.get("detail")
        cause = f": {detail[:300]!r}" if isinstance(detail, str) else ""
        return f"{self.url} answered with status {self.status}{cause}"


def log_retry(outcome: Reply | TransportError, seconds: float) -> None:
    cause = outcome.failure if isinstance(outcome, Reply) else outcome
    logging.getLogger("bellbeacon.retries").info("Trying again in %.1f s: %s", seconds, cause)


def _address(url: httpx.URL) -> str:
    """Without the password and query, since messages end up in logs."""
    return str(url.copy_with(userinfo=b"", query=None))


def new_client(kind: Callable[..., Http], **options: Any) -> Http:
    """An httpx client, which takes its proxies and its certificates from the environment."""
    return kind(transport=EnvironmentTransport(**options))


@contextmanager
def transport_errors(url: str) -> Iterator[None]:
    """Turn httpx's errors and timeouts into TransportError."""
    try:
        yield
    except (TimeoutError, httpx.TimeoutException):
        raise TransportError(f"{url} did not answer in time") from None
    except (httpx.HTTPError, httpx.InvalidURL, httpx.StreamError, UnicodeError) as error:
        cause = str(error)[:300] or type(error).__name__
        raise TransportError(f"could not fetch {url}: {cause}") from None
    except SOCKSError as error:
        raise TransportError(f"could not fetch {url}: the SOCKS proxy failed: {error}") from None


def build_request(
    client: httpx.Client | httpx.AsyncClient,
    url: str,
    *,
    method: str = "GET",
    seconds: float = DEFAULT_SECONDS,
    headers: Mapping[str, str] | None = None,
    **options: Any,
) -> httpx.Request:
    """A request that asks for no compression. `options` are httpx's, such as params or json."""
    with transport_errors(url):
        return client.build_request(
            method,
            url,
            headers={**(headers or {}), "Accept-Encoding": "identity"},
            timeout=seconds,
            **options,
        )


def check_response(response: httpx.Response) -> None:
    """Refuse a redirect or a compressed body. Call it before reading any of the body."""
    url = _address(response.url)
    if response.has_redirect_location:
        target = response.headers["location"][:200]
        raise TransportError(f"{url} redirects to {target!r}; use that address if you trust it")
    if response.headers.get("content-encoding", "").lower() not in ("", "identity"):
        raise VerificationError(f"{url} sent a compressed response, which was not asked for")


class _Body:
    def __init__(self, response: httpx.Response, max_bytes: int, sink: Sink | None = None) -> None:
        check_response(response)
        self._response = response
        self._limit = max_bytes if response.is_success else _MAX_ERROR_BYTES
        self._data = bytearray()
        self._sink = sink if sink and response.is_success else self._data.extend
        self._size = 0

    def add(self, chunk: bytes) -> bool:
        """Whether to read on. A long error page is cut short, since its status says enough."""
        self._size += len(chunk)
        if self._size > self._limit and self._response.is_success:
            raise VerificationError(
                f"{_address(self._response.url)} sent more than the limit of {self._limit:,} bytes"
            )
        self._sink(chunk)
        return self._size <= self._limit

    def reply(self) -> Reply:
        response = self._response
        return Reply(
            _address(response.url), response.status_code, response.headers, bytes(self._data)
        )


def fetch(
    client: httpx.Client,
    url: str,
    *,
    max_bytes: int = MAX_DOCUMENT_BYTES,
    seconds: float = DEFAULT_SECONDS,
    sink: Sink | None = None,
    **options: Any,
) -> Reply:
    """One whole exchange within `seconds`, whatever its status. See `build_request`.

    With a `sink`, a successful body goes there piece by piece and the reply holds none of it.
    """
    request = build_request(client, url, seconds=seconds, **options)
    deadline = time.monotonic() + seconds
    outcome: Future[Reply] = Future()

    def exchange() -> None:
        try:
            with closing(client.send(request, stream=True, follow_redirects=False)) as response:
                body = _Body(response, max_bytes, sink)
                for chunk in response.iter_bytes():
                    if time.monotonic() > deadline:
                        raise TimeoutError
                    if not body.add(chunk):
                        break
            outcome.set_result(body.reply())
        except BaseException as error:
            outcome.set_exception(error)

    # httpx times each read alone, so a server that drips its headers could hold a caller for ever.
    threading.Thread(target=exchange, name="bellbeacon-fetch", daemon=True).start()
    with transport_errors(_address(request.url)):
        return outcome.result(seconds)


async def fetch_async(
    client: httpx.AsyncClient,
    url: str,
    *,
    max_bytes: int = MAX_DOCUMENT_BYTES,
    seconds: float = DEFAULT_SECONDS,
    **options: Any,
) -> Reply:
    """`fetch` for asyncio."""
    import asyncio  # Slow to import, and only those who have it already come here.

    request = build_request(client, url, seconds=seconds, **options)
    with transport_errors(_address(request.url)):
        async with asyncio.timeout(seconds):
            response = await client.send(request, stream=True, follow_redirects=False)
            try:
                body = _Body(response, max_bytes)
                async for chunk in response.aiter_bytes():
                    if not body.add(chunk):
                        break
            finally:
                await response.aclose()
    return body.reply()
