"""Pulses, rounds and records as readers and caches get them."""

import hashlib

import pytest
from prometheus_client.parser import text_string_to_metric_families

from bellbeacon_app.api.routes import pulses
from bellbeacon_app.api.schemas.documents import RoundResponse
from bellbeacon_app.worker.maintenance import Maintenance
from tests.support.stepped import assert_problem


@pytest.fixture(scope="module")
def http(beacon):
    """Rounds 1 to 3 are public, and round 4 is private."""
    assert_problem(beacon.http.get("/v1/rounds/latest"), 404, "not_yet")
    for _ in range(3):
        beacon.serve()
    beacon.serve(beacon.create_key(), visibility="private")
    return beacon.http


def numbers(http, **query):
    page = http.get("/v1/rounds", params=query).json()
    return [round_["round"] for round_ in page["rounds"]], page["next"]


def test_latest_is_the_last_public_result(http):
    answer = http.get("/v1/rounds/latest")
    latest = RoundResponse.model_validate_json(answer.content)
    assert (latest.round, latest.status, latest.certified) == (3, "done", False)
    assert latest.randomness == latest.pulses["result"].pulse.body["randomness"]
    assert answer.headers["cache-control"] == "no-cache"
    assert answer.content == http.get("/v1/rounds/3").content


def test_info_names_the_chain_its_key_and_its_head(http):
    info, genesis = http.get("/v1/info").json(), http.get("/v1/pulses/0").json()
    assert info["chain"] == genesis["hash"]
    assert info["keys"] == [{"index": 0, "public_key": genesis["pulse"]["body"]["public_key"]}]
    assert info["head"]["hash"] == http.get("/v1/pulses/latest").json()["hash"]
    assert [(source["kind"], source["certified"]) for source in info["sources"]] == [
        ("simulator", False)
    ]


@pytest.mark.parametrize(
    "path",
    ["pulses/1", "pulses?limit=3", "rounds/1", "rounds/4", "rounds/1/trials", "rounds/1/pad"],
)
def test_finished_things_are_immutable_for_any_origin(http, path):
    answer = http.get(f"/v1/{path}")
    assert "immutable" in answer.headers["cache-control"]
    assert answer.headers["access-control-allow-origin"] == "*"
    again = http.get(f"/v1/{path}", headers={"If-None-Match": answer.headers["etag"]})
    assert (again.status_code, again.content) == (304, b"")


@pytest.mark.parametrize("path", ["pulses/99", "rounds/5", "rounds/5/pad", "rounds/next?wait=0"])
def test_what_is_still_to_come_is_never_cached(http, path):
    assert_problem(http.get(f"/v1/{path}"), 404, "not_yet")


def test_pulse_pages_are_in_order_and_the_last_one_is_not_cached(http):
    answer = http.get("/v1/pulses?start=9")
    assert [each["pulse"]["index"] for each in answer.json()["pulses"]] == [9, 10, 11]
    assert answer.headers["cache-control"] == "no-store"
    assert http.get("/v1/pulses?start=12").json() == {"pulses": []}


def test_pages_end_early_at_the_size_limit(http, monkeypatch):
    monkeypatch.setattr(pulses, "MAX_PAGE_BYTES", 5000)
    page = http.get("/v1/pulses")
    assert len(page.content) <= 5000
    assert 2 < len(page.json()["pulses"]) < 12
    assert numbers(http) == ([1], 2)


def test_rounds_page_and_filter(http):
    assert numbers(http, limit=3) == ([1, 2, 3], 4)
    assert numbers(http, start=4) == ([4], None)
    assert numbers(http, order="desc", start=3, limit=2) == ([3, 2], 1)
    assert numbers(http, visibility="private") == ([4], None)
    assert numbers(http, status="aborted") == ([], None)


def test_rounds_are_found_by_their_plans_time(http):
    time = http.get("/v1/rounds/2").json()["pulses"]["plan"]["pulse"]["time"]
    assert numbers(http, since=time)[0] == [2, 3, 4]
    assert numbers(http, since=time.replace("Z", "001Z"))[0] == [3, 4]
    assert numbers(http, until=time, order="desc")[0] == [2, 1]
    assert numbers(http, since="2999-01-01T00:00:00Z")[0] == []
    assert numbers(http, until="0001-01-01T00:00:00+14:00")[0] == []
    naive = http.get("/v1/rounds?since=2026-01-01T00:00:00")
    assert_problem(naive, 422, "invalid_request", "timezone")


def test_next_skips_private_rounds(http):
    assert http.get("/v1/rounds/next?after=0").json()["round"] == 1
    assert http.get("/v1/rounds/next?after=2").json()["round"] == 3
    assert_problem(http.get("/v1/rounds/next?after=3&wait=0.05"), 404, "not_yet")


def test_the_record_and_the_pad_match_their_signed_hashes(beacon, http):
    trials, pad = (http.get(f"/v1/rounds/2/{part}").content for part in ("trials", "pad"))
    assert hashlib.sha256(trials).hexdigest() == beacon.body(2, "commit")["trials_hash"]
    assert hashlib.sha256(pad).hexdigest() == beacon.body(2, "plan")["seed"]["pad_hash"]


def test_the_oldest_records_are_pruned_and_their_pulses_stay(make_beacon):
    beacon = make_beacon(record_storage="130kB")
    for _ in range(3):
        beacon.serve()
    Maintenance(beacon.chain, beacon.settings, beacon.finisher).prune_records()
    assert_problem(beacon.http.get("/v1/rounds/1/trials"), 410, "pruned")
    assert [beacon.http.get(f"/v1/rounds/{n}/pad").status_code for n in (1, 2, 3)] == [
        410,
        200,
        200,
    ]
    assert beacon.round(1)["randomness"]


def test_other_methods_and_paths(http):
    assert http.head("/v1/rounds/1").headers["etag"] == http.get("/v1/rounds/1").headers["etag"]
    preflight = http.options("/v1/stream", headers={"Access-Control-Request-Method": "GET"})
    assert "Last-Event-ID" in preflight.headers["access-control-allow-headers"]
    assert_problem(http.get("/v1/nothing"), 404, "not_found")
    assert_problem(http.put("/v1/pulses/1"), 405, "method_not_allowed")


def test_health_and_metrics(http):
    assert http.get("/healthz").json()["status"] == "ok"
    families = text_string_to_metric_families(http.get("/metrics").text)
    values = {sample.name: sample.value for family in families for sample in family.samples}
    assert values["bellbeacon_pulses_total"] == 12
    assert (values["bellbeacon_rounds_total"], values["bellbeacon_aborts_total"]) == (4, 0)
    assert (values["bellbeacon_source_healthy"], values["bellbeacon_source_certified"]) == (1, 0)
    assert values["bellbeacon_source_chsh"] == pytest.approx(2.6, abs=0.05)
