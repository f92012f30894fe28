"""How long the commands take to start, against release 1."""

import compileall
import tempfile

from benchmarks.harness import Figure
from benchmarks.verification import against_release_1
from tests.support.data import ROOT
from tests.support.service import Service

TITLE = "Starting a command"

_REPEATS = 7


def run() -> list[Figure]:
    for package in ("app", "engine", "hw", "sdk"):
        compileall.compile_dir(ROOT / package, quiet=1)
    figures = []
    with tempfile.TemporaryDirectory() as folder, Service(folder) as service:
        service.request()
        for bound, *command in (
            (0.7, "--help"),
            (0.7, "latest", service.url),
            (1.0, "audit", service.url, "--round", 1, "--no-state"),
        ):
            now, then = against_release_1(*command, repeats=_REPEATS)
            method = f"{now:.2f} and {then:.2f} CPU-s, in turns, best of {_REPEATS}"
            name = f"`{command[0]}` against release 1"
            figures.append(Figure(name, now / then, "times", method, at_most=bound))
    return figures
