"""A real worker, database and API in this process, on a clock that only the test moves."""

import threading
import time
from concurrent.futures import Future
from contextlib import ExitStack, closing
from datetime import datetime
from functools import cache, cached_property
from pathlib import Path
from unittest.mock import patch

import httpx

from bellbeacon import mirror_chain, verify_chain
from bellbeacon.format.pulse import to_milliseconds
from bellbeacon_app.nist import keys
from bellbeacon_app.nist.supply import Stock
from bellbeacon_app.serve.http_server import ApiServer, listen
from bellbeacon_app.settings import Settings
from bellbeacon_app.signing.chain import Chain
from bellbeacon_app.signing.key_file import write_secret
from bellbeacon_app.store import feed as store
from bellbeacon_app.store import rounds
from bellbeacon_app.store.database import Database
from bellbeacon_app.worker.finisher import Finisher
from bellbeacon_app.worker.lease import Lease, lock_source
from bellbeacon_app.worker.maintenance import Maintenance
from bellbeacon_app.worker.shutdown import Shutdown
from bellbeacon_app.worker.worker import Worker
from bellbeacon_hw.sim.simulator import Simulator
from bellbeacon_hw.source import Block
from tests.support.service import strong_counts

URL = "https://beacon.example.org"


@cache
def key_pem(number=0):
    """RSA keys take seconds to make, so the tests share them."""
    return keys.new_key_pem()


def milliseconds(text):
    return to_milliseconds(datetime.fromisoformat(f"{text}Z"))


class Time:
    """Stands in for the `time` module. Sleeping moves it on, and runs every worker's chores."""

    def __init__(self, start="2026-03-10T08:00:30", step=10):
        self.ms = milliseconds(start)
        self.step = step
        self.listeners = []
        self._origin = self.ms
        self._patches = ExitStack()

    def time_ns(self):
        return self.ms * 10**6

    def monotonic(self):
        return (self.ms - self._origin) / 1000

    def sleep(self, _seconds=None):
        self.ms += self.step * 1000
        for listener in self.listeners:
            listener()

    def jump_to(self, text):
        self.ms = milliseconds(text)

    def __enter__(self):
        for module in ("clock", "worker.monitor", "worker.accumulation", "worker.planner"):
            self._patches.enter_context(patch(f"bellbeacon_app.{module}.time", self))
        return self

    def __exit__(self, *_):
        self._patches.close()


class _Labelled:
    """A simulator that calls its trials what a test tells it to."""

    def __init__(self, simulator, kind):
        self._simulator, self._kind = simulator, kind
        self.live, self.arm = simulator.live, simulator.arm

    def read(self, limit, timeout):
        block = self._simulator.read(limit, timeout)
        return block and Block(block.cells, self._kind)


class _AtOnce(Finisher):
    def _start(self, number, work):
        work()


class Rig:
    """One worker's life, with no threads. Keyword arguments are settings.

    An extraction really runs, and is taken to last `extraction_seconds` on the test's clock.
    """

    def __init__(
        self, folder, clock, counts=None, rate=None, kind="simulator", extraction_seconds=0, **given
    ):
        defaults = {
            "data_dir": Path(folder) / "data",
            "nist_period": 60,
            "public_url": URL,
            "period": 0,
            "port": 0,
            "method": "pef",
            "calibration_trials": 100_000,
            "takeover_timeout": 60,
            "source_timeout": 60,
        }
        self.settings = Settings(**defaults | given)
        self.clock = clock
        self.longest_extraction = 0
        self._extraction_ms = extraction_seconds * 1000
        self._jobs = []
        self._due = {}
        distribution = strong_counts() if counts is None else counts
        self._source = _Labelled(Simulator(distribution, rate=rate, clock=clock), kind)

    def __enter__(self):
        with ExitStack() as stack:
            settings = self.settings
            self.database = stack.enter_context(closing(Database(settings)))
            self.database.migrate()
            self.chain = Chain(self.database, settings)
            self.chain_id = self.chain.open()
            if not (key := settings.key_path.with_name(keys.KEY_FILE)).exists():
                write_secret(key, key_pem())
            lock = lock_source(self.database, settings.source_name, settings)
            self._lease = Lease(self.database, settings, stack.enter_context(closing(lock)))
            finisher = _AtOnce(self.chain, settings)
            self.worker = Worker(
                settings, self.chain, self._source, self._lease, finisher, Shutdown()
            )
            self.chores = Maintenance(self.chain, settings, finisher)._seconds_between
            self.clock.listeners.append(self.do_chores)
            stack.callback(self.clock.listeners.remove, self.do_chores)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def _later(self, work):
        self._jobs.append((self.clock.ms + self._extraction_ms, work, Future()))
        return self._jobs[-1][2]

    def do_chores(self):
        with self.database.write() as connection:
            self._lease.confirm(connection, self._lease.report())
        with patch("bellbeacon_app.nist.feed.in_background", self._later):
            for chore, pause in self.chores.items():
                if self.clock.ms >= self._due.get(chore, 0):
                    chore()
                    self._due[chore] = self.clock.ms + 1000 * pause if pause > 2 else 0
        while self._jobs and self._jobs[0][0] <= self.clock.ms:
            _, work, outcome = self._jobs.pop(0)
            start = time.process_time()
            outcome.set_result(work())
            self.longest_extraction = max(self.longest_extraction, time.process_time() - start)

    def run_until(self, done, seconds=7200):
        deadline = self.clock.ms + 1000 * seconds
        while not done():
            assert self.clock.ms < deadline, "the condition never came true"
            before = self.clock.ms
            self.worker.step()
            if self.clock.ms == before:
                self.clock.sleep()

    def run_for(self, seconds):
        end = self.clock.ms + 1000 * seconds
        self.run_until(lambda: self.clock.ms >= end, seconds + 1)

    def emit(self, count):
        """Run until there are this many more pulses, and return them all."""
        wanted = len(self.pulses()) + count
        self.run_until(lambda: self.read(store.at_index, wanted))
        return self.pulses()

    def hours_of_pulses(self, hours):
        """Run for this long from the first pulse, and return the pulses of that time."""
        end = self.emit(1)[0].time_ms + hours * 3_600_000
        self.run_until(lambda: self.clock.ms >= end, 3600 * (hours + 1))
        return [pulse for pulse in self.pulses() if pulse.time_ms <= end]

    def read(self, query, *arguments, **options):
        with self.database.read() as connection:
            return query(connection, *arguments, **options)

    def pulses(self):
        return [stored.parsed() for stored in self.read(store.find, limit=10_000)]

    def stock(self):
        return self.read(Stock.read)

    def rounds(self, **conditions):
        return self.read(rounds.search, limit=10_000, **conditions)

    @cached_property
    def url(self):
        """Starts the API on loopback."""
        listener = self._stack.enter_context(listen(self.settings))
        server = ApiServer(self.settings, self.database)
        thread = threading.Thread(target=server.serve_on, args=[listener])
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        thread.start()
        self._stack.callback(thread.join)
        self._stack.callback(setattr, server, "should_exit", True)
        return url

    @cached_property
    def http(self):
        client = httpx.Client(base_url=self.url, timeout=60, trust_env=False)
        return self._stack.enter_context(client)

    def verify(self, **options):
        """The feed's report, as an auditor gets it over HTTP."""
        options = {"state": False} | options
        return verify_chain(self.url, **options).nist_feed

    def mirror(self, folder):
        return mirror_chain(self.url, folder, chain=self.chain_id).verified.nist_feed
