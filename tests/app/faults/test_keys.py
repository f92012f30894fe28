"""A rotation is interrupted, or a worker has the wrong key."""

import shutil
import signal

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from bellbeacon_app.signing.chain import key_history
from bellbeacon_app.signing.key_file import read_keys, write_keys
from bellbeacon_app.signing.rotation import prepare_rotation, rotate_key
from tests.support.injection import Fault
from tests.support.service import DEADLINE

STEPS = [
    (Fault("renaming", "before", "kill"), False),
    (Fault("writing keys", "after", "kill"), False),
    (Fault("rotate_key", "before", "kill"), False),
    (Fault("rotate_key", "after", "kill"), True),
    (Fault("renaming", "before", "kill", skip=1), True),
    (Fault("rotate_key", "before", "fail"), False),
    (Fault("rotate_key", "after", "fail"), True),
]


def current_key(rig):
    return rig.read(key_history).current_key


def test_an_interrupted_rotation_leaves_the_key_that_the_chain_names(rig):
    rig.worker()
    for fault, rotated in STEPS:
        before = current_key(rig)
        code, output = rig.command("rotate-key", fault=fault)
        assert code == (-signal.SIGKILL if fault.action == "kill" else 1), output
        assert (current_key(rig) != before) == rotated, fault
        rig.assert_recovers()

        rotate_key(rig.chain)
        assert list(read_keys(rig.key_file)) == [current_key(rig)]
        assert list(rig.storage.glob("*signing-key*")) == [rig.key_file], "a retired key is left"
    rig.assert_recovers()


@pytest.mark.parametrize("problem", ["holds a key that is not", "is missing"])
def test_a_worker_without_the_chains_key_stops_and_signs_nothing(rig, tmp_path, problem):
    if problem != "is missing":
        write_keys(tmp_path / "key.pem", [Ed25519PrivateKey.generate()])
    request = rig.submit()
    worker = rig.worker(machine="stranger", key_file=tmp_path / "key.pem")
    assert worker.process.wait(DEADLINE) == 1
    assert problem in worker.log() and current_key(rig) in worker.log()
    assert (tmp_path / "key.pem").exists() == (problem != "is missing")
    assert rig.request(request).status == "queued"
    rig.worker()
    rig.settle()


def test_a_standby_that_missed_the_next_key_says_so_before_it_is_needed(rig, tmp_path):
    holder = rig.worker()
    holder.wait_for_event("holding the source")
    stale = shutil.copy(rig.key_file, tmp_path / "stale.pem")
    prepare_rotation(rig.chain)
    prepared = shutil.copy(rig.key_file, tmp_path / "prepared.pem")
    forgotten, ready = (rig.worker(machine=key.stem, key_file=key) for key in (stale, prepared))
    for standby in (forgotten, ready):
        standby.wait_for_event("standing by")
    rotate_key(rig.chain)
    assert forgotten.process.wait(DEADLINE) == 1
    assert "holds a key that is not" in forgotten.log()
    holder.kill()
    rig.assert_recovers()
