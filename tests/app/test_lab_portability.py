"""The lab's commands on a Python without the names that only Unix has."""

import subprocess

import pytest

from tests.support import windows
from tests.support.data import DATA
from tests.support.service import DEADLINE, clean_environment

pytestmark = pytest.mark.long


def run(folder, *arguments):
    command = [*windows.COMMAND, *map(str, arguments)]
    options = {"cwd": folder, "env": clean_environment(), "timeout": DEADLINE}
    return subprocess.run(command, capture_output=True, text=True, **options)


@pytest.mark.parametrize(
    ("commands", "words"),
    [
        ([("plan", DATA / "nist2018-instance1.csv", "--method", "pef")], "Failure estimate"),
        ([("lab-keys", "lab")], "lab.key_secret"),
        (
            [
                ("simulate", "tags", "--format", "ptu", "--live", "--trials", 5000),
                ("inspect", "tags/setup.toml"),
            ],
            "5,000",
        ),
    ],
    ids=["plan", "lab-keys", "simulate and inspect"],
)
def test_the_commands_beside_the_instruments_work(tmp_path, commands, words):
    for arguments in commands:
        result = run(tmp_path, *arguments)
        assert result.returncode == 0, result.stderr
    assert words in result.stdout


def test_serve_gives_a_sentence(tmp_path):
    result = run(tmp_path, "serve", "--port", 0)
    assert (result.returncode, len(result.stderr.splitlines())) == (1, 1)
    assert "Windows" in result.stderr
