"""Draws of algorithm 2 over HTTP, and the withdrawal of a list."""

import csv
import io
import json

import pytest
from pydantic import TypeAdapter

from bellbeacon.format.bodies import MAX_LIST_ENTRIES, Draw
from bellbeacon.format.draws.algorithms import draw_numbers
from bellbeacon.format.draws.entry_lists import MAX_WEIGHT
from bellbeacon_app.store import draw_lists
from tests.support.stepped import assert_problem

read_draw = TypeAdapter(Draw).validate_python
NAMES = ["Ada", "Ada", "=HYPERLINK(1)", "Zoë"]


def results(beacon, answer):
    return beacon.http.get(f"/v1/requests/{answer['id']}/results.csv")


def version(beacon, answer):
    return beacon.round(answer["round"])["pulses"]["plan"]["pulse"]["version"]


def test_a_raffle_with_weights_prizes_and_a_reserve(beacon):
    weights, prizes = [1, 5, 2, 9], [{"name": "-Bike"}, {"name": "Mug", "count": 2}]
    asked = {"kind": "sample", "entries": NAMES, "weights": weights, "prizes": prizes}
    waiting = beacon.submit(draw=asked | {"reserves": 1})
    assert_problem(results(beacon, waiting), 404, "not_yet")
    beacon.step_until("ready")
    answer = beacon.status(waiting)
    draw = read_draw(beacon.body(answer["round"], "plan")["requests"][0]["draw"])
    assert (version(beacon, answer), draw.count, draw.tickets) == (2, 4, 17)
    positions = draw_numbers(draw, bytes.fromhex(answer["randomness"]), weights)
    assert answer["rows"] == [position + 1 for position in positions]
    assert answer["outcome"] == [NAMES[position] for position in positions]
    listed = beacon.http.get(f"/v1/lists/{draw.list_hash}").json()
    assert listed == {"entries": NAMES, "weights": weights}
    table = list(csv.DictReader(io.StringIO(results(beacon, answer).content.decode("utf-8-sig"))))
    assert [row["Prize"] for row in table] == ["'-Bike", "Mug", "Mug", "Reserve 1"]
    assert [int(row["Row"]) for row in table] == answer["rows"]
    assert {row["Entry"] for row in table} == {"Ada", "'=HYPERLINK(1)", "Zoë"}
    assert all(row["Source"] and answer["notice"].startswith(row["Source"]) for row in table)


def test_terms_that_algorithm_1_can_say_make_a_version_1_plan(beacon):
    answer = beacon.serve(draw={"kind": "sample", "entries": ["a", "b"], "weights": [3, 3]})
    assert (version(beacon, answer), answer["draw"]["algorithm"]) == (1, 1)
    listed = beacon.http.get(f"/v1/lists/{answer['draw']['list_hash']}")
    assert listed.text == '{"entries":["a","b"]}'


def test_distinct_numbers(beacon):
    asked = {"kind": "integers", "low": 1, "high": 49, "count": 49, "distinct": True}
    assert sorted(beacon.serve(draw=asked)["outcome"]) == list(range(1, 50))


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"weights": [1, 2]}, "4 entries but 2 weights"),
        ({"weights": [1, 2, 0, 1]}, "weight 3"),
        ({"weights": [1, 2, 1.5, 1]}, "weights"),
        ({"private": True}, "entry 1 of a private list"),
        ({"prizes": [{"name": "Mug"}], "count": 2}, "prizes are for 1 winners"),
        ({"prizes": [{"name": "a\nb"}]}, "control character"),
        ({"count": 3, "reserves": 2}, "5 winners and reserves"),
    ],
)
def test_bad_terms_are_refused_with_their_cause(beacon, terms, cause):
    refusal = beacon.post(draw={"kind": "sample", "entries": NAMES} | terms)
    assert_problem(refusal, 422, "invalid_request", cause)


def test_the_longest_private_list_fits(beacon):
    rows = range(MAX_LIST_ENTRIES)
    listed = {
        "entries": [f"{row:064x}" for row in rows],
        "weights": [MAX_WEIGHT - row for row in rows],
    }
    body = json.dumps({"draw": {"kind": "sample", "private": True, **listed}})
    request = beacon.http.post("/v1/requests", content=body).json()
    beacon.step_until("ready")
    answer = beacon.status(request)
    assert (answer["outcome"], len(answer["rows"])) == (None, 1)
    padded = b'{"entries":[' + b"[]," * 2**21
    assert_problem(beacon.http.post("/v1/requests", content=padded), 413, "body_too_large")


@pytest.mark.parametrize("weights", [None, [1, 2]])
def test_a_withdrawn_list_is_gone_and_stays_gone(beacon, weights):
    asked = {"kind": "shuffle", "entries": ["Secret Sam", "Private Pat"], "weights": weights}
    before = beacon.serve(draw=asked)
    digest = before["draw"]["list_hash"]
    with beacon.database.write() as connection:
        assert draw_lists.withdraw(connection, digest)
    after = beacon.status(before)
    assert (after["outcome"], after["list_withdrawn"], after["draw"]) == (
        None,
        True,
        before["draw"],
    )
    assert after["rows"] == (None if weights else before["rows"])
    assert results(beacon, before).status_code == (410 if weights else 200)
    assert "Sam" not in results(beacon, before).text
    assert_problem(beacon.http.get(f"/v1/lists/{digest}"), 410, "list_withdrawn")
    assert_problem(beacon.post(draw=asked), 410, "list_withdrawn")
