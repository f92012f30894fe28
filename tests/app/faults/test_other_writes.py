"""Every write outside a round fails both ways: not stored, and stored but reported failed."""

import pytest
from sqlalchemy import func, select

from bellbeacon_app.clock import DAY_MS, now_ms
from bellbeacon_app.store import records, requests, schema
from tests.support.injection import Fault
from tests.support.service import DEADLINE

pytestmark = [pytest.mark.long, pytest.mark.parametrize("moment", ["before", "after"])]


def failing_worker(rig, step, moment, **settings):
    worker = rig.worker(Fault(step, moment, "fail"), **settings)
    worker.wait_for_fault()
    return worker


@pytest.mark.parametrize("step", ["Lease.__init__", "Lease._beat"])
def test_holding_the_source(rig, step, moment):
    worker = failing_worker(rig, step, moment)
    worker.wait_for_event("starting again")
    rig.assert_recovers()


def test_the_first_start(own_rig, moment, new_database_url):
    fresh = {
        "database_url": new_database_url(),
        "key_file": None,
        "machine": "new",
    }
    for step in ("Database.migrate", "Chain.open"):
        worker = failing_worker(own_rig, step, moment, **fresh)
        assert worker.process.wait(DEADLINE) == 1
        assert worker.log().endswith("Error: the database cannot be used: injected failure\n")
    worker = own_rig.worker(**fresh)
    worker.wait_for_event("holding the source")
    with worker.database() as database:
        own_rig.checker.check(database)
    assert len(own_rig.checker.pulses) == 1


def test_the_schedule_asks_once(own_rig, moment):
    failing_worker(own_rig, "Maintenance.schedule", moment, period=10**9)
    # The slice that fills a small round is in the same lane, but has no requester.
    scheduled = select(func.count()).where(schema.requests.c.requester == "schedule")

    def count():
        return own_rig.read(lambda connection: connection.scalar(scheduled))

    own_rig.wait(count)
    own_rig.assert_recovers()
    assert count() == 1


def test_erasing_private_bits(rig, moment):
    request = rig.submit("private")
    failing_worker(rig, "Maintenance.erase_private_bits", moment, private_lifetime=0.001)
    rig.wait(lambda: rig.request(request).sealed is None)
    assert rig.request(request).status == "done"
    rig.settle()


def test_expiring_a_request(rig, moment):
    request = rig.submit(require_certified=True, created_ms=now_ms() - 2 * DAY_MS)
    failing_worker(rig, "Maintenance.expire_requests", moment)
    assert "no round could serve" in rig.outcome(request).reason
    rig.settle()


def test_turning_a_request_down(rig, moment):
    request = rig.submit(bits=65_536)
    failing_worker(rig, "Worker._refuse", moment, max_trials=50_000)
    assert (rig.outcome(request).status, rig.outcome(request).round) == ("failed", None)
    rig.settle()


def test_pruning(rig, moment):
    request = rig.submit()
    failing_worker(rig, "Maintenance.prune_records", moment, record_storage=1)
    rig.outcome(request)
    rig.wait(lambda: rig.read(records.stored_bytes) == 0)
    rig.settle()


def test_forgetting_addresses(rig, moment):
    address = {"lane": "anonymous", "requester": f"{requests.ADDRESS_PREFIX}7f"}
    request = rig.submit(**address, status="cancelled", created_ms=now_ms() - 2 * DAY_MS)
    failing_worker(rig, "Maintenance.forget_addresses", moment)
    rig.wait(lambda: rig.request(request).requester is None)
    rig.settle()


def test_a_client_that_repeats_its_call_gets_one_request(rig, moment):
    api = rig.api(Fault("admit", moment, "fail"))
    first, second = (
        api.http.post("/v1/requests", headers={"Idempotency-Key": moment}) for _ in range(2)
    )
    assert (first.status_code, first.json()["code"]) == (503, "database_unavailable")
    assert [request.id for request in rig.read(requests.waiting)] == [second.json()["id"]]
    rig.worker()
    assert api.collect(second.json())["status"] == "done"
    rig.settle()
