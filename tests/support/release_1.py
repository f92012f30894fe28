"""Release 1 itself, taken from its commit, to run beside this release on the same dependencies."""

import atexit
import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from functools import cache
from pathlib import Path

import pytest

from tests.support.data import ROOT

COMMIT = "cc26ddc"
COMMAND = [sys.executable, "-P", "-m", "app.cli"]


@cache
def folder():
    """Its source, compiled as an install would leave it."""
    parts = ["app", "bellbeacon", "engine", "hw", "migrations"]
    archive = subprocess.run(["git", "archive", COMMIT, *parts], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip(f"needs a clone whose history has release 1, commit {COMMIT}")
    place = Path(tempfile.mkdtemp(prefix="bellbeacon-release-1-"))
    atexit.register(shutil.rmtree, place, ignore_errors=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(place, filter="data")
    subprocess.run([sys.executable, "-m", "compileall", "-q", place], check=True)
    return place


def environment():
    """In it, Python imports release 1's `bellbeacon`, `app`, `engine` and `hw`."""
    inherited = {name: text for name, text in os.environ.items() if "BELLBEACON" not in name}
    return inherited | {"PYTHONPATH": str(folder())}


def run(*arguments, **options):
    """Release 1's `bellbeacon` command."""
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, env=environment(), capture_output=True, text=True, **options)
