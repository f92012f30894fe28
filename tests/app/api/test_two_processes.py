"""Two real API processes under a crowd, while the test changes their database."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta

import pytest

from bellbeacon.format.pulse import format_time
from bellbeacon_app.api import cache
from bellbeacon_app.store import draw_lists, records, requests
from bellbeacon_app.tlog.checkpointer import Checkpointer
from bellbeacon_app.worker.maintenance import Maintenance
from tests.support.drand_relay import Network, running_relay
from tests.support.forked import ForkedService
from tests.support.service import wait_until
from tests.support.stepped import assert_problem, stepped_beacon
from tests.support.witness import MockWitness, policy_text

pytestmark = pytest.mark.long

NETWORK = Network()
DRAW = {"kind": "sample", "entries": ["Ada Lovelace"]}


@pytest.fixture(scope="module")
def beacon(tmp_path_factory, new_database_url):
    folder, url = tmp_path_factory.mktemp("two"), new_database_url()
    (folder / "drand.json").write_text(json.dumps(NETWORK.info))
    with ExitStack() as stack:
        drand = {"drand": str(folder / "drand.json"), "drand_delay": 1, "anchor_delay": 1}
        drand["drand_relays"] = stack.enter_context(running_relay(NETWORK)).url
        beacon = stack.enter_context(stepped_beacon(folder, database_url=url, **drand))
        # On a slow machine the reads would be too far apart for a crowd, and nothing be reused.
        api = {"role": "api", "constants": {"api.cache._HOT_GAP_SECONDS": 3600}}
        beacon.apis = [
            stack.enter_context(ForkedService(folder, database_url=url, **api)) for _ in range(2)
        ]
        tomorrow = format_time(datetime.now(UTC) + timedelta(days=1))
        beacon.drawn = with_result(beacon, beacon.submit(draw=DRAW, at=tomorrow))
        Checkpointer(beacon.chain, beacon.settings).step()
        yield beacon


def with_result(beacon, request):
    maintenance = Maintenance(beacon.chain, beacon.settings, beacon.finisher)

    def look():
        maintenance.resume_rounds()
        beacon.step()
        answer = beacon.status(request)
        return (answer["anchor"]["due"] if answer["anchor"] else answer["randomness"]) and answer

    return wait_until(look)


def read_all(beacon, paths):
    return [(path, api.http.get(path)) for path in paths for api in beacon.apis]


def gather_a_crowd(beacon, paths):
    return [read_all(beacon, paths) for _ in range(cache._HOT_READS)][-1]


def a_second_after(change, beacon, paths):
    """The answers before the change, and those to reads that begin a second after it."""
    before = gather_a_crowd(beacon, paths)
    change()
    changed = time.monotonic()
    while time.monotonic() < changed + 1:
        read_all(beacon, paths)
    return before, read_all(beacon, paths)


def assert_shown(change, beacon, signs):
    """`signs` has, for each path, some text that comes or goes with the change."""
    for (path, before), (_, after) in zip(*a_second_after(change, beacon, signs), strict=True):
        assert (signs[path] in before.text) != (signs[path] in after.text), path


def test_a_cosignature_shows_within_a_second(beacon, tmp_path):
    with MockWitness("witness.example") as witness:
        (tmp_path / "policy").write_text(policy_text([witness]))
        checkpointer = Checkpointer(
            beacon.chain, beacon.settings.model_copy(update={"witnesses": tmp_path / "policy"})
        )
        paths = ["/log/checkpoint", "/v1/pulses/3/proof", "/rounds/1"]
        signs = dict.fromkeys(paths, witness.name)
        assert_shown(lambda: wait_until(lambda: not checkpointer.step()), beacon, signs)


def test_a_prune_shows_within_a_second(beacon):
    # Round 1 has a draw, and /v1/records does not count such rounds.
    plain = with_result(beacon, beacon.submit())["round"]

    def prune():
        with beacon.database.write() as connection:
            for number in range(1, plain + 1):
                records.remove(connection, number)

    signs = {"/rounds/1": "/trials", "/v1/rounds/1/pad": "pruned", "/v1/records": f":{plain + 1}"}
    assert_shown(prune, beacon, signs)


def test_an_anchor_and_then_a_withdrawal_show_within_a_second(beacon):
    drawn = beacon.drawn
    signature, digest = NETWORK.signature(drawn["anchor"]["round"]), drawn["draw"]["list_hash"]
    request, page = f"/v1/requests/{drawn['id']}", f"/draws/{drawn['id']}"

    def settle():
        with beacon.database.write() as connection:
            requests.settle_anchor(connection, [drawn["id"]], signature)

    def withdraw():
        with beacon.database.write() as connection:
            draw_lists.withdraw(connection, digest)

    paths = [request, f"{request}?until=result&wait=1", page]
    assert_shown(settle, beacon, dict.fromkeys(paths, signature))
    paths += [f"/v1/lists/{digest}", f"{request}/results.csv"]
    assert_shown(withdraw, beacon, dict.fromkeys(paths, "Ada Lovelace"))


def test_a_change_of_health_shows_within_a_second(beacon):
    waiting = beacon.submit()

    def report(**changes):
        with beacon.database.write() as connection:
            beacon.lease.confirm(connection, beacon.lease.report().model_copy(update=changes))

    paths = ["/v1/info", "/healthz", "/", f"/v1/requests/{waiting['id']}"]
    signs = dict.fromkeys(paths, "laser is off")
    assert_shown(lambda: report(state="faulty", reason="the laser is off"), beacon, signs)
    report()
    beacon.http.delete(f"/v1/requests/{waiting['id']}")


def test_a_poll_for_the_result_ends_there(beacon):
    first, second = beacon.apis
    request = first.request(anchor=True, wait=0)
    path = f"/v1/requests/{request['id']}"
    with ThreadPoolExecutor(2) as pool:
        # No anchor is settled here, so only the result can end these polls before their time.
        polls = [
            pool.submit(api.http.get, path, params={"until": "result", "wait": 120})
            for api in (first, second)
        ]
        number = with_result(beacon, request)["round"]
        for api, poll in zip((first, second), polls, strict=True):
            assert poll.result(60).json()["anchor"]["due"]
            assert api.http.get("/v1/rounds/latest").json()["round"] == number


def test_without_the_database_health_fails_and_memory_is_not_trusted(beacon, request):
    if not (url := beacon.settings.database_url):
        pytest.skip("an open SQLite file cannot be taken away")
    postgres, name = request.getfixturevalue("postgres"), url.rpartition("/")[2]

    def cut_off(for_good):
        postgres.ask(f"ALTER DATABASE {name} ALLOW_CONNECTIONS {not for_good}")
        sessions = f"pg_stat_activity WHERE datname = '{name}'"
        postgres.ask(f"SELECT pg_terminate_backend(pid, 30000) FROM {sessions}")

    checks = ["/readyz", "/healthz"]
    paths = [*checks, "/v1/info", "/v1/pulses/latest", "/v1/rounds/1"]
    cut_off(for_good=False)
    assert {answer.status_code for _, answer in read_all(beacon, ["/readyz"] * 6)} == {204}

    def fail():
        cut_off(for_good=True)
        for _, answer in read_all(beacon, checks):
            assert_problem(answer, 503, "database_unavailable")

    for _, answer in a_second_after(fail, beacon, paths)[1]:
        assert_problem(answer, 503, "database_unavailable")
    cut_off(for_good=False)
    assert all(answer.is_success for _, answer in read_all(beacon, paths[2:]))
