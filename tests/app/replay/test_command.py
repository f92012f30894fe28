"""`bellbeacon replay`, from a file to a folder that the audit passes."""

import json
import re
import shlex

import numpy as np
import pytest

from bellbeacon import audit_round, verify_chain
from bellbeacon_app.replay.attempt import run_round
from bellbeacon_app.replay.spool import Spool
from bellbeacon_engine.calibration import calibrate
from bellbeacon_engine.planning import plan_round
from bellbeacon_engine.record import read_record
from bellbeacon_hw.source import Block
from bellbeacon_hw.stream import Cause, Fault
from tests.support.bell import ERROR
from tests.support.commands import report, run
from tests.support.data import DATA, shared
from tests.support.recordings import (
    heralded_trials,
    looped,
    sampled,
    saved_array,
    saved_heralded,
)

ASSUME = "--assume-fair-settings"
TRACE = ("--distance", "trace")


def plan_of(folder):
    """All of it but the seed and the request's id, which are drawn afresh."""
    line = (folder / "pulses/0/0.jsonl").read_text().splitlines()[1]
    body = json.loads(line)["pulse"]["body"]
    del body["seed"]["pad_hash"], body["requests"][0]["id"]
    return body


def failed(*arguments):
    result = run("replay", *arguments, "--json")
    assert result.exit_code == 1, result.output
    answer = json.loads(result.stdout)
    assert (answer["bits"], answer["randomness"], answer["certified"]) == (0, None, False)
    assert "spends its own ε" in answer["advice"][-1]
    assert answer["reason"] in result.stderr
    return answer


def test_a_recording_gives_audited_bits_from_the_trials_after_its_calibration(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("BELLBEACON_DRAND", "a beacon's setting, which a replay ignores")
    cells, out = looped(2000, 20_000), tmp_path / "new folder"
    answer = report("replay", saved_array(tmp_path, cells), "--out", out, ASSUME)
    audit = audit_round(out, 1, state=False)
    assert (audit.verdict, audit.source_kind, answer["certified"]) == ("passed", "replay", False)
    assert audit.randomness == answer["randomness"] == (out / "bits.bin").read_bytes().hex()
    assert 5000 < answer["bits"] == audit.bits
    assert answer["plan"]["failure_estimate"] <= 0.1
    assert answer["warnings"][0] in audit.warnings and "every 2,000" in answer["warnings"][0]
    assert plan_of(out)["calibration_counts"] == np.bincount(cells[:2000]).tolist()
    [used] = read_record((out / "rounds/0/1.trials").read_bytes(), answer["trials"])
    assert (used == cells[2000 : 2000 + answer["trials"]]).all()
    assert shlex.split(answer["audit"])[1:5] == ["audit", str(out), "--round", "1"]

    again = run("replay", tmp_path / "run.npy", "--out", out)
    assert (again.exit_code, "each attempt needs a new one" in again.stderr) == (1, True)
    assert (out / "bits.bin").read_bytes().hex() == answer["randomness"]


@pytest.mark.long
@pytest.mark.parametrize(("distance", "trials"), [("purified", 60_681), ("trace", 55_696)])
def test_hanoi(tmp_path, distance, trials):
    arguments = shared("ibm/hanoi.csv"), "--out", tmp_path, "--distance", distance
    assert "repeat every 1,800 trials" in failed(*arguments)["reason"]
    answer = report("replay", *arguments, ASSUME)
    assert (answer["bits"], answer["trials"]) == (65_536, trials)
    assert run("audit", tmp_path, "--round", 1, "--no-state").exit_code == 0


@pytest.mark.long
def test_geneva_is_refused(tmp_path):
    assert "signalling" in failed(shared("ibm/geneva.npy"), "--out", tmp_path / "out")["reason"]
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("heralded", [False, pytest.param(True, marks=pytest.mark.long)])
def test_trials_after_the_calibration_cannot_change_the_plan(tmp_path, heralded):
    states, cells = heralded_trials(12_000) if heralded else (None, sampled(2.7, 12_000))

    def plan(name, states, cells):
        if heralded:
            source = saved_heralded(tmp_path, states, cells), "--herald", "state"
        else:
            source = (saved_array(tmp_path, cells),)
        run("replay", *source, "--out", tmp_path / name, *TRACE)
        return plan_of(tmp_path / name)

    first = plan("first", states, cells)
    changed = np.concatenate([cells[:1200], sampled(2.8, 10_800, seed=9, variant=5)])
    other_states = heralded and [*states[:1200], *["Phi+", "Psi-"] * 5400]
    assert plan("later", other_states, changed) == first
    changed[1199] ^= 1
    assert plan("earlier", other_states, changed) != first


@pytest.mark.long
def test_a_failed_round_is_kept_and_says_what_would_help(tmp_path):
    path = saved_array(tmp_path, np.concatenate([sampled(2.7, 4000), sampled(2.5, 36_000, 2)]))
    hopeless = failed(path, "--out", tmp_path / "one", "--bits", 65_536, *TRACE)
    assert (hopeless["plan"], hopeless["advice"][0][:7]) == (None, "--bits ")
    answer = failed(path, "--out", tmp_path / "one", *TRACE)
    assert verify_chain(tmp_path / "one", state=False).rounds_by_source == {"replay": 1}
    assert not (tmp_path / "one" / "bits.bin").exists()
    assert "no bits" in (tmp_path / "one" / "report.html").read_text()
    advice = "\n".join(answer["advice"])
    assert re.search(r"ended at \d\d\.\d% of its threshold", advice)
    bits = re.search(r"--bits (\d+)", advice)[1]
    again = run("replay", path, "--out", tmp_path / "two", "--bits", bits, *TRACE, "--json")
    assert json.loads(again.stdout)["plan"]["failure_estimate"] == pytest.approx(0.01, rel=0.3)


@pytest.mark.long
def test_the_advice_for_a_short_recording_holds(tmp_path):
    path = saved_array(tmp_path, sampled(2.7, 5500, seed=3))
    advice = "\n".join(failed(path, "--out", tmp_path / "out")["advice"])
    promised = re.search(r"^--distance trace would give about ([\d,]+)", advice, re.M)[1]
    result = run("replay", path, "--out", tmp_path / "out", *TRACE, "--json")
    planned = json.loads(result.stdout)["plan"]["bits"]
    assert planned == pytest.approx(int(promised.replace(",", "")), rel=0.06)
    assert re.search(r"A recording of about [\d,]+ such trials, 1\.\d times", advice)


@pytest.mark.long
def test_a_calibration_that_is_too_short_is_told_from_a_bad_recording(tmp_path):
    path = saved_array(tmp_path, sampled(2.15, 200_000))
    answer = failed(path, "--out", tmp_path / "out", "--calibration-trials", "2e2")
    assert "not its first 200 trials" in answer["reason"]
    assert answer["advice"][0].startswith("--calibration-trials ")


@pytest.mark.parametrize(
    ("gap", "reason"),
    [
        (Fault(Cause.MISSED_SYNC), "a sync pulse was missed"),
        (Block(np.empty(0, np.uint8), "replay", dropped=11), "too many trials were dropped"),
    ],
)
def test_a_hole_spoils_a_round_but_not_a_calibration(tmp_path, gap, reason):
    blocks = [Block(sampled(2.7, 1000, seed), "replay") for seed in range(9)]
    with (tmp_path / "spool").open("w+b") as file:
        spool = Spool(file)
        for item in (blocks[0], gap, blocks[1], gap, *blocks[2:]):
            spool.add(item)
        calibration = calibrate(spool.count_first(1500), 0.001)
        plan = plan_round(calibration, 512, ERROR, method="pef")
        attempt = run_round(spool, calibration, plan, tmp_path / "out", lambda _: None)
    assert (attempt.result, attempt.curve[-1][0] <= 500) == (None, True)
    assert reason in attempt.pulses.end.body.reason


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--bits", 0], "bits must be"),
        (["--error", "2^-200"], "error bound"),
        (["--setting-bias", "nan"], "setting bias"),
        (["--calibration-trials", 500], "leaves none for a round"),
        (["--calibration-trials", "1.5"], "whole number"),
        (["--herald", "state"], "--herald is for a table"),
    ],
)
def test_mistakes_are_named_and_leave_nothing(tmp_path, options, message):
    path = saved_array(tmp_path, sampled(2.7, 500))
    result = run("replay", path, "--out", tmp_path / "out", *options)
    assert (result.exit_code > 0, message in result.stderr) == (True, True), result.stderr
    assert not (tmp_path / "out").exists()


def test_a_count_table_is_sent_to_plan(tmp_path):
    result = run("replay", DATA / "nist2018-instance1.csv", "--out", tmp_path)
    assert (result.exit_code, "`bellbeacon plan`" in result.stderr) == (1, True)
