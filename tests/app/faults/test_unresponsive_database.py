"""A PostgreSQL that hangs gives 503 within seconds, and cannot delay shutdown."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress

import psutil
import psycopg
import pytest

from tests.support.postgres import Postgres
from tests.support.service import Service, wait_until

pytestmark = pytest.mark.long

PATHS = ["/healthz", "/readyz", "/"]
PATIENCE = 20
"""Far above the API's own timeouts, for a loaded machine."""


@contextmanager
def suspended(postgres):
    server = psutil.Process(int((postgres.data / "postmaster.pid").read_text().split()[0]))
    server.suspend()
    processes = server.children()
    try:
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                process.suspend()
        yield
    finally:
        for process in (*processes, server):
            with suppress(psutil.NoSuchProcess):
                process.resume()


def statuses(service, paths):
    with ThreadPoolExecutor(len(paths)) as pool:
        return list(pool.map(lambda p: service.http.get(p, timeout=PATIENCE).status_code, paths))


def test_locks_and_a_suspended_server_give_503_and_shutdown_keeps_its_deadline(tmp_path):
    with closing(Postgres()) as postgres:
        url = postgres.new_database()
        with Service(tmp_path, database_url=url, takeover_timeout=120) as service:
            download = f"/v1/rounds/{service.request()['round']}/trials"
            with psycopg.connect(url) as locker:
                locker.execute("LOCK TABLE record_chunks")
                assert statuses(service, [download] * 8 + PATHS) == [503] * 8 + [200, 204, 200]
                locker.execute("LOCK TABLE pulses")
                assert statuses(service, PATHS) == [503] * 3
            wait_until(lambda: statuses(service, PATHS) == [200, 204, 200])
            with suspended(postgres):
                assert set(statuses(service, [f"{p}?{n}" for p in PATHS for n in range(10)])) == {
                    503
                }
                assert service.http.post("/v1/requests", timeout=PATIENCE).status_code == 503
            wait_until(lambda: statuses(service, PATHS) == [200, 204, 200])
            with suspended(postgres):
                assert statuses(service, PATHS) == [503] * 3
                [worker] = psutil.Process(service.process.pid).children()
                start = time.monotonic()
                service.stop()
                assert time.monotonic() - start < PATIENCE
                wait_until(lambda: has_ended(worker), seconds=PATIENCE)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
