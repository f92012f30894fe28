"""A beacon, and its client on the lowest version of each dependency that we allow."""

import json
import subprocess
import sys
import tomllib
from contextlib import ExitStack
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from tests.support.data import ROOT
from tests.support.deployment import Outside
from tests.support.service import DEADLINE, Service, clean_environment
from tests.support.workbooks import workbook

pytestmark = [pytest.mark.long, pytest.mark.timeout(900)]

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
IMPORT_ALL = """
import importlib, pkgutil
for name in ("bellbeacon", "bellbeacon_app", "bellbeacon_engine", "bellbeacon_hw"):
    for module in pkgutil.walk_packages(importlib.import_module(name).__path__, name + "."):
        # processor.ibm needs the qiskit extra.
        if not module.name.endswith(("__main__", ".ibm")) and ".migrations" not in module.name:
            importlib.import_module(module.name)
"""


def succeeded(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def python(request):
    """An environment that is kept in pytest's cache, so that only the first run downloads."""
    place, uv = request.config.cache.mkdir("lowest-versions"), Path(sys.executable).with_name("uv")
    python = place / "bin" / "python"
    succeeded(uv, "venv", "--allow-existing", "--python", sys.executable, place)
    choice = ["--resolution", "lowest-direct", "--only-binary", ":all:", "--python", python]
    succeeded(
        uv, "pip", "compile", ROOT / "pyproject.toml", *choice, "--upgrade", "-o", place / "pins"
    )
    succeeded(uv, "pip", "sync", "--python", python, place / "pins")
    succeeded(uv, "pip", "install", "--python", python, "--no-deps", "--editable", ROOT)
    return python


def test_every_dependency_has_a_lowest_version():
    requirements = [Requirement(text) for text in PROJECT["dependencies"]]
    bounded = {each.name for each in requirements if ">=" in str(each.specifier)}
    # Time zones are data, and the newest are always the best.
    assert {each.name for each in requirements} - bounded <= {"tzdata"}


def test_a_draw_from_a_workbook_is_served_shown_and_verified(python, postgres, tmp_path):
    command = [python, "-P", "-m", "bellbeacon"]
    own = {"NUMBA_CACHE_DIR": str(python.parents[1] / "numba"), "XDG_STATE_HOME": str(tmp_path)}
    options = {"env": clean_environment(**own), "cwd": tmp_path, "timeout": 5 * DEADLINE}
    (tmp_path / "list.xlsx").write_bytes(workbook([["Name"], ["Ann"], ["Bo"], ["Cy"]]))
    succeeded(python, "-P", "-c", IMPORT_ALL, **options)
    with ExitStack() as stack:
        outside = Outside(tmp_path, stack)
        peers = {"drand": outside.drand, "witnesses": outside.policy, "anchor_delay": 1}
        service = Service(
            tmp_path,
            command,
            own | outside.environment,
            database_url=postgres.new_database(),
            method="qef",
            **peers,
        )
        stack.enter_context(service)
        relays = ["--drand-relays", outside.relay.url]
        asked = ["draw", service.url, "--sample", "list.xlsx", "--header", "--json", *relays]
        assert json.loads(succeeded(*command, *asked, **options))["outcome"] in (
            ["Ann"],
            ["Bo"],
            ["Cy"],
        )
        succeeded(*command, "verify", service.url, **options)
        outside.wait_until_used()
        for path in ("/", "/rounds/1", "/status", "/openapi.json", "/metrics", "/healthz"):
            assert service.http.get(path).status_code == 200, path
        form = service.http.post("/draws", files={"entries": (None, "Ann")})
        assert form.status_code < 500
        with service.http.stream("GET", "/v1/stream") as stream:
            assert stream.status_code == 200
        assert "Traceback" not in service.log()
