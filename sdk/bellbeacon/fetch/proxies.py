"""An httpx transport that picks a proxy for each request from the environment, as curl does.

httpx reads those variables once for all hosts. It then fails on an address range in NO_PROXY, and
on a proxy that it does not support even if no request would use it.
"""

import ipaddress
import os
import ssl
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar, cast
from urllib.request import getproxies, proxy_bypass_environment  # type: ignore[attr-defined]

import httpx
from socksio import SOCKSError

from bellbeacon.errors import TransportError

_Kind = TypeVar("_Kind")


def _excludes(entry: str, url: httpx.URL) -> bool:
    """Whether one entry of NO_PROXY names the URL's host: by address, range or domain."""
    with suppress(ValueError):
        network = ipaddress.ip_network(entry.replace("[", "").replace("]", ""), strict=False)
        return ipaddress.ip_address(url.host) in network
    name = entry if entry == "*" else entry.rpartition("://")[2].removeprefix("*")
    return bool(proxy_bypass_environment(url.netloc.decode(), {"no": name}))


def _proxy_for(url: httpx.URL, proxies: dict[str, str]) -> tuple[str, str] | None:
    """The name of the variable that applies to this URL, and the proxy's address."""
    scheme = next((each for each in (url.scheme, "all") if each in proxies), None)
    excluded = proxies.get("no", "").replace(",", " ").split()
    if scheme is None or any(_excludes(entry, url) for entry in excluded):
        return None
    names = (name for name in (f"{scheme}_proxy", f"{scheme.upper()}_PROXY") if name in os.environ)
    address = proxies[scheme] if "://" in proxies[scheme] else f"http://{proxies[scheme]}"
    return next(names, "the system's settings"), address


@contextmanager
def _naming_the_proxy(proxy: tuple[str, str] | None) -> Iterator[None]:
    try:
        yield
    except (httpx.ConnectError, httpx.ConnectTimeout, httpx.ProxyError, SOCKSError) as error:
        if proxy is None:
            raise
        kind = "SOCKS proxy" if isinstance(error, SOCKSError) else "proxy"
        raise httpx.ProxyError(f"connecting through the {kind} in {proxy[0]}: {error}") from None


class EnvironmentTransport(httpx.BaseTransport, httpx.AsyncBaseTransport):
    """Serves a blocking client or an asynchronous one. `options` are httpx's, such as limits."""

    def __init__(self, **options: Any) -> None:
        self._options, self._proxies = options, getproxies()
        self._transports: dict[tuple[str, tuple[str, str] | None], Any] = {}
        self._lock = threading.Lock()

    def _transport(self, kind: type[_Kind], scheme: str, proxy: tuple[str, str] | None) -> _Kind:
        with self._lock:
            if (scheme, proxy) not in self._transports:
                self._transports[scheme, proxy] = self._new_transport(kind, scheme, proxy)
            return cast(_Kind, self._transports[scheme, proxy])

    def _new_transport(self, kind: Any, scheme: str, proxy: tuple[str, str] | None) -> Any:
        # Loading the trusted certificates is slow, so a transport for plain HTTP trusts nobody.
        verify = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT) if scheme == "http" else True
        try:
            return kind(proxy=proxy and proxy[1], verify=verify, **self._options)
        except (ValueError, httpx.InvalidURL):
            # The error's own text may hold the proxy's password.
            raise TransportError(
                f"the proxy in {proxy and proxy[0]} cannot be used; a proxy looks like "
                "http://HOST:PORT or socks5://HOST:PORT"
            ) from None
        except OSError as error:
            name = "SSL_CERT_FILE" if os.environ.get("SSL_CERT_FILE") else "SSL_CERT_DIR"
            raise TransportError(f"{name} cannot be used: {error}") from None

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        proxy = _proxy_for(request.url, self._proxies)
        transport = self._transport(httpx.HTTPTransport, request.url.scheme, proxy)
        with _naming_the_proxy(proxy):
            return transport.handle_request(request)

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        proxy = _proxy_for(request.url, self._proxies)
        transport = self._transport(httpx.AsyncHTTPTransport, request.url.scheme, proxy)
        with _naming_the_proxy(proxy):
            return await transport.handle_async_request(request)

    def close(self) -> None:
        for transport in list(self._transports.values()):
            transport.close()

    async def aclose(self) -> None:
        for transport in list(self._transports.values()):
            await transport.aclose()
