"""`bellbeacon record`, on a fake backend and against a stand-in for IBM's service.

Qiskit is imported only inside the tests, so that collecting them stays cheap.
"""

import json
import random
import socket
import subprocess
import sys

import numpy as np
import pytest
from typer.testing import CliRunner

from bellbeacon import audit_round
from bellbeacon_app.cli import record as command
from bellbeacon_app.cli.main import cli
from bellbeacon_hw.files.recording import read_recording
from bellbeacon_hw.processor import recorder
from bellbeacon_hw.processor.layout import choose_pairs
from bellbeacon_hw.spec import open_source
from tests.support.commands import report, run
from tests.support.lab import MemoryLedger, cells_of


@pytest.fixture(autouse=True)
def ibm(monkeypatch):
    """No test here can load an account, look up a host or open a connection."""
    from bellbeacon_hw.processor import ibm

    def forbidden(*_, **__):
        pytest.fail("a test tried to use an account or the network")

    monkeypatch.setattr(ibm, "QiskitRuntimeService", forbidden)
    monkeypatch.setattr(socket, "getaddrinfo", forbidden)
    monkeypatch.setattr(socket.socket, "connect", forbidden)
    monkeypatch.setattr(ibm, "_POLL_SECONDS", 0.1)
    return ibm


@pytest.fixture
def service(ibm, monkeypatch):
    from tests.support.ibm_service import StandInService

    service = StandInService()
    monkeypatch.setattr(ibm, "QiskitRuntimeService", lambda: service)
    monkeypatch.setattr(recorder, "SHOTS_PER_JOB", 200)
    return service


@pytest.fixture
def out(tmp_path):
    return tmp_path / "run.csv"


def record(out, *options, trials=999, backend="ibm_standin", answer=""):
    arguments = ["record", backend, "--trials", str(trials), "--out", str(out), *options]
    return CliRunner().invoke(cli, arguments, input=answer, catch_exceptions=False)


def by_qubit(path):
    """The file's settings and outcomes, each by shot and qubit, for two pairs."""
    cells = cells_of(read_recording(path)).reshape(-1, 2, 1)
    return [(cells >> np.array(shifts) & 1).reshape(-1, 4) for shifts in ([3, 2], [1, 0])]


def angles_of(settings):
    return np.pi * np.where(settings, [1 / 2, 1 / 4] * 2, [0, -1 / 4] * 2)


def assert_holds(out, service, *job_ids):
    jobs = [service.submitted[job_id] for job_id in job_ids]
    settings, outcomes = by_qubit(out)
    assert (angles_of(settings) == np.concatenate([job.angles for job in jobs])).all()
    assert (outcomes == np.concatenate([job.outcomes for job in jobs])).all()
    assert f"# Jobs: {' '.join(job_ids)}\n" in out.read_text()
    assert list(out.parent.iterdir()) == [out]


def test_a_fake_backend_gives_audited_bits_that_say_they_are_simulated(ibm, monkeypatch, out):
    submitted, real_run = [], ibm.Sampler.run

    def watched(sampler, pubs, shots):
        submitted.append(pubs[0][1])
        sampler.options.simulator.seed_simulator = len(submitted)
        return real_run(sampler, pubs, shots=shots)

    monkeypatch.setattr(ibm.Sampler, "run", watched)
    monkeypatch.setattr(recorder.secrets, "token_bytes", random.Random(1).randbytes)
    done = report("record", "fake_manila", "--trials", 6000, "--out", out)
    assert (done["simulated"], done["pairs"], len(done["jobs"])) == (True, ["q0-q1", "q3-q4"], 3)
    assert (angles_of(by_qubit(out)[0]) == np.concatenate(submitted)).all()
    assert out.stat().st_mode & 0o077 == 0

    options = "--bits 8 --error 0.001 --distance trace --calibration-trials 2000"
    folder = out.parent / "bits"
    answer = report("replay", out, "--out", folder, *options.split())
    found = answer["recording"]
    assert (found["chsh"] > 2.35, found["chsh_variant"]) == (True, "E00 + E01 + E10 - E11")
    assert found["processor"]["backend"] == "fake_manila"
    assert (answer["simulated"], answer["certified"]) == (True, False)
    audit = audit_round(folder, 1, state=False)
    assert (audit.verdict, audit.source_kind) == ("passed", "simulator")
    assert audit.randomness == answer["randomness"]
    page = (folder / "report.html").read_text()
    assert "simulated trials" in page and "not secret from the provider" in page
    assert "spacelike" not in page
    assert folder.stat().st_mode & 0o077 == 0

    out.write_text(out.read_text().partition("\n")[2])
    source = open_source(f"replay:{out}", ledger=MemoryLedger(), assume_fair_settings=True)
    assert source.read(10, 0).kind == "simulator"
    assert report("plan", out, "--method", "pef")["simulated"]


def test_an_interrupted_recording_resumes_the_same_job(service, out):
    service.next_states = [[], ["Queued", "Queued", KeyboardInterrupt(), "Running", "Running"]]
    first = record(out, answer="y\n")
    assert "q0-q1 q3-q4" in first.stderr and "500 shots in 3 jobs" in first.stderr
    assert "about 6 s" in first.stderr and "Job 2 of 3 (job2): queued" in first.stderr
    assert (first.exit_code, "same command again" in first.stderr) == (130, True)
    assert not out.exists()
    assert "unfinished recording" in record(out, "--yes", trials=1000).stderr

    second = record(out, "--json", answer="y\n")
    assert "Job 2 of 3 (job2): running" in second.stderr and "100 shots in 1 job" in second.stderr
    assert json.loads(second.stdout.lstrip(" y\n"))["trials"] == 1000
    assert list(service.submitted) == ["job1", "job2", "job3"]
    assert_holds(out, service, "job1", "job2", "job3")
    assert not report("inspect", out)["simulated"]
    source = open_source(f"replay:{out}", ledger=MemoryLedger(), assume_fair_settings=True)
    assert source.read(10, 0).kind == "replay"


def test_each_shot_has_its_own_binding_and_no_setting_comes_before_the_barrier(service, out):
    assert record(out, "--yes", trials=100).exit_code == 0
    [job] = service.submitted.values()
    [item] = job.program.items
    assert (job.program.shots, job.angles.shape) == (1, (50, 4))
    assert job.options["max_execution_time"] == 60
    used = job.passthrough["post_processor"]
    assert (used["twirling"], used["options"]["dynamical_decoupling"]["enable"]) == (False, False)
    steps = list(item.circuit)
    barrier = [step.name for step in steps].index("barrier")
    assert not any(step.is_parameterized() for step in steps[:barrier])
    assert all(len(step.qubits) == 1 for step in steps[barrier + 1 :])

    def qubit(step):
        return item.circuit.find_bit(step.qubits[0]).index

    rotated = {
        angle: qubit(step)
        for step in steps
        if step.is_parameterized()
        for angle in step.params[0].parameters
    }
    measured = {step.clbits[0]: qubit(step) for step in steps if step.name == "measure"}
    assert [rotated[angle] for angle in item.circuit.parameters] == [0, 1, 3, 4]
    assert [measured[bit] for bit in item.circuit.clbits] == [0, 1, 3, 4]

    # The result as IBM's site offers it for download is recognised, and sent to the CSV.
    download = out.with_suffix(".json")
    job.outcomes = np.tile(job.outcomes, 20)
    download.write_text(json.dumps(job.result()))
    assert "use its CSV" in run("inspect", download).stderr


@pytest.mark.parametrize("answer", ["n\n", "\n", ""])
def test_nothing_is_submitted_without_a_yes(service, out, answer):
    result = record(out, answer=answer)
    assert (result.exit_code, "give --yes" in result.stderr) == (1, True)
    assert (service.submitted, list(out.parent.iterdir())) == ({}, [])


def test_a_job_whose_id_never_arrived_is_found_and_not_paid_for_twice(service, out):
    service.lose_next_response = True
    assert "cannot submit the job" in record(out, "--yes", trials=100).stderr
    assert record(out, trials=100).exit_code == 0
    assert_holds(out, service, "job1")


@pytest.mark.parametrize(("state", "message"), [("Failed", "a reason"), ("Cancelled", "cancelled")])
def test_a_failed_job_is_named_and_replaced_with_new_settings(service, out, state, message):
    service.next_states = [[state]]
    failed = record(out, "--yes", trials=100)
    assert (failed.exit_code, message in failed.stderr) == (1, True)
    assert record(out, "--yes", trials=100).exit_code == 0
    assert_holds(out, service, "job2")
    assert (service.submitted["job1"].angles != service.submitted["job2"].angles).any()
    assert report("inspect", out)["processor"]["failed_jobs"] == ["job1"]


def test_a_network_error_keeps_the_job_and_a_short_result_is_never_written(service, out):
    service.next_states = [[ConnectionError("no route")]]
    assert "cannot get job job1: no route" in record(out, "--yes", trials=100).stderr
    service.submitted["job1"].outcomes = service.submitted["job1"].outcomes[1:]
    assert "returned 49 shots" in record(out, trials=100).stderr
    assert not out.exists()


def test_mistakes_are_named(ibm, service, monkeypatch, out):
    assert "it has ibm_standin" in record(out, backend="ibm_other").stderr
    assert "try fake_manila" in record(out, backend="fake_other").stderr
    assert "no coupled pair" in record(out, backend="fake_armonk").stderr
    assert "not a backend's name" in record(out, backend="mock_standin").stderr
    out.with_name("run.csv.jobs").write_text("{")
    assert "run.csv.jobs is damaged" in record(out).stderr
    out.write_text("kept")
    assert ("already exists" in record(out).stderr, out.read_text()) == (True, "kept")

    def no_account():
        raise ibm.AccountNotFoundError

    monkeypatch.setattr(ibm, "QiskitRuntimeService", no_account)
    assert "save_account" in record(out.with_name("new.csv")).stderr
    monkeypatch.setattr(command, "find_spec", lambda _: None)
    assert "bellbeacon[qiskit]" in record(out).stderr
    assert service.submitted == {}


def test_a_recording_cannot_be_served_as_hardware(service, out):
    record(out, "--yes", trials=100)
    for name in ("lab", "beacon"):
        run("lab-keys", out.parent / name)
    keys = "--key", out.parent / "lab.key_secret", "--peer", out.parent / "beacon.key"
    result = run("lab", out, "--hardware", *keys)
    assert (result.exit_code, "replay:PATH" in result.stderr) == (1, True)


def test_the_best_pairs_are_chosen_and_no_two_are_adjacent():
    line = {(qubit, qubit + 1): 0.05 for qubit in range(11)} | {(2, 3): 0.01, (8, 9): 0.5}
    assert choose_pairs(line, 30) == [(2, 3), (5, 6), (9, 10)]
    assert choose_pairs(line, 1) == [(2, 3)]


def test_only_record_imports_qiskit(out):
    script = (
        "import pkgutil, sys, bellbeacon_app.cli.main, bellbeacon_hw as hw\n"
        "for module in pkgutil.walk_packages(hw.__path__, 'bellbeacon_hw.'):\n"
        "    if not module.name.endswith('.ibm') and '.tags' not in module.name:\n"
        "        __import__(module.name)\n"
        "sys.exit(any(name.startswith('qiskit') for name in sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
