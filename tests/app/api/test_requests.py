"""Asking for bits: what comes back, and what is refused."""

import hashlib
import json

import pytest
from pydantic import ValidationError

from bellbeacon.format.bits import slice_bits
from bellbeacon.format.draws.algorithms import list_hash
from bellbeacon_app.api.schemas.documents import NewRequest
from tests.support.service import bearer
from tests.support.stepped import assert_problem


def test_a_request_goes_from_the_queue_to_its_slice_of_a_signed_result(beacon):
    accepted = beacon.post(bits=100, error="1e-20", label="<b>é</b>")
    assert accepted.status_code == 202
    waiting = beacon.http.get(accepted.headers["location"])
    assert waiting.headers["cache-control"] == "no-store"
    assert (waiting.json()["status"], waiting.json()["queue_position"]) == ("queued", 1)
    assert waiting.json()["estimated_seconds"] > 0

    beacon.step()
    finished = beacon.http.get(accepted.headers["location"])
    answer = finished.json()
    assert "immutable" in finished.headers["cache-control"]
    assert (answer["status"], answer["certified"]) == ("done", False)
    assert "NOT certified" in answer["notice"]
    result = beacon.body(answer["round"], "result")
    assert result["certified"] is False
    assert answer["randomness"] == slice_bits(bytes.fromhex(result["randomness"]), 0, 100).hex()
    piece, _filler = beacon.body(answer["round"], "plan")["requests"]
    assert (piece["id"], piece["label"], piece["error"]) == (answer["id"], "<b>é</b>", "1e-20")


@pytest.mark.parametrize(
    ("content", "headers"),
    [
        (b"", {}),
        (b"{}", {"content-type": "application/x-www-form-urlencoded"}),
        (b'\xef\xbb\xbf{"bits": 512, "error": 5.421010862427522e-20}\r\n', {}),
    ],
)
def test_the_standard_request_however_curl_sends_it(beacon, content, headers):
    answer = beacon.http.post("/v1/requests", content=content, headers=headers).json()
    assert (answer["bits"], answer["error"], answer["visibility"]) == (512, "2^-64", "public")
    beacon.step()


@pytest.mark.parametrize(
    ("body", "mentions"),
    [
        ({"bits": 0}, "bits"),
        ({"bits": 65_537}, "65536"),
        ({"bits": 1.5}, "bits"),
        ({"bits": True}, "bits"),
        ({"bits": 10**40}, "bits"),
        ({"error": "2^-129"}, "2^-128"),
        ({"error": 0}, "2^-128"),
        ({"error": 0.11}, "0.1"),
        ({"error": "NaN"}, "not a number"),
        ({"error": "2^-99999999999"}, "not a number"),
        ({"error": [1]}, "not a number"),
        ({"error": "\ud800"}, "not a number"),
        ({"visibility": "delayed"}, "visibility"),
        ({"label": "x" * 201}, "label"),
        ({"label": "a\nb"}, "one line"),
        ({"label": "a\0"}, "one line"),
        ({"label": "\ud800"}, "label"),
        ({"bit": 8}, "bit"),
        ({"seal_to": "09" + "00" * 31, "visibility": "public"}, "only for private"),
        ({"visibility": "private", "seal_to": "00" * 32}, "not a usable"),
        ({"draw": {"kind": "integers", "low": 2, "high": 1}}, "empty"),
        ({"draw": {"kind": "sample", "entries": ["a"], "count": 2}}, "cannot draw 2"),
        ({"draw": {"kind": "shuffle", "entries": []}}, "no entries"),
        ({"draw": {"kind": "shuffle", "entries": ["a"]}, "bits": 8}, "at least 256"),
        ([], "the body"),
    ],
)
def test_an_impossible_request_names_its_cause(beacon, body, mentions):
    answer = beacon.http.post("/v1/requests", content=json.dumps(body))
    assert_problem(answer, 422, "invalid_request", mentions)


@pytest.mark.parametrize(
    ("content", "mentions"),
    [
        (b'{"bits": ', "Expecting value"),
        (b'{"error": NaN}', "NaN"),
        (b'{"bits": 1, "bits": 2}', "duplicate"),
        (b"\xff\xfe", "utf-8"),
        (b"[" * 50_000, "nested"),
    ],
    ids=["cut short", "NaN", "duplicate", "not UTF-8", "nested"],
)
def test_malformed_json_names_its_cause(beacon, content, mentions):
    assert_problem(
        beacon.http.post("/v1/requests", content=content), 400, "malformed_json", mentions
    )


@pytest.mark.parametrize("query", ["bits=0", "error=nan", "error=1", "visibility=x"])
def test_an_impossible_estimate_is_refused(beacon, query):
    name = query.partition("=")[0]
    assert_problem(beacon.http.get(f"/v1/estimate?{query}"), 422, "invalid_request", name)


def test_the_estimate_is_close_to_the_plan(beacon):
    estimate = beacon.http.get("/v1/estimate?bits=2048&error=2^-40").json()
    plan = beacon.body(beacon.serve(bits=2048, error="2^-40")["round"], "plan")
    assert estimate["expected_trials"] == pytest.approx(plan["max_trials"] / 2, rel=0.1)


def test_demanding_certified_bits_from_a_simulator_is_refused(beacon):
    assert_problem(beacon.post(require_certified=True), 409, "not_certified")


def test_an_idempotency_key_makes_one_request_for_each_client(beacon):
    def post(key=None, **body):
        headers = {"Idempotency-Key": "once", **bearer(key)}
        return beacon.http.post("/v1/requests", json=body, headers=headers)

    first = post(bits=64).json()
    beacon.step()
    again = post(bits=64).json()
    assert (again["id"], again["status"]) == (first["id"], "done")
    assert_problem(post(bits=65), 422, "idempotency_key_reused")
    assert post(beacon.create_key(), bits=64).json()["id"] != first["id"]
    beacon.step()


@pytest.mark.parametrize("kind", ["sample", "shuffle"])
def test_a_list_of_wrong_types_costs_one_error_and_not_one_each(kind):
    with pytest.raises(ValidationError) as refusal:
        NewRequest.model_validate({"draw": {"kind": kind, "entries": [0] * 1000}})
    assert refusal.value.error_count() == 1


def test_a_nonce_fixes_the_id_and_serves_once(beacon):
    key, nonce = beacon.create_key(), "ab" * 32
    expected = hashlib.sha256(b"bellbeacon/request/v1\n" + b"\xab" * 32).hexdigest()[:32]
    assert beacon.serve(key, nonce=nonce, visibility="private")["id"] == expected
    assert beacon.submit(key, nonce=nonce, visibility="private")["status"] == "done"
    assert_problem(beacon.post(key, nonce=nonce, visibility="public"), 422, "nonce_reused")
    stranger = beacon.post(beacon.create_key(), nonce=nonce, visibility="private")
    assert_problem(stranger, 422, "nonce_reused")


def test_only_the_owner_cancels_and_only_while_it_waits(beacon):
    owner, other = beacon.create_key(), beacon.create_key()
    path = f"/v1/requests/{beacon.submit(owner, visibility='public')['id']}"
    for stranger in (None, other):
        assert_problem(beacon.http.delete(path, headers=bearer(stranger)), 403, "not_owner")
    assert beacon.http.delete(path, headers=bearer(owner)).json()["status"] == "cancelled"
    assert not beacon.step()
    assert_problem(beacon.http.delete(f"/v1/requests/{beacon.serve()['id']}"), 409, "too_late")


@pytest.mark.parametrize("request_id", ["0" * 32, "nothing", "%00" * 32])
def test_an_unknown_request_is_not_found(beacon, request_id):
    assert_problem(beacon.http.get(f"/v1/requests/{request_id}"), 404, "not_found")


def test_a_list_becomes_public_with_the_plan_that_binds_it(beacon):
    entries = ["Ada", "Doe, Jane", "<i>Zoë</i>"]
    path = f"/v1/lists/{list_hash(entries)}"
    request = beacon.submit(draw={"kind": "shuffle", "entries": entries})
    assert_problem(beacon.http.get(path), 404, "not_found")
    beacon.step()
    answer = beacon.status(request)
    assert sorted(answer["outcome"]) == sorted(entries)
    assert beacon.body(answer["round"], "plan")["requests"][0]["draw"] == answer["draw"]
    assert beacon.http.get(path).json() == {"entries": entries}
