"""Running `verify`, `audit` and `mirror` in this process."""

import json
from functools import cache

import pytest
from typer.testing import CliRunner

from bellbeacon_app.cli.main import cli
from bellbeacon_engine.proof import prove_weights

_prove_once = cache(prove_weights)


@pytest.fixture(autouse=True)
def auditor(tmp_path, monkeypatch):
    """Keeps the remembered state in the test's folder, and proves each table only once."""
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "xdg"))
    monkeypatch.setattr(
        "bellbeacon.auditing.audit.prove_weights",
        lambda weights, *rest: _prove_once(tuple(weights), *rest),
    )


def run(*arguments):
    return CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)


def run_json(*arguments):
    done = run(*arguments, "--json")
    return done.exit_code, json.loads(done.stdout)


def statuses(report):
    return {step.name: step.status for step in report.steps}
