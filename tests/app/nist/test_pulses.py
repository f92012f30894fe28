"""The pulses that the feed signs, across time, restarts and changes of key and source."""

import hashlib

import pytest
from sqlalchemy import delete, update
from sqlalchemy.exc import DBAPIError

from bellbeacon.format.nist.certificates import read_certificate
from bellbeacon_app.errors import SigningHeld
from bellbeacon_app.nist import keys
from bellbeacon_app.signing.key_file import write_secret
from bellbeacon_app.signing.rotation import rotate_key
from bellbeacon_app.store import feed as store
from bellbeacon_app.store import rounds
from bellbeacon_app.store.sources import Hold
from tests.app.nist.rig import URL, key_pem, milliseconds

pytestmark = pytest.mark.long


def sha512(hexadecimal):
    return hashlib.sha512(bytes.fromhex(hexadecimal)).hexdigest().upper()


def linked(pulse):
    """The indexes that its previous, hour, day, month and year links name."""
    return tuple(int(link.uri.rpartition("/")[2]) for link in pulse.list_values)


def subject(rig, pulse):
    return read_certificate(rig.read(store.certificate_pem, pulse.certificate_id).encode()).subject


def test_values_are_the_bits_of_successive_rounds(worker, database_url):
    with worker(database_url=database_url) as rig:
        pulses = rig.emit(10)
        first, second = (rig.read(rounds.pulses_of, each) for each in rig.rounds()[:2])
        report = rig.verify()
    assert pulses[0].uri == f"{URL}/beacon/2.0/chain/1/pulse/1"
    assert [(link.uri, link.value) for link in pulses[0].list_values] == [(None, "0" * 128)] * 5
    assert [pulse.status_code for pulse in pulses] == [1] + [0] * 9
    assert [pulse.time_ms - pulses[0].time_ms for pulse in pulses] == [*range(0, 600_000, 60_000)]
    values = [pulse.local_random_value for pulse in pulses]
    assert "".join(values[:8]).lower() == first["result"].body.randomness
    assert [pulse.precommitment_value for pulse in pulses[:-1]] == [*map(sha512, values[1:])]
    plans = [first["plan"].hash] * 8 + [second["plan"].hash] * 2
    assert [pulse.external.value for pulse in pulses] == [*map(sha512, plans)]
    assert {pulse.external.source_id for pulse in pulses} == {sha512(rig.chain_id)}
    assert (report.values_tied, report.values_waiting, report.certified) == (8, 2, False)


def test_links_across_hour_day_month_and_year(worker, clock):
    expected = {
        "2026-11-29T22:58": None,
        "2026-11-29T22:59": (1, 1, 1, 1, 1),
        "2026-11-29T23:00": (2, 1, 1, 1, 1),
        "2026-11-29T23:01": (3, 3, 1, 1, 1),
        "2026-11-29T23:59": (4, 3, 1, 1, 1),
        "2026-11-30T00:00": (5, 3, 1, 1, 1),
        "2026-11-30T00:01": (6, 6, 6, 1, 1),
        "2026-11-30T23:59": (7, 6, 6, 1, 1),
        "2026-12-01T00:00": (8, 8, 6, 1, 1),
        "2026-12-01T00:01": (9, 9, 9, 9, 1),
        "2026-12-31T23:59": (10, 9, 9, 9, 1),
        "2027-01-01T00:00": (11, 11, 11, 9, 1),
        "2027-01-01T00:01": (12, 12, 12, 12, 12),
        # The same hour, day and month of another year are other periods.
        "2028-01-01T00:02": (13, 12, 12, 12, 12),
        "2028-01-01T00:03": (14, 14, 14, 14, 14),
    }
    clock.jump_to("2026-11-29T22:56:00")
    clock.step = 1
    with worker(calibration_age=1e9) as rig:
        rig.run_until(lambda: rig.stock().ready)
        for minute in expected:
            clock.jump_to(f"{minute}:00")
            rig.do_chores()
            rig.worker.step()
            rig.do_chores()
        pulses, report = rig.pulses(), rig.verify()
    assert [pulse.time_stamp[:16] for pulse in pulses] == list(expected)
    assert [linked(pulse) for pulse in pulses[1:]] == list(expected.values())[1:]
    for pulse in pulses[1:]:
        named = [pulses[index - 1].output_value for index in linked(pulse)]
        assert [link.value for link in pulse.list_values] == named
    assert [pulse.pulse_index for pulse in pulses if pulse.status_code == 2] == [5, 8, 11, 14]
    assert (report.gaps, report.precommitments_broken) == (4, 0)


def test_with_no_values_in_hand_there_is_a_gap(worker, clock):
    with worker() as rig:
        rig.emit(1)
        for _ in range(24):  # The chores go on, but the source runs no round.
            clock.sleep()
        # The eighth value has to wait for a ninth to precommit to.
        assert len(rig.pulses()) == 7
        assert rig.rounds()[0].status == "committed"
        *_, before, resumed, after = rig.emit(2)
    assert (resumed.pulse_index, resumed.status_code, after.status_code) == (8, 2, 0)
    assert resumed.time_ms - before.time_ms > 5 * 60_000
    assert before.precommitment_value == sha512(resumed.local_random_value)


@pytest.mark.parametrize(("count", "pause", "status"), [(3, 0, 0), (8, 600, 2)])
def test_the_precommitment_holds_across_a_restart(worker, clock, count, pause, status):
    with worker() as rig:
        last = rig.emit(count)[-1]
    clock.ms += 1000 * pause
    with worker() as rig:
        following = rig.emit(1)[-1]
    assert (following.pulse_index, following.status_code) == (count + 1, status)
    assert last.precommitment_value == sha512(following.local_random_value)


def test_each_new_key_brings_a_new_certificate_and_loses_no_value(worker):
    with worker() as rig:
        rig.emit(2)
        rotate_key(rig.chain)
        rig.emit(2)
        write_secret(rig.settings.key_path.with_name(keys.KEY_FILE), key_pem(1))
        pulses, report = rig.emit(5), rig.verify()
    assert [pulse.status_code for pulse in pulses] == [1, 0, 4, 0, 4, 0, 0, 0, 0]
    assert (len(report.certificates), report.precommitments_kept, report.values_tied) == (3, 8, 8)


def test_the_certificate_follows_the_kind_of_each_value(worker):
    with worker() as rig:
        rig.emit(2)
    with worker(kind="hardware") as rig:
        pulses = rig.emit(15)
        subjects = [subject(rig, pulse) for pulse in pulses]
        headers = [rig.http.get(f"/beacon/2.0/chain/1/pulse/{n}").headers for n in (8, 9)]
        report = rig.verify()
    assert all("NOT CERTIFIED" in each and "simulator" in each for each in subjects[:8])
    assert set(subjects[8:]) == {"CN=Values from a hardware Bell test,O=bellbeacon"}
    assert [pulse.status_code for pulse in pulses[7:10]] == [0, 4, 0]
    said = [(each["bellbeacon-round"], each["bellbeacon-certified"]) for each in headers]
    assert said == [("1", "false"), ("2", "true")]
    assert not report.certified
    assert "8 of 17 feed values came from a simulator" in report.warnings[0]


def test_a_changed_period_and_url_continue_the_chain(worker):
    with worker() as rig:
        rig.emit(2)
    with worker(nist_period=30, public_url="http://other.example.org/beacon/2.0/") as rig:
        last, report = rig.emit(2)[-1], rig.verify()
    assert (last.period, last.uri) == (
        30_000,
        "http://other.example.org/beacon/2.0/chain/1/pulse/4",
    )
    assert (report.gaps, report.precommitments_kept) == (0, 3)


def test_a_clock_that_steps_back_repeats_nothing(worker, clock):
    with worker() as rig:
        last = rig.emit(3)[-1]
        clock.ms = milliseconds("2026-03-10T07:58:00")
        following = rig.emit(1)[-1]
    assert (following.time_ms - last.time_ms, following.status_code) == (60_000, 0)


def test_the_database_refuses_to_change_what_was_signed(worker, database_url):
    with worker(database_url=database_url) as rig:
        rig.emit(1)
        changes = [update(store.pulses).values(slot=5), update(store.certificates).values(pem="")]
        for change in (*changes, delete(store.pulses), delete(store.certificates)):
            with pytest.raises(DBAPIError, match="append-only"), rig.database.write() as connection:
                connection.execute(change)


def test_a_hold_stops_the_feed_and_the_chain_at_the_moment_of_signing(worker):
    """The worker's own look at the hold does not cover its other threads, nor a command."""
    with worker() as rig:
        signed = rig.emit(1)
        rig.chain.find_hold = lambda _: Hold(code="log_disputed", reason="so it is")
        for sign in (lambda: rotate_key(rig.chain), lambda: rig.emit(1)):
            with pytest.raises(SigningHeld, match="so it is"):
                sign()
        assert rig.pulses() == signed
