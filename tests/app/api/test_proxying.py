"""The API as proxies, caches and other sites' pages meet it."""

import re

import pytest
from fastapi.testclient import TestClient

from bellbeacon_app.api.caller import TheCaller
from bellbeacon_app.serve.app import build_application
from bellbeacon_app.settings import Settings
from bellbeacon_app.store import pulses
from tests.support.stepped import assert_problem, stepped_beacon

ORIGIN = {"Origin": "https://other.example.org"}


@pytest.fixture(scope="module")
def beacon(tmp_path_factory):
    with stepped_beacon(tmp_path_factory.mktemp("beacon")) as beacon:
        beacon.serve()
        yield beacon


def api(beacon, peer="127.0.0.1", **given):
    settings = Settings(data_dir=beacon.settings.data_dir, nist_period=60, **given)
    application = build_application(settings, beacon.database)

    @application.get("/v1/caller")
    def address(caller: TheCaller):
        return caller.address

    return TestClient(
        application,
        "http://upstream:8000",
        client=(peer, 1),
        follow_redirects=False,
        raise_server_exceptions=False,
    )


@pytest.mark.parametrize("prefix", ["", "/lab/b%C3%A9", "/beacon", "/draws"])
def test_the_path_is_kept_whether_or_not_the_proxy_takes_it_off(beacon, prefix):
    http = api(beacon, public_url=f"https://example.org{prefix}/")
    for sent in {"", prefix}:
        assert http.get(f"{sent}/v1/pulses/0").json()["pulse"]["index"] == 0
        assert_problem(http.get(f"{sent}/beacon/2.0/pulse/last"), 404, "not_yet")
        for page in ("/", "/draws", "/rounds/1"):
            assert http.get(sent + page).text.count("<h1") == 1
        assert "<form" in http.get(f"{sent}/draws").text

        made = http.post(f"{sent}/v1/requests")
        assert made.headers["location"] == f"{prefix}/v1/requests/{made.json()['id']}"
        assert http.delete(made.headers["location"]).json()["status"] == "cancelled"
        moved = http.get(f"{sent}/v1/pulses/?start=1&x=%C3%A9")
        assert moved.headers["location"] == f"{prefix}/v1/pulses?start=1&x=%C3%A9"
        assert http.get(f"{sent}/rounds?q=1").headers["location"] == f"{prefix}/rounds/1"
        servers = http.get(f"{sent}/openapi.json").json().get("servers")
        assert servers == ([{"url": prefix}] if prefix else None)


@pytest.mark.parametrize(
    ("trusted", "peer", "forwarded", "client"),
    [
        (None, "127.0.0.1", "192.0.2.1", "127.0.0.1"),
        ("localhost", "127.0.0.1", "192.0.2.9, 192.0.2.1", "192.0.2.1"),
        ("localhost", "::1", "192.0.2.1", "192.0.2.1"),
        ("localhost", "10.0.0.1", "192.0.2.1", "10.0.0.1"),
        ("127.0.0.1/8", "127.1.2.3", "192.0.2.1", "192.0.2.1"),
        ("10.0.0.1 10.0.0.2", "10.0.0.2", "192.0.2.9, 192.0.2.1, 10.0.0.1", "192.0.2.1"),
        (" 10.0.0.1 , [::1],", "::1", "192.0.2.1:5678", "192.0.2.1"),
        (["10.0.0.1", "10.0.0.2"], "10.0.0.2", "192.0.2.1", "192.0.2.1"),
        ("*", "10.0.0.1", "192.0.2.9, 192.0.2.1", "192.0.2.1"),
        ("0.0.0.0/0", "10.0.0.1", "192.0.2.9, 192.0.2.1", "192.0.2.1"),
    ],
)
def test_only_what_a_trusted_proxy_wrote_is_believed(beacon, trusted, peer, forwarded, client):
    http = api(beacon, peer, trusted_proxies=trusted)
    one_line = [("X-Forwarded-For", forwarded)]
    several = [("X-Forwarded-For", hop) for hop in forwarded.split(", ")]
    for headers in (one_line, several):
        assert http.get("/v1/caller", headers=headers).json() == client


def test_a_page_may_ask_for_bits_and_read_every_answer(beacon, monkeypatch):
    http = api(beacon)
    asking = {"Access-Control-Request-Method": "POST", **ORIGIN}
    allowed = http.options("/v1/requests", headers=asking).headers
    assert "POST" in allowed["access-control-allow-methods"]
    assert "Authorization, Content-Type, Idempotency-Key" in allowed["access-control-allow-headers"]

    made = http.post("/v1/requests", headers=ORIGIN)
    answers = [made, http.delete(made.headers["location"], headers=ORIGIN)]
    answers.append(http.post("/v1/requests", json={"bits": 0}, headers=ORIGIN))
    monkeypatch.setattr(pulses, "at_index", lambda *_: 1 / 0)
    answers.append(http.get("/v1/pulses/0", headers=ORIGIN))
    monkeypatch.undo()
    assert [answer.status_code for answer in answers] == [202, 200, 422, 500]
    for answer in answers:
        assert answer.headers["access-control-allow-origin"] == "*"
        assert "Location, Retry-After" in answer.headers["access-control-expose-headers"]
        assert "access-control-allow-credentials" not in answer.headers
    assert 'route="/v1/pulses/{index}",status="500"} 1' in http.get("/metrics").text


def test_a_page_cannot_cancel_a_draw_from_its_visitors_address(beacon):
    made = beacon.post(draw={"kind": "integers", "low": 1, "high": 6})
    address = made.headers["location"]
    assert_problem(beacon.http.delete(address, headers=ORIGIN), 403, "not_owner")
    assert beacon.http.delete(address).json()["status"] == "cancelled"


def test_no_answer_is_kept_for_longer_than_a_minute_and_each_can_be_renewed(beacon):
    kept = set()
    for route in beacon.http.app.openapi()["paths"].keys() - {"/v1/stream"}:
        path = re.sub(r"\{[^}]+\}", "1", route)
        headers = beacon.http.get(path, params={"wait": 0}).headers
        if age := re.search(r"max-age=(\d+)", headers.get("cache-control", "")):
            kept.add(path)
            assert int(age[1]) <= 60
            again = beacon.http.get(path, headers={"If-None-Match": headers["etag"]})
            assert again.status_code == 304
    assert kept >= {"/v1/pulses/1", "/v1/rounds/1", "/v1/rounds/1/trials"}


@pytest.mark.parametrize(
    "path", ["/beacon/2.0/chain/1/pulse/first", "/beacon/2.0/pulse/time/next", "/v1/rounds/first"]
)
def test_a_route_that_nearly_exists_is_refused_in_plain_words(beacon, path):
    word = path.rpartition("/")[2]
    assert_problem(api(beacon).get(path), 422, "invalid_request", f"no such route: '{word}' is not")
