"""An old backup is restored. Nothing is signed until a mirror has brought the chain back."""

import shutil
from contextlib import closing

import pytest

from bellbeacon import audit_round
from bellbeacon_app.recovery.restore import restore_from
from bellbeacon_app.settings import Settings
from bellbeacon_app.signing.chain import store_pulse
from bellbeacon_app.signing.fork_guard import ForkGuard
from bellbeacon_app.signing.rotation import rotate_key
from bellbeacon_app.store import records, requests, used_trials
from bellbeacon_app.store.database import Database
from tests.support.chains import Operator
from tests.support.injection import Fault
from tests.support.restoring import Site
from tests.support.service import DEADLINE

pytestmark = pytest.mark.long


@pytest.fixture
def site(own_rig, request):
    return Site(own_rig, None if own_rig.on_sqlite else request.getfixturevalue("postgres"))


def test_an_old_backup_is_refused_until_it_has_caught_up(site):
    rig = site.rig
    queued_in_the_backup = [rig.submit(), rig.submit("private")]
    site.back_up()
    site.simulator()
    rig.settle()
    site.update_mirror()
    rotate_key(rig.chain)
    last = rig.outcome(rig.submit()).round
    rig.settle()
    stale = shutil.copytree(site.mirror, rig.folder / "stale")
    site.update_mirror()
    site.restore()

    site.assert_refused()
    assert rig.command("rotate-key")[0] == 1
    code, output = rig.command("catch-up", stale)
    assert code == 1 and "a mirror that has that pulse" in output
    site.assert_refused()
    site.catch_up()
    site.simulator()
    rig.assert_recovers()
    assert {rig.request(each).status for each in queued_in_the_backup} == {"done"}
    assert audit_round(rig.api().url, last, state=False).verdict == "passed"


def test_machines_that_signed_none_of_the_lost_pulses_refuse_too(site):
    rig = site.rig
    rig.worker().wait_for_event("holding the source")
    rig.worker(machine="standby").wait_for_event("standing by")
    site.simulator(machine="other").wait_for_event("holding the source")
    site.back_up()
    rotation = rotate_key(rig.chain)
    for machine in ("standby", "other"):
        guard = ForkGuard(rig.storage / machine / "fork-guard")
        rig.wait(lambda guard=guard: guard.last().index == rotation.index)
    site.restore()
    site.assert_refused(machine="standby")
    site.assert_refused(machine="other")


def test_a_recording_is_not_replayed_from_where_the_backup_left_it(site):
    rig = site.rig
    rig.worker()
    rig.assert_recovers()
    site.back_up()
    rig.assert_recovers()
    site.update_mirror()
    site.restore()
    site.catch_up()
    request = rig.submit()
    rig.worker()
    assert "exhausted" in rig.outcome(request).reason
    rig.settle()


def test_a_round_whose_record_was_lost_does_not_block_the_schedule(site):
    rig = site.rig
    scheduled = rig.submit(lane="schedule", requester="schedule")
    site.back_up()
    site.simulator(Fault("publish_commit", "after", "kill")).process.wait(DEADLINE)
    site.update_mirror()
    site.restore()
    site.catch_up()
    assert "lost" in rig.request(scheduled).reason
    site.simulator(period=1)
    rig.wait(lambda: [each for each in rig.read(requests.of_round, 2) if each.status == "done"])


def test_a_record_that_only_the_backup_has_is_kept(site):
    rig = site.rig
    request = rig.submit()
    site.simulator(Fault("publish_commit", "after", "kill")).process.wait(DEADLINE)
    site.back_up()
    site.simulator(record_storage=1)
    rig.wait(lambda: rig.read(records.stored_bytes) == 0)
    site.update_mirror()
    site.restore()
    site.catch_up()
    rig.check(settled=True)
    assert audit_round(rig.api().url, rig.request(request).round, state=False).verdict == "passed"


def test_certified_trials_from_the_mirror_count_as_used(tmp_path, database_url):
    operator = Operator()
    first = operator.round(source={"id": "lab", "kind": "hardware"})
    settings = Settings(data_dir=tmp_path / "data", database_url=database_url)
    with closing(Database(settings)) as database:
        database.migrate()
        with database.write() as connection:
            store_pulse(connection, operator.pulses[0])
        restore_from(str(operator.publish(tmp_path / "mirror")), database, settings)
        with database.write() as connection:
            assert used_trials.claim(connection, 2, first.record, len(first.cells)) == 1
