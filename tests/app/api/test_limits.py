"""Each stated limit refuses, says when to come back, and holds across API processes."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from fastapi.testclient import TestClient

from bellbeacon_app import clock
from bellbeacon_app.api import admission
from bellbeacon_app.api.http.limits import (
    MAX_BODY_BYTES,
    MAX_LIST_BODY_BYTES,
    MAX_UNFINISHED_PER_CLIENT,
)
from bellbeacon_app.serve.app import build_application
from bellbeacon_app.store.database import Database
from bellbeacon_app.worker.maintenance import Maintenance
from tests.support.stepped import assert_problem


def client_at(beacon, address):
    return TestClient(beacon.http.app, client=(address, 1))


def test_what_needs_an_api_key(beacon):
    assert_problem(beacon.post(visibility="private"), 401, "key_required", "private")
    assert_problem(beacon.post(bits=4097), 403, "key_required", "4096")
    assert_problem(beacon.post("bb_wrong"), 401, "unknown_key")
    assert len(beacon.serve(beacon.create_key(), bits=4097)["randomness"]) == 2 * 513


def test_anonymous_requests_can_be_turned_off(make_beacon):
    beacon = make_beacon(anonymous_bits=0, until=None)
    assert_problem(beacon.post(), 401, "key_required")
    assert beacon.post(beacon.create_key()).status_code == 202


def test_large_bodies_are_refused_with_or_without_a_stated_length(beacon):
    def post(content):
        return beacon.http.post("/v1/requests", content=content)

    assert_problem(post(b" " * (MAX_BODY_BYTES + 1)), 413, "body_too_large")
    long_list = b'{"entries"' + b" " * MAX_LIST_BODY_BYTES
    assert_problem(post(long_list), 413, "body_too_large")
    assert_problem(post(iter([long_list])), 413, "body_too_large")


@pytest.mark.parametrize("wait", ["121", "-1", "nan"])
def test_a_wait_past_the_limit_is_refused(beacon, wait):
    assert_problem(beacon.http.post(f"/v1/requests?wait={wait}"), 422, "invalid_request", "wait")


def test_the_anonymous_rate_holds_for_racing_processes(make_beacon):
    beacon = make_beacon(anonymous_rate=5, until=None)
    with (
        closing(Database(beacon.settings)) as database,
        TestClient(build_application(beacon.settings, database)) as second,
    ):
        clients = [beacon.http, second] * 8
        with ThreadPoolExecutor(8) as pool:
            answers = list(pool.map(lambda client: client.post("/v1/requests"), clients))
    assert sorted(answer.status_code for answer in answers) == [202] * 5 + [429] * 11
    assert_problem(beacon.post(), 429, "rate_limited", "5 requests a minute")


def test_an_ipv6_network_counts_as_one_client(make_beacon):
    beacon = make_beacon(anonymous_rate=1, until=None)
    addresses = ["2001:db8::1", "2001:db8::2", "2001:db8:0:1::1"]
    codes = [client_at(beacon, address).post("/v1/requests").status_code for address in addresses]
    assert codes == [202, 429, 202]


def test_a_key_keeps_to_its_quotas_for_a_day(make_beacon, monkeypatch):
    beacon = make_beacon(until=None)
    by_bits, by_count = beacon.create_key(daily_bits=1000), beacon.create_key(daily_requests=1)
    assert_problem(beacon.post(by_bits, bits=1001), 403, "quota_exceeded")
    for key in (by_bits, by_count):
        beacon.submit(key)
        assert_problem(beacon.post(key), 429, "quota_exceeded")
    monkeypatch.setattr(admission, "now_ms", lambda: clock.now_ms() + clock.DAY_MS)
    assert beacon.post(by_bits).status_code == 202


def test_anonymous_clients_cannot_fill_the_queue_for_key_holders(make_beacon):
    beacon = make_beacon(queue_length=2, until=None)
    beacon.submit(), beacon.submit()
    assert_problem(beacon.post(), 429, "queue_full")
    assert beacon.post(beacon.create_key()).status_code == 202


def test_one_client_cannot_fill_its_lane(make_beacon):
    beacon = make_beacon(until=None)
    for _ in range(MAX_UNFINISHED_PER_CLIENT):
        beacon.submit()
    assert_problem(beacon.post(), 429, "queue_full", "one client")
    assert client_at(beacon, "192.0.2.1").post("/v1/requests").status_code == 202


def test_anonymous_lists_have_a_daily_limit(make_beacon, monkeypatch):
    monkeypatch.setattr(admission, "ANONYMOUS_DAILY_LIST_BYTES", 30)
    beacon = make_beacon(until=None)
    draw = {"kind": "shuffle", "entries": ["x" * 19]}
    beacon.submit(draw=draw)
    assert_problem(beacon.post(draw=draw), 429, "rate_limited", "lists")


def test_a_request_over_the_trial_limit_is_refused_with_its_estimate(make_beacon):
    beacon = make_beacon(max_trials=30_000, until=None)
    early = beacon.submit(bits=4096)
    beacon.step_until("ready")
    assert beacon.status(early)["status"] == "failed"
    assert "30,000" in beacon.status(early)["reason"]
    assert_problem(beacon.post(bits=4096), 422, "too_many_trials", "would take about")
    assert beacon.serve()["status"] == "done"


def test_a_request_that_waits_too_long_fails(make_beacon, monkeypatch):
    beacon = make_beacon(queue_timeout=60, until=None)
    request = beacon.submit()
    maintenance = Maintenance(beacon.chain, beacon.settings, beacon.finisher)
    maintenance.expire_requests()
    assert beacon.status(request)["status"] == "queued"
    later = clock.now_ms() + 61_000
    monkeypatch.setattr(clock, "now_ms", lambda: later)
    maintenance.expire_requests()
    assert "within 60 s" in beacon.status(request)["reason"]


def test_the_audience_of_a_waiting_draw_cannot_cancel_it(beacon):
    organiser, visitor = client_at(beacon, "192.0.2.1"), client_at(beacon, "192.0.2.2")
    dice = {"draw": {"kind": "integers", "low": 1, "high": 6}}
    draw, plain = (organiser.post("/v1/requests", json=body) for body in (dice, {}))
    assert_problem(visitor.delete(draw.headers["location"]), 403, "not_owner", "address")
    assert organiser.delete(draw.headers["location"]).json()["status"] == "cancelled"
    assert visitor.delete(plain.headers["location"]).json()["status"] == "cancelled"
