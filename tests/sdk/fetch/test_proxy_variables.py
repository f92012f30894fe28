"""The proxy and the certificates that the environment names."""

import asyncio
import json
import os
import socket
import socketserver
import ssl
import threading
from contextlib import contextmanager

import httpx
import pytest

from bellbeacon import AsyncClient, Client, TransportError, verify_chain
from bellbeacon.fetch.drand_relays import fetch_signature
from bellbeacon.fetch.proxies import EnvironmentTransport, _proxy_for
from bellbeacon.fetch.transport import fetch, new_client
from tests.support.auditing import run_json
from tests.support.drand_relay import Network, running_relay
from tests.support.service import Service
from tests.support.web import serving

WELCOME = b"\5\0"
NOWHERE = "http://127.0.0.1:1"
SECURE = "https://127.0.0.1:1"


@pytest.fixture(autouse=True)
def no_proxy_of_this_machine(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)


@contextmanager
def socks_proxy(greeting=WELCOME):
    """Carries one exchange a connection, and only to loopback. Yields its URL and the ports."""
    ports = []

    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            self.rfile.read(3)
            self.wfile.write(greeting)
            if greeting != WELCOME:
                return
            ports.append(int.from_bytes(self.rfile.read(10)[-2:]))
            self.wfile.write(b"\5\0\0\1" + bytes(6))
            with socket.create_connection(("127.0.0.1", ports[-1])) as target:
                target.sendall(self.rfile.read1())
                target.shutdown(socket.SHUT_WR)
                while piece := target.recv(4096):
                    self.wfile.write(piece)

    with socketserver.TCPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"socks5://127.0.0.1:{server.server_address[1]}", ports
        finally:
            server.shutdown()


def test_a_socks_proxy_carries_the_exchange(monkeypatch):
    with serving(lambda _: (200, b"7")) as url, socks_proxy() as (proxy, ports):
        monkeypatch.setenv("ALL_PROXY", proxy)
        with new_client(httpx.Client) as client:
            assert fetch(client, url).json() == 7
    assert ports == [httpx.URL(url).port]


def test_a_proxy_that_does_not_speak_socks_is_named(monkeypatch):
    with socks_proxy(b"HTTP/1.1 400 Bad Request\r\n\r\n") as (proxy, _):
        monkeypatch.setenv("ALL_PROXY", proxy)
        with new_client(httpx.Client) as client, pytest.raises(TransportError, match="SOCKS"):
            fetch(client, NOWHERE)


def fetched(url):
    with new_client(httpx.Client) as client:
        return fetch(client, url).json()


@pytest.mark.parametrize(
    "excluded",
    ["fd00::/8,127.0.0.1", "[::1], 127.0.0.0/8", "::1,,127.0.0.1:{port}", "*", "a.test 127.0.0.1"],
)
@pytest.mark.parametrize("proxy", [NOWHERE, "socks4://127.0.0.1:1", "socks://127.0.0.1:1/"])
def test_a_host_in_no_proxy_is_reached_directly(monkeypatch, excluded, proxy):
    with serving(lambda _: (200, b"7")) as url:
        monkeypatch.setenv("ALL_PROXY", proxy)
        monkeypatch.setenv("NO_PROXY", excluded.format(port=httpx.URL(url).port))
        assert fetched(url) == 7


@pytest.mark.parametrize(
    ("excluded", "url", "direct"),
    [
        ("fd00::/8", "http://[fd12::1]:80/", True),
        ("[::1]", "http://[::1]:8000/", True),
        ("fd00::/8,10.0.0.0/8", "http://127.0.0.1/", False),
        ("example.test", "https://beacon.example.test/", True),
        (".example.test", "https://example.test/", True),
        ("*.example.test", "https://a.example.test/", True),
        ("example.test", "https://notexample.test/", False),
        ("127.0.0.1:1", "http://127.0.0.1:2/", False),
    ],
)
def test_what_no_proxy_excludes(excluded, url, direct):
    assert (_proxy_for(httpx.URL(url), {"all": NOWHERE, "no": excluded}) is None) is direct


async def _info():
    async with AsyncClient(SECURE, retries=0) as client:
        await client.info()


@pytest.mark.parametrize(
    "use",
    [
        lambda: Client(SECURE, retries=0).info(),
        lambda: asyncio.run(_info()),
        lambda: verify_chain(SECURE, state=False),
        lambda: verify_chain(f"{SECURE}/beacon/2.0", state=False),
        lambda: fetch_signature(Network().chain(), 1, [SECURE]),
    ],
)
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("ALL_PROXY", "socks4://me:secret@127.0.0.1:1"),
        ("https_proxy", "http://me:secret@127.0.0.1:port"),
        ("HTTPS_PROXY", "http://me:secret@127.0.0.1:1"),
        ("SSL_CERT_FILE", "/no/such/file"),
    ],
)
def test_the_one_variable_at_fault_is_named_without_its_password(monkeypatch, use, name, value):
    monkeypatch.setenv("HTTP_PROXY", "ftp://unused")
    monkeypatch.setenv(name, value)
    with pytest.raises(TransportError, match=name) as failure:
        use()
    assert "secret" not in str(failure.value) and "HTTP_PROXY" not in str(failure.value)


def test_https_still_checks_the_certificate():
    transport = EnvironmentTransport()._transport(httpx.HTTPTransport, "https", None)
    assert transport._pool._ssl_context.verify_mode == ssl.CERT_REQUIRED


@pytest.mark.long
def test_a_worker_and_a_command_reach_drand_despite_such_variables(monkeypatch, tmp_path):
    variables = {"ALL_PROXY": "socks4://127.0.0.1:1", "NO_PROXY": "fd00::/8,[::1],127.0.0.0/8"}
    (tmp_path / "drand.json").write_text(json.dumps(Network().info))
    with running_relay(Network()) as relay:
        drand = {"drand": tmp_path / "drand.json", "drand_relays": relay.url, "drand_delay": 1}
        service = Service(tmp_path, **drand)
        for name, value in variables.items():
            monkeypatch.setenv(name, value)
        with service:
            assert run_json("request", service.url)[1]["drand"]["round"] in relay.asked
