"""What a user installs, used from outside the checkout."""

import json
import os
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
import typer.main
from hatchling.builders.sdist import SdistBuilder
from hatchling.builders.wheel import WheelBuilder
from packaging.requirements import Requirement
from packaging.version import Version
from playwright.sync_api import expect

from bellbeacon.cli.main import SERVICE_COMMANDS, client_commands
from bellbeacon_app.cli.main import cli
from bellbeacon_app.site import static_files
from tests.support.browser import browser  # noqa: F401
from tests.support.data import DATA, ROOT
from tests.support.drand_relay import Network, running_relay
from tests.support.javascript import PACKAGE, built
from tests.support.service import COMMAND, Service, clean_environment

PROJECTS = {"bellbeacon": ROOT, "bellbeacon-client": ROOT / "sdk"}
USERS_OWN = ("app", "engine", "hw")
BESIDE_A_PROJECT = """
import importlib, sys, bellbeacon
url = sys.argv[1]
output = bellbeacon.Client(url).request(8)
assert bellbeacon.audit_round(url, output.round, state=False).verdict == "passed"
print(*(importlib.import_module(f"{name}.main").OWNER for name in ("app", "engine", "hw")))
"""


def run(*command, **options):
    options = {"env": clean_environment(), "capture_output": True, "text": True} | options
    return subprocess.run(list(map(str, command)), **options)


def succeeded(done):
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def wheels(tmp_path_factory):
    built()
    folder = str(tmp_path_factory.mktemp("wheels"))
    return {
        name: next(iter(WheelBuilder(str(root)).build(directory=folder, versions=["standard"])))
        for name, root in PROJECTS.items()
    }


@pytest.fixture(scope="module")
def unpacked(wheels, tmp_path_factory):
    """The environment in which Python takes the full wheel in place of the checkout."""
    site = tmp_path_factory.mktemp("site")
    with zipfile.ZipFile(wheels["bellbeacon"]) as archive:
        archive.extractall(site)
    environment = {"PYTHONPATH": str(site), "PYTHONDONTWRITEBYTECODE": ""}
    where = "import bellbeacon_app; print(bellbeacon_app.__file__)"
    assert str(site) in succeeded(run(sys.executable, "-P", "-c", where, env=environment))
    return environment


@pytest.fixture(scope="module")
def service(unpacked, tmp_path_factory):
    with Service(tmp_path_factory.mktemp("elsewhere"), environment=unpacked) as running:
        yield running


@pytest.mark.parametrize("name", PROJECTS)
def test_every_installed_name_is_ours(wheels, name):
    with zipfile.ZipFile(wheels[name]) as archive:
        top_level = {path.partition("/")[0] for path in archive.namelist()}
    assert "bellbeacon" in top_level
    assert all(each.startswith("bellbeacon") for each in top_level)


def test_the_two_projects_agree():
    full, client = (
        tomllib.loads((root / "pyproject.toml").read_text())["project"]
        for root in PROJECTS.values()
    )
    assert set(client["dependencies"]) < set(full["dependencies"])
    assert (client["version"], client["scripts"]) == (full["version"], full["scripts"])
    assert json.loads((PACKAGE / "package.json").read_text())["version"] == full["version"]


def test_the_lockfile_names_no_registry_and_a_hash_for_each_package():
    _, *packages = json.loads((ROOT / "package-lock.json").read_text())["packages"].items()
    packages = [each for name, each in packages if name.startswith("node_modules/")]
    packages = [each for each in packages if not each.get("link")]
    assert packages and all("integrity" in each and "resolved" not in each for each in packages)


def test_a_wheel_built_elsewhere_holds_the_same_bytes_and_none_of_the_tools(wheels):
    with zipfile.ZipFile(wheels["bellbeacon"]) as archive:
        assert not any("node_modules" in name for name in archive.namelist())
        for name in ("site.js", "draw_form.js", "site.css", "check.html"):
            held = archive.read(f"bellbeacon_app/site/static/{name}")
            assert held == (static_files.FOLDER / name).read_bytes()


def test_the_clients_help_lists_every_command_of_the_service():
    def names(commands):
        return set(typer.main.get_command(commands).commands)

    listed = {name for panel in SERVICE_COMMANDS.values() for name in panel}
    assert listed == names(cli) - names(client_commands())


def test_everything_installs_on_an_intel_mac_without_a_compiler():
    pins = (ROOT / "constraints.txt").read_text().splitlines()
    mac = {"sys_platform": "darwin", "platform_machine": "x86_64", "python_version": "3.11"}
    wanted = (Requirement(pin) for pin in pins)
    pinned = {r.name: r.specifier for r in wanted if not r.marker or r.marker.evaluate(mac)}
    versions = {name: Version(next(iter(pin)).version) for name, pin in pinned.items()}
    assert versions["cryptography"] < Version("49") and versions["numba"] < Version("0.63")


@pytest.mark.parametrize("with_init", [True, False])
@pytest.mark.long
def test_the_wheel_works_beside_a_users_own_packages(service, unpacked, tmp_path, with_init):
    for name in USERS_OWN:
        (tmp_path / name).mkdir()
        (tmp_path / name / "main.py").write_text("OWNER = 'user'")
        if with_init:
            (tmp_path / name / "__init__.py").touch()
    there = {"cwd": tmp_path, "env": clean_environment(**unpacked)}
    assert (
        succeeded(run(sys.executable, "-c", BESIDE_A_PROJECT, service.url, **there))
        == "user user user\n"
    )
    command = [part for part in COMMAND if part != "-P"]
    assert "NOT certified" in succeeded(run(*command, "latest", service.url, **there))
    succeeded(run(*command, "inspect", DATA / "nist2018-instance1.csv", **there))
    assert "NOT certified" in service.http.get("/").text


def _without_node(folder):
    """An environment whose path has git and nothing else."""
    if not (tools := folder / "tools").exists():
        tools.mkdir()
        (tools / "git").symlink_to(shutil.which("git"))
    return {"PATH": str(tools)}


def _install(folder, requirement):
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder], check=True)
    pip = [sys.executable, "-m", "pip", "--python", folder / "bin" / "python"]
    install = "install", "--constraint", ROOT / "constraints.txt", requirement
    succeeded(run(*pip, *install, env=clean_environment(**_without_node(folder.parent))))
    return folder / "bin" / "bellbeacon"


def _requirement(name, origin, wheels):
    if origin == "wheel":
        return wheels[name]
    if not (ROOT / ".git").exists():
        pytest.skip("needs a git clone")
    return f"git+{ROOT.as_uri()}" + ("#subdirectory=sdk" if name == "bellbeacon-client" else "")


@pytest.mark.long
@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_the_client_installs_alone(service, wheels, tmp_path, origin):
    command = _install(tmp_path / "venv", _requirement("bellbeacon-client", origin, wheels))
    (packages,) = (tmp_path / "venv" / "lib").glob("*/site-packages")
    installed = {path.name.lower() for path in packages.iterdir()}
    assert not installed & {"numpy", "numba", "fastapi", "psycopg", "sqlalchemy"}
    assert sum(path.stat().st_size for path in packages.rglob("*")) < 70e6

    def bellbeacon(*arguments):
        state = clean_environment(XDG_STATE_HOME=str(tmp_path))
        return run(command, *arguments, cwd=tmp_path, env=state)

    assert json.loads(succeeded(bellbeacon("request", service.url, "--json")))["bits"] == 512
    (tmp_path / "names.txt").write_text("Ada\nBo\n")
    succeeded(bellbeacon("draw", service.url, "--sample", "names.txt"))
    succeeded(bellbeacon("mirror", service.url, "copy"))
    succeeded(bellbeacon("verify", "copy"))
    succeeded(
        run(command.with_name("python"), "-m", "bellbeacon", "latest", service.url, cwd=tmp_path)
    )
    for needs_more in (
        ["serve", "--port", "0"],
        ["plan", "--help"],
        ["audit", "copy", "--round", "1"],
    ):
        done = bellbeacon(*needs_more)
        assert done.returncode == 1 and "pip install ." in done.stderr
        assert "Traceback" not in done.stderr
    script = "from bellbeacon import *; audit_round('copy', 1)"
    assert "pip install ." in run(command.with_name("python"), "-c", script, cwd=tmp_path).stderr


@pytest.mark.long
@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_the_whole_installs_without_node_and_its_pages_check_drand(
    wheels,
    browser,  # noqa: F811
    tmp_path,
    origin,
):
    command = _install(tmp_path / "venv", _requirement("bellbeacon", origin, wheels))
    assert not command.with_name("node").exists()
    network, info = Network(), tmp_path / "drand.json"
    info.write_text(json.dumps(network.info))
    with running_relay(network) as relay:
        drand = {"drand": info, "drand_relays": relay.url, "drand_delay": 1, "anchor_delay": 9}
        service = Service(
            tmp_path / "elsewhere", [os.fspath(command)], _without_node(tmp_path), **drand
        )
        with service, browser.new_page() as page:
            draw = service.request(draw={"kind": "shuffle", "entries": ["Ada", "Bo"]}, anchor=True)
            audit = "audit", service.url, "--round", draw["round"], "--no-state"
            succeeded(run(command, *audit, cwd=tmp_path))
            page.goto(f"{service.url}/draws/{draw['id']}")
            expect(page.locator(".steps")).to_contain_text("BLS signature")
            expect(page.locator(".outcome bdi")).to_have_text(draw["outcome"])
            assert "Check a draw" in service.http.get("/check.html").text
            assert service.http.get("/docs/swagger-ui.css").is_success


@pytest.mark.long
def test_a_wheel_can_be_built_from_the_sdist(wheels, tmp_path):
    (sdist,) = SdistBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    shutil.unpack_archive(sdist, tmp_path)
    root = Path(sdist.removesuffix(".tar.gz"))
    # As in a Docker build from a checkout that has been used.
    (root / ".gitignore").unlink()
    shutil.copytree(static_files.FOLDER, root / "app/bellbeacon_app/site/static")
    source = WheelBuilder(str(root))
    (wheel,) = source.build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as rebuilt, zipfile.ZipFile(wheels["bellbeacon"]) as direct:
        assert sorted(rebuilt.namelist()) == sorted(direct.namelist())
