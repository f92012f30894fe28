"""What is served from memory, and what never is. The chain watcher moves only on request here."""

import asyncio
import gc
import itertools
import threading
import tracemalloc
from contextlib import closing

import httpx
import pytest
from fastapi import Request
from fastapi.testclient import TestClient
from sqlalchemy import event

from bellbeacon_app.api import cache
from bellbeacon_app.api.chain_watcher import ChainWatcher
from bellbeacon_app.serve.app import build_application
from bellbeacon_app.signing.rotation import rotate_key
from bellbeacon_app.store import api_keys
from bellbeacon_app.store.database import Database
from bellbeacon_app.tlog.checkpointer import Checkpointer
from benchmarks.crowd import READS
from tests.support.service import bearer, wait_until
from tests.support.stepped import assert_problem, stepped_beacon

DRAW = {"kind": "sample", "entries": ["Ada", "Bo", "Cy"]}
LATEST = ("/v1/rounds/latest", "/v1/rounds/latest?min_bits=256")


@pytest.fixture(scope="module")
def beacon(tmp_path_factory):
    with stepped_beacon(tmp_path_factory.mktemp("shared")) as beacon:
        beacon.drawn = beacon.serve(draw=DRAW)
        beacon.serve()
        Checkpointer(beacon.chain, beacon.settings).step()
        yield beacon


async def ask(application, path, query, host, receive=None):
    """A read with no client around it, whose answer is dropped."""

    async def send(_message):
        pass

    scope = {"type": "http", "method": "GET", "scheme": "http", "server": None, "path": path}
    scope |= {"query_string": query.encode(), "headers": [(b"host", host.encode())]}
    await application(scope, receive, send)


class Api:
    """Another API on the beacon's database, which counts its queries."""

    def __init__(self, http, database):
        self.http, self.queries = http, 0
        self.clients = http.app.state.service.clients
        self.chain_watcher = http.app.state.service.chain_watcher
        event.listen(database.engine, "before_cursor_execute", self._count)

    def _count(self, *_):
        self.queries += 1

    def crowd(self, path, **options):
        """The last of so many answers that they make a crowd."""
        return [self.http.get(path, **options) for _ in range(cache._HOT_READS)][-1]

    def start(self, paths):
        """A future of the answers to these reads, which are all sent at once."""

        async def read():
            transport = httpx.ASGITransport(self.http.app)
            async with httpx.AsyncClient(transport=transport, base_url=self.http.base_url) as http:
                return await asyncio.gather(*map(http.get, paths))

        return self.http.portal.start_task_soon(read)


@pytest.fixture(scope="module")
def api(beacon, no_lag):
    with pytest.MonkeyPatch.context() as patch, closing(Database(beacon.settings)) as database:
        # However slow the machine is, nothing here runs out.
        for name in ("_MAX_STALE_SECONDS", "_HOT_GAP_SECONDS", "IMMUTABLE_SECONDS"):
            patch.setattr(cache, name, 3600)
        patch.setattr(ChainWatcher, "_watch", lambda _: None)
        with TestClient(build_application(beacon.settings, database)) as http:
            yield Api(http, database)


def test_a_crowd_gets_every_common_read_without_a_query(beacon, api):
    drawn = beacon.drawn
    more = (f"/v1/lists/{drawn['draw']['list_hash']}", "/v1/requests/ID?until=result&wait=30")
    for path in (each.replace("ID", drawn["id"]) for each in (*READS, *more)):
        made = api.crowd(path)
        before = api.queries
        again = api.http.get(path)
        assert (again.status_code, again.content, api.queries) == (200, made.content, before), path
        assert again.headers == made.headers


@pytest.mark.parametrize("path", ["/v1/rounds/1?new", "/v1/info?new", "/rounds/1?new"])
def test_many_readers_of_a_missing_answer_make_it_once(api, path):
    start = api.queries
    api.http.get(f"{path}-to-one")
    for_one = api.queries - start
    answers = api.start([path] * 50).result()
    assert {(answer.status_code, answer.content) for answer in answers} == {
        (200, answers[0].content)
    }
    assert 0 < for_one == api.queries - start - for_one


def test_a_lone_reader_gets_what_the_database_holds(beacon, api):
    for _ in range(2):
        number = beacon.serve()["round"]
        assert api.http.get("/v1/pulses/latest?lone").json()["pulse"]["body"]["round"] == number
        assert f"/rounds/{number}" in api.http.get("/?lone").text


def test_not_even_a_crowd_is_told_that_something_is_missing_once_it_is_there(beacon, api):
    number = beacon.serve()["round"] + 1
    paths = [f"/v1/rounds/{number}", f"/v1/pulses/{3 * number}", "/v1/pulses?limit=1000"]
    early = [api.crowd(path) for path in paths]
    assert [answer.status_code for answer in early] == [404, 404, 200]
    beacon.source.on_arm = lambda: early.append(api.crowd(paths[0]))
    bits = beacon.serve()["randomness"]
    beacon.source.on_arm = lambda: None
    assert early[-1].json()["status"] == "running"
    assert all(bits in api.http.get(path).text for path in paths)


def test_a_reader_does_not_take_a_missing_answer_that_was_begun_before_it_came(
    beacon, api, monkeypatch
):
    path = f"/v1/rounds/{beacon.serve()['round'] + 1}"
    read, ended, look_up = threading.Event(), threading.Event(), Database.look_up

    def slowly(database, query):
        found = look_up(database, query)
        if database is api.http.app.state.service.database and not read.is_set():
            read.set()
            ended.wait(60)
        return found

    monkeypatch.setattr(Database, "look_up", slowly)
    early = api.start([path])
    read.wait(60)
    beacon.serve()
    late = api.start([path])
    api.http.get("/v1/rounds/latest")
    ended.set()
    assert [each.result()[0].status_code for each in (early, late)] == [404, 200]


def test_private_bits_reach_no_other_caller(beacon, api):
    key, other = beacon.create_key(), beacon.create_key()
    private = beacon.serve(key, visibility="private")
    path = f"/v1/requests/{private['id']}"
    for address in (path, f"{path}?wait=1", f"{path}?until=result"):
        for stranger in (None, other, "bb_unknown"):
            assert private["randomness"] in api.crowd(address, headers=bearer(key)).text
            assert_problem(api.crowd(address, headers=bearer(stranger)), 404, "not_found")
    assert api.crowd(f"/requests/{private['id']}", headers=bearer(key)).status_code == 404
    with beacon.database.write() as connection:
        api_keys.revoke(connection, api_keys.authenticate(connection, key).id)
    assert_problem(api.http.get(path, headers=bearer(key)), 404, "not_found")


def test_a_shared_answer_is_made_for_nobody(beacon):
    application = build_application(beacon.settings, beacon.database)

    @application.get("/static/of/the/caller")
    def caller(http: Request):
        return {"address": http.client, "headers": dict(http.headers)}

    application.router.routes.insert(0, application.router.routes.pop())
    told = {"Cookie": "a=b", "X-Forwarded-Host": "elsewhere", **bearer("secret")}
    seen = TestClient(application).get("/static/of/the/caller", headers=told).json()
    assert seen == {"address": None, "headers": {"host": "testserver"}}


def test_one_readers_host_method_and_etag_do_not_reach_the_next(api):
    assert "elsewhere.example" in api.crowd("/", headers={"Host": "elsewhere.example"}).text
    assert "elsewhere.example" not in api.http.get("/").text
    whole = api.http.get("/v1/rounds/2")
    held = api.http.get("/v1/rounds/2?held", headers={"If-None-Match": whole.headers["etag"]})
    assert (held.status_code, held.content) == (304, b"")
    assert held.headers["etag"] == whole.headers["etag"] and "content-length" not in held.headers
    assert api.http.head("/v1/rounds/2?head").status_code == 200
    for query in ("held", "head"):
        assert api.http.get(f"/v1/rounds/2?{query}").content == whole.content


@pytest.mark.parametrize(
    "showing",
    [
        "/v1/requests/{id}",
        "/v1/requests/{id}?wait=1",
        "/v1/requests/{id}/results.csv",
        "/v1/rounds/{round}",
        "/v1/rounds/{round}/trials",
        "/v1/rounds?order=desc",
        "/v1/pulses/{index}",
        "/v1/pulses?start={index}",
        "/v1/pulses/latest?after={index}",
        "/v1/info?after={index}",
        "/v1/rounds/latest?min_bits=600",
        "/rounds/{round}",
        "/pulses/{index}",
        "/draws/{id}",
    ],
)
def test_whoever_has_seen_a_result_gets_no_older_latest(beacon, api, showing):
    beacon.serve()
    api.chain_watcher.refresh()
    for path in (*LATEST, "/v1/pulses/latest"):
        api.crowd(path)
    made = beacon.serve(**{"bits": 600} if "600" in showing else {"draw": DRAW})
    index = beacon.round(made["round"])["pulses"]["result"]["pulse"]["index"]
    assert api.http.get(LATEST[0]).json()["round"] < made["round"]
    assert api.http.get(showing.format(index=index, **made)).status_code == 200
    assert {api.http.get(path).json()["round"] for path in LATEST} == {made["round"]}
    assert api.http.get("/v1/pulses/latest").json()["pulse"]["index"] == index


def test_whoever_has_seen_a_new_key_finds_it_listed(beacon, api):
    api.crowd("/v1/info")
    index = rotate_key(beacon.chain).index
    api.http.get(f"/v1/pulses/{index}")
    assert api.http.get("/v1/info").json()["keys"][-1]["index"] == index


@pytest.mark.parametrize("ending", ["done", "cancelled"])
def test_long_polls_make_no_query_while_they_wait_and_share_their_answer(beacon, api, ending):
    path = f"/v1/requests/{beacon.submit(draw=DRAW)['id']}"
    for _ in range(2):
        api.start([path] * cache._HOT_READS).result()
    before = api.queries
    polls = api.start([f"{path}?wait=60"] * 100)
    wait_until(lambda: api.clients.streams == 100)
    assert api.queries == before
    if ending == "done":
        beacon.step_until("ready")
    else:
        beacon.http.delete(path)
    api.chain_watcher.refresh()
    assert {answer.json()["status"] for answer in polls.result(30)} == {ending}
    assert api.queries - before < 30 and api.clients.streams == 0


def test_all_who_wait_for_the_next_round_get_it_from_memory(beacon, api):
    polls = api.start(["/v1/rounds/next"] * 50)
    wait_until(lambda: api.clients.streams == 50)
    before, number = api.queries, beacon.serve()["round"]
    api.chain_watcher.refresh()
    assert {answer.json()["round"] for answer in polls.result(30)} == {number}
    assert api.queries - before < 10
    beacon.serve()
    assert api.http.get(f"/v1/rounds/next?after={number - 1}").json()["round"] == number


def test_a_long_poll_ends_when_its_reader_leaves(beacon, api):
    path = f"/v1/requests/{beacon.submit()['id']}"
    gone = asyncio.Event()

    async def receive():
        await gone.wait()
        return {"type": "http.disconnect"}

    poll = api.http.portal.start_task_soon(ask, api.http.app, path, "wait=120", "beacon", receive)
    wait_until(lambda: api.clients.streams == 1)
    api.http.portal.call(gone.set)
    poll.result(60)
    assert api.clients.streams == 0
    beacon.http.delete(path)


@pytest.mark.long
def test_memory_is_bounded_whatever_is_sent(beacon, monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 2**17)
    application = build_application(beacon.settings, beacon.database)
    long, numbers = "9" * 4000, itertools.count(1)
    kinds = [
        lambda n: ("/v1/pulses", f"limit=6&{n}", "beacon"),
        lambda n: ("/v1/rounds/latest", f"{n}{long}", "beacon"),
        lambda n: ("/v1/rounds/1", "", f"{n}{long}"),
        lambda n: (f"/log/tile/{n}\N{BELL}{long}", "", "beacon"),
        lambda n: (f"/v1/requests/{n:032}", "wait=1", "beacon"),
    ]

    async def read(kind, count):
        for address in map(kind, itertools.islice(numbers, count)):
            await ask(application, *address)

    async def most_held():
        for kind in kinds:
            await read(kind, 1)
        tracemalloc.start()
        try:
            for kind in kinds:
                await read(kind, 70)
                gc.collect()
                yield tracemalloc.get_traced_memory()[0]
        finally:
            tracemalloc.stop()

    async def measure():
        return max([held async for held in most_held()])

    assert 2**16 < asyncio.run(measure()) < 2**17 * 4 / 3
