"""Debian's PgBouncer between the beacon and PostgreSQL."""

import os
import re
import socket
import subprocess
from contextlib import ExitStack, closing, contextmanager

import psycopg
import pytest

from bellbeacon_app.settings import Settings
from bellbeacon_app.store.database import Database
from bellbeacon_app.store.dialects import try_process_lock
from tests.support.data import ROOT
from tests.support.forked import ForkedService
from tests.support.postgres import free_port
from tests.support.programs import program
from tests.support.service import DEADLINE, wait_until

pytestmark = pytest.mark.long


@contextmanager
def pooled(postgres, options):
    name, port = postgres.new_database().rpartition("/")[2], free_port()
    postgres.ask(f"ALTER DATABASE {name} SET synchronous_commit = off")
    config = postgres.folder / f"{name}.ini"
    config.write_text(
        f"[databases]\n{name} = host=127.0.0.1 port={postgres.port} user=beacon\n[pgbouncer]\n"
        f"listen_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\nauth_type = any\n"
        f"{options}\n"
    )
    user = "nobody" if os.geteuid() == 0 else None
    with subprocess.Popen([program("pgbouncer"), "-q", config], user=user) as process:

        def listening():
            assert process.poll() is None, "pgbouncer exited"
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        try:
            wait_until(listening, "pgbouncer")
            yield f"postgresql://beacon@127.0.0.1:{port}/{name}"
        finally:
            process.kill()


@pytest.mark.parametrize(("round_robin", "idle"), [(0, 0), (0, 3), (1, 2), (1, 3)])
def test_transaction_mode_stops_the_start(tmp_path, postgres, round_robin, idle):
    with pooled(postgres, f"pool_mode = transaction\nserver_round_robin = {round_robin}") as url:
        with ExitStack() as others:
            for _ in range(idle):
                others.enter_context(psycopg.connect(url)).execute("SELECT 1")
        service = ForkedService(tmp_path, role="engine", database_url=url).launch()
        try:
            assert service.process.wait(DEADLINE) == 1
        finally:
            service.kill()
    assert "pool_mode = session" in service.log() and "Traceback" not in service.log()


def test_session_mode_keeps_locks_and_durability_and_serves(tmp_path, postgres):
    with pooled(postgres, "pool_mode = session") as url:
        with closing(Database(Settings(database_url=url))) as database:
            with database.write() as connection:
                assert connection.exec_driver_sql("SHOW synchronous_commit").scalar() == "on"
            with closing(try_process_lock(database.engine, "a", DEADLINE)):
                assert try_process_lock(database.engine, "a", DEADLINE) is None
            wait_until(lambda: try_process_lock(database.engine, "a", DEADLINE)).close()
        with (
            ForkedService(tmp_path, role="engine", database_url=url),
            ForkedService(tmp_path, role="api", database_url=url) as api,
        ):
            assert api.request()["status"] == "done"


def test_a_schema_is_chosen_by_the_role_as_the_manual_says(tmp_path, postgres):
    manual = (ROOT / "docs/guides/operate-a-beacon.md").read_text()
    statement = re.search(r"ALTER ROLE [^`;]+", manual)[0]
    with pooled(postgres, "pool_mode = session") as url:
        name = url.rpartition("/")[2]
        for word, value in {"USER": "beacon", "NAME": name, "SCHEMA": "own"}.items():
            statement = statement.replace(word, value)
        postgres.run("psql", "-c", "CREATE SCHEMA own", "-c", statement, postgres.url(name))
        with closing(Database(Settings(database_url=url))) as database:
            database.migrate()
            with database.read() as connection:
                assert connection.exec_driver_sql("SELECT count(*) FROM own.pulses").scalar() == 0
