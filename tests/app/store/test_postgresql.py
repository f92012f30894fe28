"""PostgreSQL as operators have it: other encodings, settings, URLs and neighbours."""

from contextlib import closing, contextmanager

import psycopg
import pytest

from bellbeacon_app.errors import SetupError
from bellbeacon_app.settings import Settings
from bellbeacon_app.store.database import Database
from tests.support.postgres import free_port
from tests.support.stepped import stepped_beacon

LABEL = "Łódź €"


def encoded(postgres, encoding):
    return postgres.new_database(f"ENCODING '{encoding}' LOCALE 'C' TEMPLATE template0")


def name_of(url):
    return url.rpartition("/")[2]


def migrate(url):
    with closing(Database(Settings(database_url=url))) as database:
        database.migrate()


@contextmanager
def session(url):
    with closing(Database(Settings(database_url=url))) as database, database.read() as connection:
        yield connection.connection.driver_connection


@pytest.mark.parametrize("encoding", ["SQL_ASCII", "UTF8"])
def test_any_label_is_kept(tmp_path, postgres, encoding, monkeypatch):
    url = encoded(postgres, encoding)
    monkeypatch.setenv("PGCLIENTENCODING", "LATIN1")
    with stepped_beacon(tmp_path, database_url=url, name=LABEL) as beacon:
        answer = beacon.serve(label=LABEL)
        assert (answer["status"], answer["label"]) == ("done", LABEL)
        assert beacon.http.get("/v1/info").json()["name"] == LABEL


def test_a_narrow_encoding_is_refused_with_a_way_out_that_works(postgres):
    narrow = encoded(postgres, "LATIN1")
    with pytest.raises(SetupError, match="encoding is LATIN1") as refusal:
        migrate(narrow)
    command = str(refusal.value).split("`")[1].split()
    postgres.run(*command, f"--maintenance-db={postgres.url('postgres')}", "wide")
    migrate(postgres.url("wide"))


@pytest.mark.parametrize("given", ["off", "local", "remote_write", "on", "remote_apply"])
def test_a_commit_waits_for_every_disk_whatever_the_server_says(postgres, given):
    url = postgres.new_database()
    postgres.ask(f"ALTER DATABASE {name_of(url)} SET synchronous_commit = {given}")
    with session(url) as connection:
        (used,) = connection.execute("SHOW synchronous_commit").fetchone()
    assert used == (given if given == "remote_apply" else "on")


@pytest.mark.parametrize(
    "shape",
    [
        "postgresql://beacon@127.0.0.1:{dead},127.0.0.1:{port}/postgres",
        "postgres://beacon:p%40ss,word@127.0.0.1:{dead},127.0.0.1:{port}/postgres",
        "postgresql:///postgres?user=beacon&host=127.0.0.1,127.0.0.1&port={dead},{port}",
        "postgresql+psycopg://beacon@/postgres?host=127.0.0.1:{dead}&host=127.0.0.1:{port}",
    ],
)
def test_a_list_of_hosts_leads_to_the_one_that_can_write(postgres, shape):
    with session(shape.format(dead=free_port(), port=postgres.port)) as connection:
        assert connection.info.port == postgres.port
        assert connection.info.get_parameters()["target_session_attrs"] == "read-write"


@pytest.mark.parametrize(
    "shape",
    [
        "postgresql://beacon:50%,a/b@127.0.0.1:{port}/postgres",
        "postgresql://beacon@/postgres?host={folder}&port={port}",
    ],
)
def test_one_host_may_be_written_as_before(postgres, shape):
    with session(shape.format(port=postgres.port, folder=postgres.folder)) as connection:
        assert connection.info.dbname == "postgres"


def test_the_urls_options_win_over_ours(postgres, monkeypatch):
    def options(query=""):
        with session(postgres.url("postgres") + query) as connection:
            found = connection.info.get_parameters()
        return found["connect_timeout"], found["keepalives_idle"]

    assert options() == ("5", "5")
    assert options("?connect_timeout=42&keepalives_idle=43") == ("42", "43")
    monkeypatch.setenv("PGCONNECT_TIMEOUT", "44")
    with session(postgres.url("postgres")) as connection:
        assert {each.keyword: each.val for each in connection.pgconn.info}[
            b"connect_timeout"
        ] == b"44"


@pytest.mark.parametrize(
    "url",
    ["postgresql://a:secret@h:port/b", "postgresql://a:secret%@h:1,[h/b", "mysql://a:secret@h/b"],
)
def test_a_bad_url_is_refused_without_its_password(url):
    with pytest.raises(SetupError, match="database-url must") as refusal:
        Database(Settings(database_url=url))
    assert "secret" not in str(refusal.value)


@pytest.mark.parametrize("revision", ["ae1027a6acf", "0001", "0002"])
def test_another_applications_database_is_left_alone_and_a_schema_serves(postgres, revision):
    url = postgres.new_database()
    postgres.ask(f"CREATE TABLE alembic_version AS SELECT '{revision}' version_num", name_of(url))
    with pytest.raises(SetupError, match="another application") as refusal:
        migrate(url)
    postgres.ask("CREATE SCHEMA beacon_own", name_of(url))
    advice = str(refusal.value).rpartition(": ")[2].replace("USER", "beacon")
    postgres.ask(advice.replace("NAME", name_of(url)).replace("SCHEMA", "beacon_own"))
    for _ in range(2):
        migrate(url)
    with psycopg.connect(url) as theirs:
        tables = theirs.execute("SELECT tablename FROM pg_tables WHERE schemaname = 'public'")
        assert tables.fetchall() == [("alembic_version",)]
        assert theirs.execute("TABLE public.alembic_version").fetchall() == [(revision,)]
