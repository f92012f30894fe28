"""An outcome is computed once, a large one in a child process, and only published lists stay."""

import asyncio
import html
import re
import runpy
from pathlib import Path

import pytest
from alembic.migration import MigrationContext
from alembic.operations import Operations
from pydantic import TypeAdapter
from sqlalchemy import Text, cast, select, update

from bellbeacon.format.bodies import Draw
from bellbeacon.format.draws.entry_lists import EntryList
from bellbeacon.format.draws.places import places_of
from bellbeacon.format.provenance import notice
from bellbeacon.lists.csv_output import results_csv
from bellbeacon_app.api import outcomes, result_cache
from bellbeacon_app.api.http.limits import MAX_HEAVY_JOBS_PER_CLIENT
from bellbeacon_app.site import draw_form_pages
from bellbeacon_app.store import requests, schema
from tests.support.service import wait_until
from tests.support.stepped import assert_problem

ENTRIES = [f'Zoë "{n}", of the long list' for n in range(6000)]
WEIGHTS = [1 + n % 7 for n in range(6000)]
LARGE = {"kind": "shuffle", "entries": ENTRIES, "weights": WEIGHTS}
MANY_INTEGERS = {"kind": "integers", "low": 1, "high": 6, "count": 6000}


def test_every_way_to_read_an_outcome_shares_one_computation(beacon, monkeypatch):
    calls = []
    monkeypatch.setattr(outcomes, "places_of", lambda *given: calls.append(1) or places_of(*given))
    body = {"nonce": "ab" * 32, "draw": {"kind": "sample", "entries": ["Ada", "Bo"]}}
    drawn = beacon.serve(**body)
    path, http = f"/v1/requests/{drawn['id']}", beacon.http
    etag = http.get(path).headers["etag"]
    assert beacon.submit(**body) == drawn and drawn["outcome"]
    assert http.delete(path).status_code == 409
    assert http.get(path, headers={"If-None-Match": etag}).status_code == 304
    assert http.head(f"{path}/results.csv").status_code == 200
    assert http.get(f"/draws/{drawn['id']}").status_code == 200
    assert calls == [1]


def test_a_large_draw_is_right_in_every_form_and_is_not_computed_in_the_api(beacon, monkeypatch):
    monkeypatch.setattr(outcomes, "places_of", None)
    monkeypatch.setattr(outcomes, "results_csv", None)
    drawn = beacon.serve(draw=LARGE)
    terms = TypeAdapter(Draw).validate_python(drawn["draw"])
    places = places_of(terms, bytes.fromhex(drawn["randomness"]), EntryList.of(ENTRIES, WEIGHTS))
    assert drawn["outcome"] == [place.value for place in places]
    assert drawn["rows"] == [place.row for place in places]
    file = beacon.http.get(f"/v1/requests/{drawn['id']}/results.csv")
    assert (
        file.content == results_csv(places, drawn["id"], notice(drawn["source"]["kind"])).encode()
    )
    assert int(file.headers["content-length"]) == len(file.content)
    listed = beacon.http.get(f"/v1/lists/{terms.list_hash}").json()
    assert listed == {"entries": ENTRIES, "weights": WEIGHTS}
    page = html.unescape(beacon.http.get(f"/draws/{drawn['id']}?start=1500").text)
    # The page also shows the list's first 1,000 entries.
    shown = [place.place for place in places if place.row > 1000 and place.value in page]
    assert shown == [place.place for place in places[1499:2499] if place.row > 1000]


def test_a_large_body_is_refused_with_its_cause_and_the_child_is_replaced(beacon):
    invalid = LARGE | {"entries": [*ENTRIES[1:], " "]}
    for _ in range(2):
        assert_problem(beacon.post(draw=invalid), 422, "invalid_request", "entry 6000 is empty")
        child = beacon.http.app.state.service._heavy._process
        child.kill()
        child.wait()


def test_waiting_jobs_are_limited_delay_nothing_and_end_with_their_clients(beacon, monkeypatch):
    service, portal = beacon.http.app.state.service, beacon.http.portal
    ids = [beacon.submit(draw=MANY_INTEGERS)["id"] for _ in range(MAX_HEAVY_JOBS_PER_CLIENT + 1)]
    beacon.step_until("ready")
    client, left = service.clients.get("192.0.2.9", monitoring=False), asyncio.Event()
    monkeypatch.setattr(client, "is_idle", lambda: False)
    monkeypatch.setattr(service._heavy, "run", None)

    async def status_of(path):
        async def receive():
            await left.wait()
            return {"type": "http.disconnect"}

        async def send(message):
            sent.append(message)

        sent = []
        scope = {"type": "http", "method": "HEAD", "scheme": "http", "server": None, "path": path}
        scope |= {"query_string": b"", "headers": [], "client": ("192.0.2.9", 1)}
        await beacon.http.app(scope, receive, send)
        return sent[0]["status"]

    portal.call(service._heavy._queue.acquire)
    paths = [f"/v1/requests/{each}/results.csv" for each in ids]
    waiting = [portal.start_task_soon(status_of, path) for path in 2 * paths[:-1]]
    wait_until(lambda: client.heavy_jobs.total() == len(waiting))
    assert portal.call(status_of, paths[-1]) == 429
    assert [portal.call(status_of, path) for path in ("/healthz", "/v1/rounds")] == [200, 200]
    portal.call(left.set)
    portal.call(service._heavy._queue.release)
    assert {each.result(60) for each in waiting} == {429} and not client.heavy_jobs


def test_the_result_cache_evicts_the_least_recently_used(monkeypatch):
    monkeypatch.setattr(result_cache, "MAX_BYTES", 25_000)
    cache, result = result_cache.ResultCache(), outcomes.ResultsFile(0, [bytes(10_000)])
    cache.put("a", result), cache.put("b", result), cache.get("a"), cache.put("c", result)
    assert [cache.get(key) for key in "abc"] == [result, None, result]


def stored_list(beacon, request):
    lists = schema.draw_lists
    query = select(cast(lists.c.entries, Text)).where(lists.c.hash == request["draw"]["list_hash"])
    with beacon.database.read() as connection:
        return connection.scalar(query)


@pytest.mark.parametrize("ending", ["cancelled", "expired", "key revoked"])
def test_a_list_is_deleted_with_the_last_waiting_draw_on_it(beacon, ending):
    key, draw = beacon.create_key(), {"kind": "shuffle", "entries": [ending]}
    first, last = beacon.submit(draw=draw), beacon.submit(key, draw=draw)
    beacon.http.delete(f"/v1/requests/{first['id']}")
    assert stored_list(beacon, first)
    with beacon.database.write() as connection:
        if ending == "key revoked":
            requests.drop_all_of(connection, requests.get(connection, last["id"]).requester, ending)
        else:
            status = "failed" if ending == "expired" else ending
            requests.withdraw(connection, last["id"], status, ending)
    assert stored_list(beacon, first) is None


def test_cancelling_a_second_draw_keeps_a_published_list(beacon):
    draw = {"kind": "shuffle", "entries": ["published"]}
    drawn = beacon.serve(draw=draw)
    beacon.http.delete(f"/v1/requests/{beacon.submit(draw=draw)['id']}")
    assert stored_list(beacon, drawn) == '["published"]'


def test_the_quota_counts_the_bytes_that_are_stored(beacon):
    drawn = beacon.serve(draw={"kind": "shuffle", "entries": ["李" * 100, "😀" * 100, '"' * 100]})
    with beacon.database.read() as connection:
        counted = requests.get(connection, drawn["id"]).list_bytes
    assert counted == len(stored_list(beacon, drawn).encode()) == 910


def test_a_long_list_in_the_form_is_read_outside_the_api(beacon, monkeypatch):
    monkeypatch.setattr(draw_form_pages, "parse_form", None)
    fields = {
        "kind": (None, "sample"),
        "entries": (None, "\n".join(f"Entrant number {n}" for n in range(10_000))),
    }
    summary = beacon.http.post("/draws", files=fields)
    assert summary.status_code == 200 and "10,000 entries" in summary.text
    fields["reviewed"] = None, re.search(r'name="reviewed" value="(\w+)"', summary.text)[1]
    published = beacon.http.post("/draws", files=fields, follow_redirects=False)
    beacon.step_until("ready")
    assert "10,000" in beacon.http.get(published.headers["location"]).text
    refused = beacon.http.post("/draws", data={"entries": "%" * 600_000})
    assert refused.status_code == 413 and "multipart" in refused.text
    refused = beacon.http.post("/draws", files=fields | {"entries": (None, '"' * 3_000_000)})
    assert refused.status_code == 422 and len(refused.content) < 100_000


def test_the_migration_deletes_only_lists_that_no_draw_can_publish(beacon):
    published = beacon.serve(draw={"kind": "shuffle", "entries": ["old and published"]})
    queued, cancelled = (beacon.submit(draw={"kind": "shuffle", "entries": [n]}) for n in "qc")
    [path] = Path(__file__).parents[3].glob("migrations/versions/*_unpublished_lists.py")
    with beacon.database.write() as connection:
        row = schema.requests.c.id == cancelled["id"]
        connection.execute(update(schema.requests).where(row).values(status="cancelled"))
        with Operations.context(MigrationContext.configure(connection)):
            runpy.run_path(path)["upgrade"]()
    kept = [bool(stored_list(beacon, each)) for each in (published, queued, cancelled)]
    assert kept == [True, True, False]
    beacon.step_until("ready")
