"""The log under kills, failed writes, bad witnesses and a restore, with real workers."""

import shutil
import signal
import threading
from contextlib import closing

import pytest

from bellbeacon_app.signing.rotation import rotate_key
from bellbeacon_app.store import log as log_store
from bellbeacon_app.store import pulses
from tests.support.checker import Violation
from tests.support.injection import Fault
from tests.support.rig import Rig
from tests.support.service import DEADLINE
from tests.support.witness import MemoryLog

pytestmark = pytest.mark.long

WRITES = [
    (step, moment)
    for step in ("LogSigner.advance", "Cosigners.step")
    for moment in ("before", "after")
]
KILLS = [*WRITES, ("signing a checkpoint", "after"), ("asking a witness", "after")]


@pytest.fixture(scope="module")
def _long_rig(tmp_path_factory, new_database_url):
    folder = tmp_path_factory.mktemp("rig")
    with closing(Rig(folder, new_database_url(), witnessed=True)) as rig:
        yield rig


@pytest.fixture
def own_rig(tmp_path, database_url):
    with closing(Rig(tmp_path, database_url, witnessed=True)) as rig:
        yield rig


def witness_states(rig):
    return rig.read(log_store.witnesses)


@pytest.mark.parametrize(("step", "moment"), KILLS)
def test_a_kill(rig, step, moment):
    rotate_key(rig.chain)
    worker = rig.worker(Fault(step, moment, "kill"))
    assert worker.process.wait(DEADLINE) == -signal.SIGKILL, worker.log()
    rig.check()
    rotate_key(rig.chain)
    rig.worker(machine="standby")
    rig.settle()


@pytest.mark.parametrize(("step", "moment"), WRITES)
def test_a_failed_write(rig, step, moment):
    rotate_key(rig.chain)
    rig.worker(Fault(step, moment, "fail")).wait_for_fault()
    rig.settle()


def test_a_pulse_that_is_signed_and_never_stored_stays_out_of_the_log(rig):
    rig.worker().wait_for_event("maintaining the log")
    code, _ = rig.command("rotate-key", fault=Fault("rotate_key", "before", "kill"))
    assert code == -signal.SIGKILL
    rotate_key(rig.chain)
    rig.settle()


def test_no_round_waits_for_a_dead_slow_or_lying_witness(own_rig):
    rig, released = own_rig, threading.Event()
    dead, slow, lying = rig.witnesses
    dead.__exit__(None, None, None)
    slow.answer = lambda body: released.wait(DEADLINE) and slow.add_checkpoint(body)
    lying.answer = lambda _: (200, lying.sign(MemoryLog([b"other"]).checkpoint()).line.encode())
    # One exchange is held as well, so the rounds cannot have outwaited a time limit.
    worker = rig.worker(Fault("asking a witness", "after", "hold"))
    worker.wait_for_fault()
    for _ in range(3):
        assert rig.outcome(rig.submit("private")).status == "done"
    head = rig.read(pulses.head).index
    rig.wait(lambda: rig.read(log_store.signed_size) > head)
    assert rig.read(log_store.quorum_size) == 0
    worker.process.send_signal(signal.SIGUSR1)
    released.set()
    lying.answer = None
    rig.settle()


def test_a_worker_without_the_secret_runs_rounds_and_one_with_it_keeps_the_log(own_rig):
    rig = own_rig
    rig.worker().wait_for_event("maintaining the log")
    rig.kill_all()
    elsewhere = rig.storage / "elsewhere" / "signing-key.pem"
    elsewhere.parent.mkdir()
    shutil.copy(rig.key_file, elsewhere)
    keyless = rig.worker(machine="keyless", key_file=elsewhere)
    assert "log-secret is missing" in keyless.wait_for_event("not maintaining the log")["reason"]
    assert rig.outcome(rig.submit("private")).status == "done"
    assert rig.read(log_store.signed_size) == 1 and not elsewhere.with_name("log-secret").exists()
    first = rig.worker()
    first.wait_for_event("maintaining the log")
    rig.worker(machine="standby").wait_for_event("standing by")
    rig.settle()
    first.kill()
    rotate_key(rig.chain)
    rig.settle()


def test_the_checker_notices_a_second_root_and_a_size_beyond_the_chain(rig):
    size = rig.read(pulses.head).index + 1
    for claim, kind in ((size, "two roots"), (size + 1, "unstored pulse")):
        rig.checker.log.signed.add((claim, bytes(32)))
        with pytest.raises(Violation, match=kind):
            rig.check()
        rig.checker.log.signed.remove((claim, bytes(32)))
