"""The database refuses to change a pulse, and the checker notices each kind of damage."""

import sqlite3
from contextlib import closing

import pytest
from sqlalchemy.exc import DBAPIError

from bellbeacon_app.settings import Settings
from bellbeacon_app.signing.chain import Chain
from bellbeacon_app.signing.rotation import rotate_key
from bellbeacon_app.store.database import Database
from tests.support.checker import Checker, Violation
from tests.support.rig import Rig


def execute(database, *statements):
    with database.write() as connection:
        for statement in statements:
            connection.exec_driver_sql(statement)


def test_the_database_refuses_to_update_or_delete_a_pulse(own_rig):
    own_rig.check()
    statements = ["UPDATE pulses SET envelope = ''", "DELETE FROM pulses"]
    if own_rig.on_sqlite:
        statements += [
            "REPLACE INTO pulses VALUES (0, 0, 'plan', 'other', '')",
            "REPLACE INTO pulses SELECT 1, 0, 'plan', hash, '' FROM pulses",
        ]
    else:
        statements += [
            "TRUNCATE pulses",
            "INSERT INTO pulses SELECT * FROM pulses ON CONFLICT (hash) DO UPDATE SET kind = ''",
        ]
    for statement in statements:
        with pytest.raises(DBAPIError, match="pulses are append-only"):
            execute(own_rig.database, statement)
    own_rig.check()


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    """Two public rounds, which are pulses 1 to 6."""
    with closing(Rig(tmp_path_factory.mktemp("sound"), None)) as rig:
        rig.worker()
        rig.assert_recovers()
        rig.assert_recovers()
        rig.kill_all()
        yield rig


@pytest.fixture
def unguarded(sound, tmp_path):
    """A copy of that database without its triggers."""
    with closing(sqlite3.connect(sound.storage / "beacon.sqlite")) as connection:
        connection.execute("VACUUM INTO ?", [str(tmp_path / "beacon.sqlite")])
    with closing(Database(Settings(data_dir=tmp_path))) as database:
        execute(database, "DROP TRIGGER pulses_no_update", "DROP TRIGGER pulses_no_delete")
        yield database


def finding(checker, database, reads=()):
    with pytest.raises(Violation) as caught:
        checker.check(database, reads)
    return caught.value.kind


@pytest.mark.parametrize(
    ("damage", "kind"),
    [
        ('DELETE FROM pulses WHERE "index" = 3', "gap"),
        ('DELETE FROM pulses WHERE "index" > 3', "gap"),
        ("UPDATE pulses SET envelope = replace(envelope, 'bench', 'other')", "changed pulse"),
        ("UPDATE pulses SET hash = 'other' WHERE \"index\" = 2", "changed pulse"),
        ("UPDATE rounds SET status = 'running' WHERE number = 1", "wrong index"),
        ("UPDATE totals SET value = value + 1", "wrong index"),
        ("DELETE FROM requests WHERE round = 1", "lost request"),
        ("UPDATE requests SET status = 'running' WHERE round = 1", "lost request"),
        ("DELETE FROM record_chunks WHERE round = 2 AND part = 'pad'", "lost record"),
        ("UPDATE record_chunks SET data = zeroblob(length(data))", "lost record"),
    ],
)
def test_damage_is_found(sound, unguarded, damage, kind):
    sound.checker.check(unguarded)
    execute(unguarded, damage)
    assert finding(sound.checker, unguarded) == kind


def test_a_request_that_was_accepted_and_never_stored_is_found(sound, unguarded):
    checker = Checker()
    checker.accepted = {"0" * 32}
    assert finding(checker, unguarded) == "lost request"


def test_a_validly_signed_fork_is_found(sound, unguarded, tmp_path):
    execute(unguarded, 'DELETE FROM pulses WHERE "index" = 6')
    key_file = tmp_path / "signing-key.pem"
    key_file.touch(0o600)
    key_file.write_bytes(sound.key_file.read_bytes())
    rotate_key(Chain(unguarded, Settings(data_dir=tmp_path)))
    assert finding(sound.checker, unguarded) == "fork"


@pytest.fixture
def rig_after_a_round(tmp_path):
    with closing(Rig(tmp_path, None)) as rig:
        rig.worker()
        rig.assert_recovers()
        rig.kill_all()
        yield rig


@pytest.mark.parametrize("visibility", ["public", "private"])
def test_trials_that_are_used_twice_are_found(rig_after_a_round, visibility):
    rig = rig_after_a_round
    execute(rig.database, "UPDATE replay_positions SET used = 100000")
    rig.worker()
    rig.outcome(rig.submit(visibility))
    with pytest.raises(Violation, match="trial used twice"):
        # Published records show it on their own; a private round needs the log of reads.
        rig.checker.check(rig.database) if visibility == "public" else rig.check()


def test_a_request_that_is_tried_twice_is_found(rig_after_a_round):
    rig = rig_after_a_round
    execute(rig.database, "UPDATE requests SET status = 'queued'")
    rig.worker()
    with pytest.raises(Violation, match="request tried twice"):
        rig.settle()
