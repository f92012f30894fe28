"""A worker is killed, or a write fails, at each step of a round."""

import signal

import pytest

from bellbeacon_app.worker.failures import INTERRUPTED
from tests.support.injection import Fault
from tests.support.service import DEADLINE

pytestmark = pytest.mark.long

WRITES = [
    ("public", "publish_plan", "before", "done"),
    ("public", "publish_plan", "after", "failed"),
    ("public", "StoredLedger.claim", "before", "failed"),
    ("public", "StoredLedger.claim", "after", "failed"),
    ("public", "publish_commit", "before", "failed"),
    ("public", "publish_commit", "after", "done"),
    ("public", "publish_result", "before", "done"),
    ("public", "publish_result", "after", "done"),
    ("private", "publish_plan", "before", "done"),
    ("private", "publish_plan", "after", "failed"),
    ("private", "publish_private_result", "before", "failed"),
    ("private", "publish_private_result", "after", "done"),
]
COMPUTATIONS = [
    ("public", "accumulation", "after", "failed"),
    ("public", "extraction", "after", "done"),
    ("private", "accumulation", "after", "failed"),
    ("private", "extraction", "after", "failed"),
]


@pytest.fixture(scope="module", autouse=True)
def _calibrated(_long_rig):
    """With the window stored, the next workers read the recording only during rounds."""
    _long_rig.worker()
    _long_rig.wait(lambda: _long_rig.state() == "ready")
    _long_rig.kill_all()


def assert_ended(rig, request_id, status):
    request = rig.outcome(request_id)
    assert (request.status, request.reason) == (status, INTERRUPTED if status == "failed" else None)
    if (request.visibility, status) == ("private", "done"):
        assert rig.receipt(request_id).request == request_id


def fault(step, moment, action):
    # A new worker reads one trial before its first round, to learn the source's kind.
    return Fault(step, moment, action, skip=int(step == "StoredLedger.claim"))


def crash(rig, step, moment):
    worker = rig.worker(fault(step, moment, "kill"))
    assert worker.process.wait(DEADLINE) == -signal.SIGKILL, worker.log()
    rig.check()


@pytest.mark.parametrize(("visibility", "step", "moment", "status"), WRITES + COMPUTATIONS)
def test_a_kill(rig, visibility, step, moment, status):
    request = rig.submit(visibility)
    crash(rig, step, moment)
    waiting = rig.submit(visibility)
    rig.worker()
    assert_ended(rig, request, status)
    assert_ended(rig, waiting, "done")
    rig.settle()


@pytest.mark.parametrize(("visibility", "step", "moment", "status"), WRITES)
def test_a_failed_write(rig, visibility, step, moment, status):
    request = rig.submit(visibility)
    rig.worker(fault(step, moment, "fail")).wait_for_fault()
    assert_ended(rig, request, status)
    rig.assert_recovers()


@pytest.mark.parametrize("moment", ["before", "after"])
def test_recovery_itself_is_killed_and_then_fails(rig, moment):
    first = rig.submit()
    crash(rig, "accumulation", "after")
    crash(rig, "publish_abort", moment)
    assert rig.request(first).status == {"before": "running", "after": "failed"}[moment]
    second = rig.submit()
    crash(rig, "accumulation", "after")
    rig.worker(Fault("publish_abort", moment, "fail")).wait_for_fault()
    assert_ended(rig, first, "failed")
    assert_ended(rig, second, "failed")
    rig.assert_recovers()
