"""The real API, database and worker in this process, with the worker stepped by the test."""

import time
from contextlib import ExitStack, closing, contextmanager

from fastapi.testclient import TestClient

from bellbeacon_app.serve.app import build_application
from bellbeacon_app.settings import Settings
from bellbeacon_app.signing.chain import Chain
from bellbeacon_app.store import api_keys
from bellbeacon_app.store.database import Database
from bellbeacon_app.worker.finisher import Finisher
from bellbeacon_app.worker.lease import Lease, lock_source
from bellbeacon_app.worker.shutdown import Shutdown
from bellbeacon_app.worker.worker import Worker
from bellbeacon_hw.sim.simulator import Simulator
from tests.support.service import DEADLINE, bearer, strong_counts


class ScriptedSource:
    """A seeded simulator whose devices a test can swap, at once or when a round is armed."""

    live = False

    def __init__(self, counts=None):
        self.devices = Simulator(counts or strong_counts(), seed=1)
        self.on_arm = lambda: None
        self.alter = lambda block: block
        self.blocks = []

    def become(self, counts):
        self.devices = Simulator(counts, seed=len(self.blocks) + 2)

    def arm(self, token):
        self.on_arm()

    def read(self, limit, timeout):
        self.blocks.append(self.devices.read(limit, timeout))
        return self.alter(self.blocks[-1])

    def close(self):
        pass


class SteppedBeacon:
    def __init__(self, settings, source, stack):
        self.settings, self.source = settings, source
        self.database = stack.enter_context(closing(Database(settings)))
        self.database.migrate()
        self.chain = Chain(self.database, settings)
        self.chain.open()
        lock = lock_source(self.database, settings.source_name, settings)
        self.lease = Lease(self.database, settings, stack.enter_context(closing(lock)))
        self.finisher = Finisher(self.chain, settings)
        self.worker = Worker(settings, self.chain, source, self.lease, self.finisher, Shutdown())
        self.http = stack.enter_context(TestClient(build_application(settings, self.database)))

    def step(self):
        """One step of the worker, with its extraction and a heartbeat. True if a round ran."""
        ran = self.worker.step()
        self.finisher.drain(time.monotonic() + DEADLINE)
        with self.database.write() as connection:
            self.lease.confirm(connection, self.lease.report())
        return ran

    def step_until(self, state):
        deadline = time.monotonic() + DEADLINE
        while self.step() or self.lease.report().state != state:
            assert time.monotonic() < deadline, self.lease.report()
            time.sleep(0.01)

    def post(self, key=None, **body):
        return self.http.post("/v1/requests", json=body, headers=bearer(key))

    def submit(self, key=None, **body):
        answer = self.post(key, **body)
        assert answer.status_code == 202, answer.text
        return answer.json()

    def status(self, request, key=None):
        return self.http.get(f"/v1/requests/{request['id']}", headers=bearer(key)).json()

    def serve(self, key=None, **body):
        """A request's answer after the worker has had its turn at it."""
        request = self.submit(key, **body)
        self.step_until("ready")
        return self.status(request, key)

    def round(self, number):
        return self.http.get(f"/v1/rounds/{number}").json()

    def body(self, number, kind):
        return self.round(number)["pulses"][kind]["pulse"]["body"]

    def create_key(self, daily_bits=10**9, daily_requests=10**6):
        with self.database.write() as connection:
            return api_keys.create(connection, "test", daily_bits, daily_requests)[1]


@contextmanager
def stepped_beacon(folder, source=None, until="ready", **options):
    defaults = {
        "method": "pef",
        "calibration_trials": 100_000,
        "anonymous_rate": 100_000,
        "reserve_bits": 0,
        "takeover_timeout": 600,
    }
    settings = Settings(data_dir=folder / "data", **defaults | options)
    with ExitStack() as stack:
        beacon = SteppedBeacon(settings, source or ScriptedSource(), stack)
        if until:
            beacon.step_until(until)
        yield beacon


def assert_problem(answer, status, code, mentions=""):
    assert answer.headers["content-type"] == "application/problem+json", answer.text
    problem = answer.json()
    assert (answer.status_code, problem["status"], problem["code"]) == (status, status, code), (
        problem
    )
    assert mentions in problem["detail"]
    assert answer.headers["cache-control"] == "no-store"
    if code == "exhausted":
        assert "retry-after" not in answer.headers
    elif status in (429, 503) or code == "not_yet":
        assert int(answer.headers["retry-after"]) >= 1
