"""What the background check of stored pulses and records costs a worker and its database."""

import hashlib
import tempfile
import time
from pathlib import Path

import psutil

from bellbeacon.format.bodies import Commit, Plan
from bellbeacon_app.recovery.integrity import IntegrityScan, find_damage
from bellbeacon_app.signing.chain import Chain
from bellbeacon_app.store import damage, records, rounds
from benchmarks.harness import Figure
from tests.support.postgres import Postgres
from tests.support.stepped import stepped_beacon

TITLE = "The check of stored pulses and records"

SECONDS = 20
ROUNDS = 1000
_WITH_RECORDS = 20
_RECORD = bytes(range(256)) * 48_000
"""As large as a standard round's, on the paper's source."""
_TICK_SECONDS = 0.25


def _fill(chain: Chain) -> None:
    """Copies of round 1's plan and a commit, with a record for one round in so many."""
    with chain.database.read() as connection:
        plan = rounds.pulses_of(connection, rounds.get(connection, 1))["plan"].body_as(Plan)
        pad = records.whole(connection, 1, "pad")
    trials_hash = hashlib.sha256(_RECORD).hexdigest()
    with chain.extend() as end:
        for number in range(2, ROUNDS + 2):
            rounds.add(end.connection, end.append(plan.model_copy(update={"round": number})))
            end.append(Commit(round=number, trials_hash=trials_hash, drand_round=None))
            if number % (ROUNDS // _WITH_RECORDS) == 0:
                records.put(end.connection, number, _RECORD, pad)


def _server_seconds(postgres: Postgres | None) -> float:
    """Of the server's processes that answer clients."""
    if postgres is None:
        return 0.0
    query = "SELECT pid FROM pg_stat_activity WHERE datname LIKE 'beacon%' AND usename IS NOT NULL"
    return sum(sum(psutil.Process(pid).cpu_times()[:2]) for (pid,) in postgres.ask(query))


def _figures(name: str, postgres: Postgres | None) -> list[Figure]:
    url = postgres.new_database() if postgres else None
    with (
        tempfile.TemporaryDirectory() as folder,
        stepped_beacon(Path(folder), database_url=url) as beacon,
    ):
        beacon.serve()
        _fill(beacon.chain)
        beacon.http.app.state.service.chain_watcher.closing = True
        started = time.thread_time()
        assert find_damage(beacon.database.read) == []
        whole = time.thread_time() - started

        patrol, server = IntegrityScan(beacon.database), _server_seconds(postgres)
        started, own = time.monotonic(), time.thread_time()
        while time.monotonic() < started + SECONDS:
            patrol.check_storage()
            time.sleep(_TICK_SECONDS)
        own, elapsed = time.thread_time() - own, time.monotonic() - started
        used = own + _server_seconds(postgres) - server
        with beacon.database.read() as connection:
            assert damage.finished_ms(connection) is None, "the check must not have rested"
    size = f"{2 * ROUNDS:,} pulses and {_WITH_RECORDS * len(_RECORD) / 1e6:.0f} MB of records"
    return [
        Figure(
            f"In the background, {name}",
            100 * used / elapsed,
            "% of a core",
            f"CPU time of the check and of the database, over {SECONDS} s in the middle of a pass",
            at_least=0.05,
            at_most=2,
        ),
        Figure(f"All at once, {name}", whole, "CPU-s", f"{size}, as `catch-up` checks them"),
    ]


def run() -> list[Figure]:
    postgres = Postgres()
    try:
        return [*_figures("SQLite", None), *_figures("PostgreSQL", postgres)]
    finally:
        postgres.close()
