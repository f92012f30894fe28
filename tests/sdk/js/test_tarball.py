"""The packed package, installed in an empty project and used against a real beacon."""

import json
import shutil
from pathlib import Path

import pytest

from bellbeacon import check_draw
from tests.support.drand_relay import Network, running_relay
from tests.support.javascript import PACKAGE, TOOLS, built, succeed
from tests.support.service import Service
from tests.support.web import serving_folder

pytestmark = pytest.mark.long

DRAND = Network()


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """It holds consumer.js, compiled from TypeScript against the tarball's declarations."""
    built()
    folder = tmp_path_factory.mktemp("project")
    succeed("npm", "pack", "--pack-destination", folder, cwd=PACKAGE)
    (folder / "package.json").write_text('{"type": "module"}')
    succeed("npm", "install", "--prefer-offline", "--no-audit", *folder.glob("*.tgz"), cwd=folder)
    shutil.copy(Path(__file__).with_name("consumer.ts"), folder)
    succeed(TOOLS / "tsc", "--strict", "--module", "nodenext", "consumer.ts", cwd=folder)
    return folder


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("beacon")
    (folder / "drand.json").write_text(json.dumps(DRAND.info))
    with running_relay(DRAND) as relay:
        drand = {"drand": f"{folder}/drand.json", "drand_relays": relay.url, "drand_delay": 1}
        with Service(folder, anchor_delay=9, **drand) as running:
            running.key = running.create_key()
            running.arguments = [running.url, running.key, DRAND.info["hash"]]
            yield running


def assert_as_the_beacon_says(used, service, tmp_path):
    for name in ("open", "secret"):
        told = service.collect(used[name], service.key)
        assert bytes(used[name]["bytes"]).hex() == told["randomness"]
    assert (used["open"]["certified"], used["fair"], used["later"]) == (False, [True, True], True)
    assert used["latest"] >= 256 and used["watched"] == 1 and len(set(used["dice"])) == 3
    assert used["won"] == [used["won"][1], used["won"][1], "Mug"]
    (file := tmp_path / "draw.json").write_text(used["saved"])
    assert ["Ada", "Bo", "Cy"][check_draw(file).places[0].row - 1] == used["won"][0]


def test_what_is_installed(project):
    modules = project / "node_modules"
    installed = {path.parent.name for path in modules.rglob("package.json")}
    assert installed == {"bellbeacon", "bytes", "curves", "hashes"}
    assert not list(modules.glob("**/node_modules/@noble"))
    checker = modules / "bellbeacon" / "built" / "check.html"
    assert checker.read_bytes() == (built() / "check.html").read_bytes()


def test_from_node(project, service, tmp_path):
    program = """import { use } from "./consumer.js";
        console.log(JSON.stringify(await use(...process.argv.slice(1))));"""
    printed = succeed("node", "--input-type=module", "-e", program, *service.arguments, cwd=project)
    assert_as_the_beacon_says(json.loads(printed), service, tmp_path)


def test_from_a_page_of_another_origin(project, service, page, tmp_path):
    bundling = "--bundle", "--splitting", "--format=esm", "--outdir=site"
    succeed(TOOLS / "esbuild", "consumer.js", *bundling, cwd=project)
    with serving_folder(project / "site") as url:
        page.goto(url)
        use = "async (given) => (await import('./consumer.js')).use(...given)"
        assert_as_the_beacon_says(page.evaluate(use, service.arguments), service, tmp_path)
