"""The database restarts, or its disk fills up."""

import errno
import signal
import subprocess
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

import psutil
import pytest

from tests.support.forked import ForkedService
from tests.support.injection import Fault
from tests.support.postgres import Postgres
from tests.support.rig import Rig

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def own_postgres():
    with closing(Postgres()) as server:
        yield server


def held_in_a_round(rig, step):
    request = rig.submit()
    worker = rig.worker(Fault(step, "after", "hold"))
    worker.wait_for_fault()
    return worker, request


@pytest.mark.parametrize(
    ("mode", "step", "status"),
    [("fast", "accumulation", "failed"), ("immediate", "extraction", "done")],
)
def test_the_service_rides_out_a_restart_of_postgresql(tmp_path, own_postgres, mode, step, status):
    with closing(Rig(tmp_path, own_postgres.new_database())) as rig:
        api = rig.api()
        worker, request = held_in_a_round(rig, step)
        rig.check()
        own_postgres.stop(mode)
        try:
            worker.process.send_signal(signal.SIGUSR1)
            worker.wait_for_event("starting again")
            assert api.http.get("/readyz").status_code == 503
            assert api.http.post("/v1/requests").json()["code"] == "database_unavailable"
        finally:
            own_postgres.start()
        assert api.collect({"id": request})["status"] == status
        served = api.request()
        assert api.http.get("/v1/rounds/latest").json()["randomness"] == served["randomness"]
        rig.settle()


@pytest.fixture
def small_disk():
    with tempfile.TemporaryDirectory(prefix="bellbeacon-disk-") as folder:
        mount = ["mount", "-t", "tmpfs", "-o", "size=192m,mode=755", "tmpfs", folder]
        if subprocess.run(mount, capture_output=True).returncode:
            pytest.skip("this user may not mount a tmpfs")
        try:
            yield Path(folder)
        finally:
            subprocess.run(["umount", "--lazy", folder], check=True)


def fill(path):
    with path.open("wb", buffering=0) as ballast, pytest.raises(OSError) as full:
        for _ in range(200):
            ballast.write(bytes(2**20))
    assert full.value.errno == errno.ENOSPC


def reasons(worker):
    return " ".join(str(event.get("reason")) for event in worker.events())


@pytest.mark.parametrize("kind", ["sqlite", "postgresql"])
def test_the_disk_fills_up_during_a_round(tmp_path, small_disk, kind):
    with ExitStack() as stack:
        server = stack.enter_context(closing(Postgres(small_disk))) if kind != "sqlite" else None
        url = server and server.new_database()
        rig = stack.enter_context(closing(Rig(tmp_path, url, storage=small_disk)))
        worker, request = held_in_a_round(rig, "accumulation")
        waiting = rig.submit("private")
        fill(small_disk / "ballast")
        worker.process.send_signal(signal.SIGUSR1)
        rig.wait(lambda: ("No space left" if server else "disk is full") in reasons(worker))
        rig.check()
        (small_disk / "ballast").unlink()
        assert rig.outcome(request).status == "failed"
        rig.outcome(waiting)
        rig.assert_recovers()


def test_a_file_size_limit_stops_sqlite_during_a_round(tmp_path):
    """A full disk for users who cannot mount one."""
    with closing(Rig(tmp_path, None)) as rig:
        worker, request = held_in_a_round(rig, "accumulation")
        process = psutil.Process(worker.process.pid)
        soft, hard = process.rlimit(psutil.RLIMIT_FSIZE)
        process.rlimit(psutil.RLIMIT_FSIZE, ((tmp_path / "beacon.sqlite-wal").stat().st_size, hard))
        worker.process.send_signal(signal.SIGUSR1)
        rig.wait(lambda: "disk I/O error" in reasons(worker))
        rig.check()
        process.rlimit(psutil.RLIMIT_FSIZE, (soft, hard))
        assert rig.outcome(request).status == "failed"
        rig.assert_recovers()


def test_the_api_answers_and_stops_while_its_worker_cannot_take_the_source(tmp_path):
    (tmp_path / "data" / "beacon.sqlite.source-sim.lock").mkdir(parents=True)
    service = ForkedService(tmp_path, source="sim").start(ready=False)
    try:
        assert service.http.get("/healthz").json()["code"] == "offline"
    finally:
        assert service.stop() == 0
