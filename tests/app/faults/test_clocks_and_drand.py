"""A worker's clock is wrong, or drand stops. Only the clocks of the test's own processes move."""

import signal
import time
from contextlib import closing

import pytest
from sqlalchemy import func, select

from bellbeacon.format.pulse import to_milliseconds
from bellbeacon_app.clock import now_ms
from bellbeacon_app.health import status as health_status
from bellbeacon_app.store import pulses, rounds, schema, sources
from tests.support.forked import ForkedService
from tests.support.injection import Fault
from tests.support.rig import Rig
from tests.support.service import DEADLINE
from tests.support.symptoms import assert_shows

pytestmark = pytest.mark.long

DAY = 86_400
on_sqlite = pytest.mark.parametrize("database_url", [None])


@pytest.fixture
def rig(tmp_path, database_url):
    with closing(Rig(tmp_path, database_url, witnessed=True)) as rig:
        yield rig


@on_sqlite
def test_a_wrong_clock_signs_nothing_and_leaves_no_mark(rig):
    api, worker = rig.api(), rig.worker()
    rig.assert_recovers()
    for seconds, words in ((DAY, "the clock is ahead"), (-600, "the clock is behind")):
        head = rig.read(pulses.head)
        worker.clock_error.value = seconds
        request = rig.submit(created_ms=now_ms() - 1000)
        assert_shows(api.http, api.settings, "clock_wrong", words, request)
        assert rig.read(pulses.head) == head
        worker.clock_error.value = 0
        assert rig.outcome(request).status == "done"
    assert rig.read(pulses.head).time_ms <= now_ms()
    rig.settle()


@on_sqlite
def test_a_machine_that_wakes_in_a_round_finishes_it_once_drand_agrees(rig):
    request = rig.submit()
    worker = rig.worker(Fault("accumulation", "after", "hold"))
    worker.wait_for_fault()
    rig.relay.behaviour = 503
    worker.clock_error.value = 3600
    worker.process.send_signal(signal.SIGUSR1)
    assert worker.wait_for_event("not signing")["code"] == "clock_unconfirmed"
    assert rig.read(pulses.head).kind == "plan"
    rig.relay.network.ahead, rig.relay.behaviour = 3600, "honest"
    assert rig.outcome(request).status == "done"


@on_sqlite
def test_stopping_a_worker_that_may_not_sign_is_no_failure(rig):
    rig.submit()
    worker = rig.worker(Fault("publish_commit", "after", "kill"))
    worker.process.wait(DEADLINE)
    rig.relay.behaviour = 503
    worker = rig.worker()
    assert worker.wait_for_event("not signing")["code"] == "clock_unconfirmed"
    worker.wait_for_event("holding the source")
    assert worker.stop() == 0
    assert rig.read(sources.statuses)[0].report.failed_turns == 0


def test_a_new_chain_waits_for_the_right_time(tmp_path):
    with closing(Rig(tmp_path, None, trials=1000, witnessed=True)) as rig:
        drand = {name: value for name, value in rig.peer_settings.items() if "drand" in name}
        fresh = ForkedService(tmp_path / "fresh", role="engine", **drand)
        fresh.clock_error.value = DAY
        try:
            assert "ahead" in fresh.launch().wait_for_event("not signing")["reason"]
            fresh.clock_error.value = 0
            fresh.wait_for_event("holding the source")
            with fresh.database() as database, database.read() as connection:
                assert pulses.head(connection).time_ms <= now_ms()
        finally:
            fresh.kill()


def test_a_head_in_the_future_is_named_and_binds_no_round_to_tomorrows_drand(rig):
    believing = rig.worker(drand=None)
    believing.clock_error.value = DAY
    assert rig.outcome(rig.submit("private", created_ms=now_ms() + DAY * 1000)).status == "done"
    believing.kill()
    api, worker, request = rig.api(), rig.worker(), rig.submit()
    assert rig.outcome(rig.submit("private")).status == "done"
    assert_shows(api.http, api.settings, "head_in_future", "is in the future", request)
    assert rig.request(request).status == "queued"
    worker.kill()
    rig.worker(drand=None)
    assert rig.outcome(request).status == "done"


def scheduled_results(connection):
    done = (schema.requests.c.requester == "schedule", schema.requests.c.status == "done")
    return connection.scalar(select(func.count()).where(*done))


def test_the_beacon_goes_on_without_a_network_that_has_ended(rig, monkeypatch):
    monkeypatch.setattr(health_status, "DRAND_PATIENCE_SECONDS", 0)
    api, worker = rig.api(constants={"health.status.DRAND_PATIENCE_SECONDS": 0}), rig.worker()
    worker.wait_for_event("holding the source")
    assert rig.outcome(rig.submit("private")).status == "done"
    rig.relay.network.stopped_at = time.time()
    open_ones = []
    for fields in ({"lane": "schedule", "requester": "schedule"}, {}):
        open_ones.append(rig.submit(**fields))
        rig.wait(
            lambda: (
                [r.status for r in rig.read(rounds.unfinished)] == ["committed"] * len(open_ones)
            )
        )
    queued, wants_anchor = rig.submit(), rig.submit(anchored=True)
    for request in (queued, open_ones[0]):
        assert_shows(api.http, api.settings, "round_overdue", "drand may be unreachable", request)

    worker.kill()
    rig.worker(drand=None, period=1)
    assert rig.outcome(queued).status == "done"
    rig.wait(lambda: rig.read(scheduled_results))
    assert_shows(api.http, api.settings, "drand_left", "no longer uses", open_ones[1], False)
    assert_shows(api.http, api.settings, "no_drand", "--drand", wants_anchor, False)

    rig.relay.network.stopped_at = None
    assert {rig.outcome(request).status for request in open_ones} == {"done"}
    own = rig.read(rounds.pulses_of, rig.read(rounds.get, rig.request(open_ones[0]).round))
    assert own["result"].body.drand_signature and to_milliseconds(own["result"].time) <= now_ms()
    rig.check()
