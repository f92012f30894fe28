import json
import os
import pty
import subprocess

import pytest
from typer.testing import CliRunner

from bellbeacon_app.cli.main import cli
from bellbeacon_hw.files import read_counts
from bellbeacon_hw.formats import Format
from tests.support.data import DATA, PAPER, shared
from tests.support.service import COMMAND


def run(*arguments):
    return CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)


def report(*arguments):
    result = run(*arguments, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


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
    assert (planned.exit_code, planned.stderr) == (from_copy.exit_code, from_copy.stderr)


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
    assert "give one of" in run(*options[:2]).stderr
    assert "need a .toml setup file" in run("plan", *options[1:4]).stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("inspect missing.csv", "No such file"),
        ("inspect kept.csv --sync 1", "--sync is for"),
        ("inspect kept.csv --pulses 1", "only in NIST's processed trials"),
        ("inspect kept.csv --bin-ns nan", "must be from"),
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
