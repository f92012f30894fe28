import inspect

import numpy as np
import pytest

from bellbeacon import BeaconError, VerificationError, audit_round, mirror_chain, verify_chain
from bellbeacon.cli import audit_commands
from bellbeacon.format.drand import CHAINED
from bellbeacon_engine.proof import prove_weights
from tests.support.auditing import auditor, run, run_json, statuses  # noqa: F401
from tests.support.chains import Operator, request
from tests.support.drand_relay import Network
from tests.support.recordings import looped
from tests.support.web import serving, serving_folder

FROM_TRIALS = ["record", "counts", "stopping"]
STEPS = ["chain", "plan", "weights", *FROM_TRIALS, "statistics", "seed", "extraction"]


def unchecked(report):
    assert (report.verdict, report.randomness, report.certified) == ("incomplete", None, False)
    return [name for name, status in statuses(report).items() if status == "unchecked"]


def test_an_honest_round_passes_everywhere(tmp_path):
    operator = Operator()
    round = operator.round(requests=[request(256, draw=operator.sample(["a", "b"]))])
    folder = operator.publish(tmp_path / "chain")
    with serving(operator.answer) as live, serving_folder(folder) as site:
        for where, more in [(folder, []), (site, []), (live, ["summary"])]:
            report = audit_round(where, 1)
            assert statuses(report) == dict.fromkeys([*STEPS, "lists", *more], "passed")
            assert (report.verdict, report.randomness) == ("passed", round.end.body.randomness)
            assert not report.certified


def test_the_checklist_names_the_simulator_and_ends_with_what_no_audit_shows(tmp_path):
    operator = Operator()
    operator.round()
    done = run("audit", operator.publish(tmp_path / "chain"), "--round", 1)
    assert done.exit_code == 0
    assert "came from a simulator, not from hardware" in done.stdout
    assert "real, spacelike-separated experiment" in done.stdout.splitlines()[-1]


@pytest.mark.parametrize(("bits", "error"), [(1, 0.1), (2001, 2.0**-128)])
@pytest.mark.parametrize("mode", ["public", "delayed"])
def test_hardware_rounds_of_any_size_are_certified(bits, error, mode, tmp_path):
    operator = Operator()
    operator.round(bits, error, mode, source={"id": "lab", "kind": "hardware"})
    report = audit_round(operator.publish(tmp_path / "chain"), 1)
    assert (report.verdict, report.certified, report.warnings) == ("passed", True, ())


@pytest.mark.parametrize("network", [Network(), Network(CHAINED)])
def test_an_unknown_drand_network_passes_with_a_warning(network, tmp_path):
    operator = Operator(drand=network)
    operator.round()
    done = run("audit", operator.publish(tmp_path / "chain"), "--round", 1)
    assert done.exit_code == 0
    assert "The operator may control it" in done.stdout


def test_signalling_is_flagged(tmp_path):
    operator = Operator()
    honest = operator.trials
    operator.trials = lambda count: np.where((cells := honest(count)) == 0, cells | 3, cells)
    operator.round()
    assert "signalling" in audit_round(operator.publish(tmp_path / "chain"), 1).warnings[-1]


def test_settings_that_repeat_cost_a_round_its_certificate(tmp_path):
    operator = Operator()
    operator.trials = lambda count: looped(100, count)
    operator.round(source={"id": "lab", "kind": "hardware"})
    report = audit_round(operator.publish(tmp_path / "chain"), 1)
    assert (report.verdict, report.certified) == ("passed", False)
    assert "repeat every 100 trials" in report.warnings[0]


def test_pruned_trials_never_read_as_passed():
    operator = Operator()
    operator.round()
    operator.files.clear()
    with serving(operator.answer) as url:
        assert unchecked(audit_round(url, 1)) == [*FROM_TRIALS, "seed", "extraction"]
        done = run("audit", url, "--round", 1)
    assert done.exit_code == 3
    assert "has been pruned" in done.stdout
    assert "INCOMPLETE" in done.stdout


def test_rounds_without_published_bits_are_incomplete(tmp_path):
    operator = Operator()
    operator.round(mode="private")
    operator.abort(operator.plan())
    operator.commit(operator.plan(mode="delayed"))
    folder = operator.publish(tmp_path / "chain")
    for number, why in enumerate(["private round", "was aborted", "no result yet"], 1):
        report = audit_round(folder, number)
        assert unchecked(report) == STEPS[3:]
        assert why in report.steps[-1].detail
    with pytest.raises(BeaconError, match="there is no round 4"):
        audit_round(folder, 4)


def test_the_report_shortens_large_outputs_and_explains_anchored_values(tmp_path):
    operator = Operator()
    plain = operator.round(1024).end.body.randomness
    anchored = request(2048, number=2, anchor=Network().anchor())
    large = operator.round(2048, extra=40, requests=[anchored]).end.body.randomness
    folder = operator.publish(tmp_path / "chain")
    first, second = (run("audit", folder, "--round", number).stdout for number in (1, 2))
    assert plain in first and "masked by a later drand round" not in first
    assert f"{large[:64]}..." in second and large not in second
    assert "its slice of them, masked by a later drand round" in second
    assert run_json("audit", folder, "--round", 2)[1]["randomness"] == large


def test_the_limits_are_exact_and_adjustable(tmp_path):
    operator = Operator()
    trials = len(operator.round().cells)
    folder = operator.publish(tmp_path / "chain")
    assert unchecked(audit_round(folder, 1, max_work=256 * trials - 1)) == ["extraction"]
    assert run_json("audit", folder, "--round", 1, "--max-trials", trials - 1)[0] == 3
    limits = "--max-trials", trials, "--max-work", 256 * trials
    assert run_json("audit", folder, "--round", 1, *limits)[0] == 0


def test_the_commands_have_the_limits_of_the_functions():
    for command, function in [
        (audit_commands.audit, audit_round),
        (audit_commands.mirror, mirror_chain),
    ]:
        limits = [
            {
                name: p.default
                for name, p in inspect.signature(f).parameters.items()
                if "max" in name
            }
            for f in (command, function)
        ]
        assert limits[0] == limits[1] != {}


def test_an_undecided_proof_is_not_a_pass(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "bellbeacon.auditing.audit.prove_weights", lambda *a: prove_weights(*a, budget=300)
    )
    operator = Operator()
    operator.round()
    assert unchecked(audit_round(operator.publish(tmp_path / "chain"), 1)) == ["weights"]


def test_rounds_are_found_across_checkpoints_without_reading_the_whole_chain(monkeypatch):
    monkeypatch.setattr("bellbeacon.auditing.history.BOOKMARK_PULSES", 4)
    operator, asked = Operator(), []
    slow = operator.commit(operator.plan(mode="delayed"))
    for _ in range(5):
        operator.round()
    operator.result(slow)
    with serving(lambda path: asked.append(path) or operator.answer(path)) as url:
        for number in range(1, 7):
            asked.clear()
            expected = operator.rounds[number].end.body.randomness
            assert audit_round(url, number).randomness == expected
    assert not any("start=1&" in path for path in asked)


def test_a_round_swapped_behind_the_remembered_head_is_refused():
    honest, other = Operator(), Operator()
    honest.round()
    honest.fill(1)
    other.trials(1)
    other.round()
    with serving(honest.answer) as url:
        verify_chain(url)
        honest.pulses[:4], honest.files = other.pulses, other.files
        with pytest.raises(VerificationError, match="not the ones verified before"):
            audit_round(url, 1)
