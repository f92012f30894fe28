"""Stored pulses and records change on the disk."""

import gzip
import sqlite3
from contextlib import closing

import pytest
from sqlalchemy import delete, insert

from bellbeacon_app.recovery import integrity
from bellbeacon_app.signing.rotation import rotate_key
from bellbeacon_app.store import damage, pulses, records, rounds, schema
from bellbeacon_app.store.damage import Damage
from bellbeacon_app.store.database import Database
from bellbeacon_app.store.dialects import DATABASE_ERRORS, deleting_pulses
from tests.support.commands import run
from tests.support.damage import in_envelope, other_digit, rewrite, spoil_record
from tests.support.data import DATA
from tests.support.injection import Fault
from tests.support.restoring import Site
from tests.support.service import DEADLINE
from tests.support.stepped import stepped_beacon
from tests.support.symptoms import assert_shows, metric

REPAIR = "catch-up --repair MIRROR"

CHANGES = [
    in_envelope('"signature":"'),
    in_envelope('"previous":"'),
    in_envelope('{"hash":"'),
    lambda row: {"envelope": row["envelope"][:-1]},
    lambda row: {"hash": other_digit(row["hash"], 5)},
    lambda row: {"time_ms": row["time_ms"] + 1},
    lambda row: {"kind": "abort"},
    lambda row: None,
]


@pytest.mark.long
def test_every_change_of_every_pulse_is_found(tmp_path, monkeypatch):
    monkeypatch.setattr(records, "CHUNK_BYTES", 1000)
    monkeypatch.setattr(integrity, "_PAGE_PULSES", 2)
    with stepped_beacon(tmp_path) as beacon:
        database = beacon.database
        beacon.serve()
        for _ in range(2):
            rotate_key(beacon.chain)
        assert integrity.find_damage(database.read) == []
        for index in range(5):
            for change in CHANGES:
                row = rewrite(database, index, change)
                assert integrity.find_damage(database.read)[0] == Damage(index)
                with database.write() as connection, deleting_pulses(connection):
                    connection.execute(delete(schema.pulses).filter_by(index=index))
                    connection.execute(insert(schema.pulses), row)
        for part in ("trials", "pad"):
            spoil_record(database, 1, part)
            assert integrity.find_damage(database.read) == [Damage(2, 1)]
            spoil_record(database, 1, part)
        with database.write() as connection:
            records.remove(connection, 1)
        assert integrity.find_damage(database.read) == []


@pytest.fixture
def site(own_rig, request):
    site = Site(own_rig, None if own_rig.on_sqlite else request.getfixturevalue("postgres"))
    site.worker = site.simulator()
    for _ in range(2):
        own_rig.assert_recovers()
    site.update_mirror()
    return site


@pytest.mark.long
def test_a_running_worker_finds_damage_and_a_mirror_repairs_it(site):
    rig, api = site.rig, site.rig.api()
    rewrite(rig.database, 3, in_envelope('"randomness":"'))
    spoil_record(rig.database, 2, "trials")
    rig.wait(lambda: rig.read(damage.known) == [Damage(3), Damage(5, 2)])
    assert_shows(api.http, api.settings, "damaged", "pulse 3 is damaged")
    assert [metric(api.http, f'damaged{{kind="{k}"}}') for k in ("pulse", "record")] == [1, 1]
    assert rig.outcome(rig.submit()).status == "done"

    code, output = rig.command("catch-up", site.mirror)
    assert code == 1 and "pulse 3 is damaged" in output and REPAIR in output
    code, output = rig.command("catch-up", "--repair", site.mirror)
    assert code == 0, output
    rig.wait(lambda: api.http.get("/healthz").is_success)
    assert metric(api.http, "storage_checked_timestamp_seconds") > 0
    rig.assert_recovers()
    with pytest.raises(DATABASE_ERRORS, match="append-only"), rig.database.write() as connection:
        connection.execute(delete(schema.pulses))

    # A worker cannot start on a damaged head, and a mirror that ends earlier cannot mend it.
    site.worker.stop()
    head = rig.read(pulses.head).index
    rewrite(rig.database, head, in_envelope('"previous":"'))
    worker = site.simulator()
    assert worker.process.wait(DEADLINE) == 1 and REPAIR in worker.log()
    assert "Traceback" not in worker.log()
    waiting = api.request(wait=0)["id"]
    assert_shows(api.http, api.settings, "damaged", f"pulse {head} is damaged", waiting)
    code, output = rig.command("catch-up", "--repair", site.mirror)
    assert code == 1 and "ends too early" in output


@pytest.mark.long
@pytest.mark.parametrize("database_url", [None])
def test_bytes_that_change_in_the_file_fail_the_backup(site, tmp_path):
    rig = site.rig
    stored = rig.read(pulses.page, 0, 7)
    rig.disconnect()
    file, copy = tmp_path / "beacon.sqlite", tmp_path / "copy"
    with closing(sqlite3.connect(file)) as connection:
        connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    # A digit of a hash, which an index has too, and a byte that is no UTF-8.
    row = f"{stored[2].kind}{stored[2].hash}".encode()
    signature = stored[4].parsed().signature.encode()
    data = file.read_bytes().replace(row, other_digit(row.decode(), 9).encode())
    file.write_bytes(data.replace(signature, b"\xff" + signature[1:]))

    def back_up():
        return run("backup", copy, "--database-url", rig.url)

    refused = back_up()
    assert refused.exit_code == 1 and not copy.exists()
    for words in ("pulse 2 is damaged", "1 more", REPAIR, "copy.damaged"):
        assert words in refused.stderr
    assert (tmp_path / "copy.damaged").exists()
    code, output = rig.command("catch-up", "--repair", site.mirror)
    assert code == 0, output
    assert rig.read(pulses.page, 0, 7) == stored and back_up().exit_code == 0


@pytest.mark.long
@pytest.mark.parametrize("database_url", [None])
def test_another_chains_mirror_repairs_nothing_and_lost_trials_block_nothing(site, tmp_path):
    rig = site.rig
    with stepped_beacon(tmp_path / "other", until=None) as other:
        settings = other.settings
    with closing(Database(settings)) as database:
        rewrite(database, 0, in_envelope('"signature":"'))
    refused = run("catch-up", "--repair", site.mirror, "--data-dir", settings.data_dir)
    assert refused.exit_code == 1 and "not the mirror's" in refused.stderr

    rig.kill_all()
    request = rig.submit(lane="schedule", requester="schedule")
    site.simulator(Fault("publish_commit", "after", "kill")).process.wait(DEADLINE)
    spoil_record(rig.database, 3, "pad")
    api, _ = rig.api(), site.simulator(period=1)
    assert_shows(api.http, api.settings, "damaged", "the record of round 3", request)
    rig.wait(lambda: rig.read(rounds.latest_result).number > 3)
    assert rig.command("catch-up", "--repair", site.mirror)[0] == 0
    assert "can never finish" in rig.request(request).reason
    rig.wait(lambda: api.http.get("/healthz").is_success)


def test_the_check_goes_on_where_the_last_worker_stopped(tmp_path, monkeypatch):
    monkeypatch.setattr(integrity, "_PAGE_PULSES", 1)
    monkeypatch.setattr(integrity, "_SAVE_SECONDS", 0)
    monkeypatch.setattr(integrity, "_LEAST_SLICE_SECONDS", 0)
    with stepped_beacon(tmp_path, until=None) as beacon:
        for _ in range(2):
            rotate_key(beacon.chain)
        positions = []
        for _ in range(4):
            patrol = integrity.IntegrityScan(beacon.database)
            patrol.check_storage()
            with beacon.database.read() as connection:
                positions.append(damage.position(connection))
    assert positions == [1, 2, 3, 0]


def test_the_check_does_not_bring_back_damage_that_was_repaired_meanwhile(tmp_path, monkeypatch):
    monkeypatch.setattr(integrity, "_LEAST_SLICE_SECONDS", 0)
    monkeypatch.setattr(integrity, "_SHARE_OF_A_CORE", 1)
    with stepped_beacon(tmp_path) as beacon:
        beacon.serve()
        row = rewrite(beacon.database, 3, in_envelope('"randomness":"'))
        patrol = integrity.IntegrityScan(beacon.database)
        patrol.check_storage()  # It has read the pulses, and pauses before their record.
        rewrite(beacon.database, 3, lambda _: row)
        for _ in range(5):
            patrol.check_storage()
        with beacon.database.read() as connection:
            assert damage.finished_ms(connection) and damage.known(connection) == []


@pytest.mark.parametrize("release", ["release-1", "release-2"])
def test_an_earlier_releases_database_is_backed_up_as_it_is(tmp_path, release):
    dump = gzip.decompress((DATA / release / "sqlite/dump.sql.gz").read_bytes())
    with closing(sqlite3.connect(tmp_path / "beacon.sqlite")) as database:
        database.executescript(dump.decode())
    result = run("backup", tmp_path / "copy", "--data-dir", tmp_path)
    assert result.exit_code == 0, result.stderr
