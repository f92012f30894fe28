import json
import os
import pty
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

from bellbeacon_engine.cells import X
from bellbeacon_hw.files import read_counts
from bellbeacon_hw.formats import Format
from tests.support.bell import exact_counts, isotropic
from tests.support.commands import report, run
from tests.support.data import DATA, PAPER, shared
from tests.support.service import COMMAND


@pytest.mark.parametrize("format", Format)
def test_inspect_and_plan_read_what_simulate_writes(tmp_path, format):
    made = report(
        *("simulate", tmp_path / "out", "--format", format, "--trials", 20_000),
        *("--source", "sim:optical,pairs=0.1", "--copy", tmp_path / "copy.csv"),
    )
    options = ["--pulses", made["pulses"]] if "pulses" in made else []
    seen = report("inspect", made["path"], *options)
    assert seen["counts"] == read_counts(tmp_path / "copy.csv")
    assert (seen["trials"], seen["dropped"], seen["faults"]) == (20_000, 0, {})
    assert seen["simulated"] == (format is not Format.NPY)
    planned, from_copy = run("plan", made["path"], *options), run("plan", tmp_path / "copy.csv")
    assert planned.exit_code == from_copy.exit_code
    assert planned.stderr.partition("Error")[2] == from_copy.stderr.partition("Error")[2]


def test_inspect_describes_the_papers_table():
    lines = run("inspect", DATA / "nist2018-instance1.csv").stdout.splitlines()
    assert lines[0].split() == ["Trials", f"{sum(PAPER['instances'][0]['calibration_counts']):,}"]
    assert lines[2].endswith("(E00 + E01 + E10 - E11)")
    assert "G = 3.1" in lines[3]
    assert lines[-1].split() == ["1", "1", "14,506,915", "205,253", "191,754", "3,425"]


def test_inspect_gives_delfts_violation():
    assert "2.422500 ± 0.203827" in run("inspect", shared("delft2015_trials.csv")).stdout


def test_inspect_copes_with_settings_that_never_occur(tmp_path):
    (tmp_path / "few.csv").write_text("x,y,a,b\n0,0,0,0\n")
    assert "undefined" in run("inspect", tmp_path / "few.csv").stdout
    (tmp_path / "none.csv").write_text("x,y,a,b\n")
    assert run("inspect", tmp_path / "none.csv").stdout.split()[:2] == ["Trials", "0"]


def test_the_histogram_shows_where_to_put_the_windows(tmp_path):
    report("simulate", tmp_path, "--format", "swabian", "--source", "sim:local", "--trials", 50_000)
    options = ("inspect", tmp_path / "bob.bin", "--format", "swabian", "--sync", 6)
    seen = report(*options, "--bin-ns", 20)
    assert seen["period_ns"] == pytest.approx(10_000.2, abs=0.05)
    (start, clicks), (stray_start, strays) = seen["histograms"]["1"]
    assert (start, stray_start) == (20, 40)
    assert clicks == sum(read_counts(tmp_path / "setup.toml")[1::2])
    assert clicks + strays == seen["channels"]["1"]
    assert "Channel 1, ns after the sync" in run(*options).stdout
    assert "Bob: spacelike margin 222.3 ns" in run("inspect", tmp_path / "setup.toml").stdout
    assert "no tag is on channel 9" in run(*options[:-1], 9).stderr
    assert report(*options[:2])["format"] == "swabian"
    assert "need a .toml setup file" in run("plan", *options[1:4]).stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("inspect missing.csv", "No such file"),
        ("inspect kept.csv --sync 1", "--sync is for"),
        ("inspect kept.csv --pulses 1", "only in NIST's processed trials"),
        ("inspect kept.csv --bin-ns nan", "must be from"),
        ("inspect kept.csv --tick-ps 81", "--tick-ps is for"),
        ("inspect kept.csv --reorder-ns 5", "--reorder-ns is for"),
        ("inspect kept.csv --order ba", "--order is for"),
        ("inspect kept.csv --pulse-coding sum", "needs --pulses"),
        ("inspect kept.csv --setting-bias 2", "setting bias must be"),
        ("simulate kept.csv", "File exists"),
        ("simulate new.csv --copy kept.csv", "File exists"),
        ("simulate new", "give --format"),
        ("simulate new.csv --live", "does not read csv"),
        ("simulate new.csv --source replay:kept.csv", "unknown simulator"),
        ("simulate new.csv --source sim:rate=5", "with --rate"),
        ("simulate new --format ptu --rate 1e9", "must be from"),
    ],
)
def test_mistakes_are_explained_and_change_nothing(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "kept.csv").write_text("x,y,a,b\n0,0,0,0\n")
    result = run(*arguments.split())
    assert result.exit_code != 0
    assert message in result.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["x,y,a,b\n0,0,0,0\n"]


def test_a_terminal_gets_a_progress_bar_and_the_report_stays_clean(tmp_path):
    report("simulate", tmp_path / "trials.npy")
    terminal, device = pty.openpty()
    result = subprocess.run(
        [*COMMAND, "inspect", tmp_path / "trials.npy", "--json"],
        stdout=subprocess.PIPE,
        stderr=device,
        env={**os.environ, "TERM": "xterm"},
        check=True,
    )
    os.close(device)
    with os.fdopen(terminal, "rb", 0) as screen:
        assert b"Reading" in screen.read(4096)
    assert json.loads(result.stdout)["trials"] == 1_000_000


@pytest.fixture(scope="module")
def every_format(tmp_path_factory):
    folder, files = tmp_path_factory.mktemp("formats"), {}
    for format in Format:
        report("simulate", folder / format, "--format", format, "--trials", 3000)
        files[format] = min((folder / format).iterdir()) if format.holds_tags else folder / format
    return files


@pytest.mark.parametrize("format", Format)
def test_every_format_is_recognised_and_refused_as_every_other(every_format, format):
    def inspected(*options):
        given = options[-1] if options else format
        pulses = ["--pulses", 5] * (given.is_processed and format is Format.NIST_TRIALS_18)
        return run("inspect", every_format[format], *pulses, *options)

    assert inspected().stdout == inspected("--format", format).stdout != ""
    for other in set(Format) - {format}:
        result = inspected("--format", other)
        assert (result.exit_code, result.stdout) == (1, ""), other
        assert f"not {other}" in result.stderr or "PTU header" in result.stderr


def test_nists_raw_files_of_2015(tmp_path):
    trial = [(6, 0), (2, 400), (0, 5000)]
    words = [(c, 10**15 + 129_000 * n + t, n // 50) for n in range(792) for c, t in trial]
    np.array(words, "<u8").tofile(path := tmp_path / "03_43_run4.alice.dat")
    seen = report("inspect", path, "--sync", 6)
    assert (seen["format"], seen["simulated"]) == ("nist-tags-24", False)
    assert seen["channels"] == {"0": 792, "2": 792, "6": 792}
    assert seen["period_ns"] == pytest.approx(129_000 * 0.078125)
    assert "looks like nist-tags-24" in run("inspect", path, "--format", "nist-tags-9").stderr


def test_inspect_reports_disorder_within_the_window_and_beyond():
    path = shared("time-tags/qutag_disordered_first20000.bin")
    assert "17 tags, by up to 85.7 ns; sorted" in run("inspect", path).stdout
    output = run("inspect", path, "--reorder-ns", 50).stdout
    assert "15 tags, by up to 48.3 ns; sorted" in output
    assert "2 tags, by up to 85.7 ns; faults" in output
    assert "--tick-ps" in output
    assert report("inspect", path, "--tick-ps", 81)["seconds"] == pytest.approx(30.05, abs=0.01)


def test_a_channel_numbered_as_picoquant_does_is_pointed_out(tmp_path):
    setup = Path(report("simulate", tmp_path, "--format", "ptu", "--trials", 3000)["path"])
    setup.write_text(setup.read_text().replace("click_channel = 1", "click_channel = 0", 1))
    output = run("inspect", setup).stdout
    assert "no tag is on Alice's click channel, 0 (PicoQuant's input 1 is channel 0" in output
    assert "Alice's outcome never changes" in output


@pytest.mark.parametrize(
    ("name", "cause", "likely"),
    [
        ("lab-layouts/roles-swapped.csv", "signalling", "x from a, y from b, a from x, b from y"),
        ("bell-counts/innsbruck1998.csv", "signalling", "only coincidences are kept"),
        ("lab-layouts/qiskit-counts.json", "no_violation", "noise"),
    ],
)
def test_inspect_gives_the_verdict_of_plan_with_the_likely_cause(name, cause, likely):
    refusal, planned = report("inspect", shared(name))["refusal"], run("plan", shared(name))
    assert (refusal["cause"], planned.exit_code) == (cause, 1)
    assert likely in refusal["likely_cause"]
    output = run("inspect", shared(name)).stdout
    for words in (refusal["reason"], refusal["likely_cause"]):
        assert words in output
        assert words in planned.stderr
    # Qiskit's four circuits have 4,000 shots each.
    fault = "settings too evenly balanced" if cause == "no_violation" else cause
    assert re.search(f"Faults +{fault}", output)


def test_the_verdict_follows_the_setting_bias(tmp_path):
    counts = exact_counts(isotropic(2.8) * (0.96 + 0.08 * X), 10**7)
    np.save(path := tmp_path / "biased.npy", np.reshape(counts, (2, 2, 2, 2)))
    assert re.search("Faults +biased settings", run("inspect", path).stdout)
    assert report("inspect", path, "--setting-bias", 0.021)["refusal"] is None
