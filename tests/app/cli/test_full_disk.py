"""A write that fails gives one line that names the file, a failing exit code, and no partial file.

A limit on the size of files stands in for a full disk, and /dev/full for a full standard output.
"""

import errno
import os
import resource
import signal
import subprocess
from pathlib import Path

import pytest

from bellbeacon.atomic_file import creating, replacing
from tests.support.commands import run
from tests.support.forked import ForkedService
from tests.support.recordings import sampled, saved_array
from tests.support.service import COMMAND, DEADLINE, clean_environment, wait_until

needs_full = pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")


def limited(folder, arguments, limit=resource.RLIM_INFINITY, stdout=subprocess.DEVNULL):
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)],
        cwd=folder,
        env=clean_environment() | {"PYTHONDONTWRITEBYTECODE": "1", "TMPDIR": str(folder)},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
        stdout=stdout,
        stderr=subprocess.PIPE,
        text=True,
        timeout=DEADLINE,
    )
    assert done.returncode == 1, done.stderr
    assert done.stderr.count("Error") == 1 and "Traceback" not in done.stderr, done.stderr
    return done.stderr.splitlines()[-1]


def files_in(folder):
    return {path for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("arguments", "limit", "named"),
    [
        ("simulate new.csv", 5000, "new.csv"),
        ("simulate new.npy --copy copy.csv --trials 2000", 5000, "copy.csv"),
        ("simulate new.mat --trials 50000", 5000, "new.mat"),
        ("simulate tags --format swabian", 1 << 20, "tags/alice.bin"),
        ("inspect run.npy --report page.html", 5000, "page.html"),
        ("replay run.npy --out bits", 1000, "a temporary file in {folder}"),
        ("lab-keys lab", 100, "lab.key_secret"),
    ],
)
def test_the_lab_commands(tmp_path, arguments, limit, named):
    recording = saved_array(tmp_path, sampled(2.7, 3000))
    expected = f"Error: {named.format(folder=tmp_path)}: File too large"
    assert limited(tmp_path, arguments.split(), limit) == expected
    assert files_in(tmp_path) == {recording}


@needs_full
@pytest.mark.parametrize("arguments", ["--version", "inspect run.npy --json"])
def test_a_full_standard_output(tmp_path, arguments):
    saved_array(tmp_path, sampled(2.7, 300))
    with Path("/dev/full").open("wb") as full:
        line = limited(tmp_path, arguments.split(), stdout=full)
    assert line == "Error: standard output: No space left on device"


@needs_full
@pytest.mark.long
def test_the_commands_that_use_a_beacon(tmp_path):
    (work := tmp_path / "work").mkdir()
    (names := tmp_path / "names.txt").write_text("".join(f"Name {n}\n" for n in range(3000)))
    with ForkedService(tmp_path / "service") as service:
        url, data = service.url, service.flags("data_dir")
        draw = "draw", url, "--no-state", "--shuffle", names
        for arguments, limit, named in [
            ((*draw, "--csv", "winners.csv"), 20_000, "winners.csv"),
            ((*draw, "--private-list", "slips"), 20_000, "slips/slips.csv"),
            (("mirror", url, "mirror"), 2000, "mirror/"),
            (("backup", "copy.sqlite", *data), 40_000, "copy.sqlite"),
        ]:
            assert limited(work, arguments, limit).startswith(f"Error: {named}")
            assert all(path.stat().st_size < limit for path in files_in(work))
        for arguments in (("bytes", "--count", 32), ("latest", "--json"), ("verify",)):
            with Path("/dev/full").open("wb") as full:
                line = limited(work, (*arguments, url), stdout=full)
            assert line == "Error: standard output: No space left on device"


def test_simulate_fails_and_saves_nothing_when_it_is_stopped(tmp_path):
    arguments = [*COMMAND, "simulate", "new.zip", "--trials", str(10**9)]
    with subprocess.Popen(arguments, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_until(lambda: files_in(tmp_path))
        finally:
            process.send_signal(signal.SIGTERM)
        assert "new.zip: stopped after" in process.communicate(timeout=DEADLINE)[1]
    assert (process.returncode, files_in(tmp_path)) == (1, set())


def test_a_closed_pipe_is_not_reported_as_an_error(tmp_path):
    assert run("simulate", tmp_path, "--format", "swabian", "--trials", 20_000).exit_code == 0
    reader, writer = os.pipe()
    os.close(reader)
    arguments = [*COMMAND, "inspect", tmp_path / "alice.bin", "--sync", "6"]
    with os.fdopen(writer, "wb") as closed:
        done = subprocess.run(arguments, stdout=closed, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 1 and "Broken pipe" not in done.stderr


def test_a_missing_folder_is_named_by_the_file_and_not_its_temporary_name(tmp_path):
    result = run("simulate", path := tmp_path / "absent" / "new.csv")
    assert result.stderr == f"Error: {path}: No such file or directory\n"


def test_an_error_from_elsewhere_is_not_blamed_on_the_file(tmp_path):
    (path := tmp_path / "kept").write_text("old")
    with pytest.raises(OSError) as error, replacing(path) as file:
        file.write(b"new")
        raise OSError(errno.ECONNRESET, "Connection reset")
    assert (error.value.filename, files_in(tmp_path), path.read_text()) == (None, {path}, "old")


def test_a_file_that_appears_meanwhile_is_not_overwritten(tmp_path):
    with pytest.raises(FileExistsError), creating(path := tmp_path / "new"):
        path.write_text("another program's")
    assert (files_in(tmp_path), path.read_text()) == ({path}, "another program's")
