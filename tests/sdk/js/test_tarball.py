"""The packed package, installed in an empty project and used against a real beacon."""

import json
import shutil
from pathlib import Path

import pytest

from bellbeacon import check_draw
from tests.support.drand_relay import Network, running_relay
from tests.support.javascript import PACKAGE, TOOLS, built, succeed
from tests.support.service import Service
from tests.support.web import serving, serving_folder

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
    assert check_draw(file).place_of(used["slip"]).prize == "Mug"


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


@pytest.fixture(scope="module")
def other_tools(project, tmp_path_factory):
    """A CommonJS project with the tarball, and with the tools of other people's projects."""
    folder = tmp_path_factory.mktemp("commonjs")
    (folder / "package.json").write_text("{}")
    tools = "typescript@5.9.3", "jest@30.5.2", "workerd@1.20261217.1"
    install = "npm", "install", "--prefer-offline", "--no-audit"
    succeed(*install, *project.glob("*.tgz"), *tools, cwd=folder)
    shutil.copy(project / "consumer.ts", folder)
    shutil.copy(project / "consumer.js", folder / "consumer.mjs")
    return folder


@pytest.mark.release
def test_from_typescript_compiled_to_commonjs(other_tools, service, tmp_path):
    options = "--strict", "--module", "commonjs", "--target", "es2022"
    succeed("node_modules/.bin/tsc", *options, "consumer.ts", cwd=other_tools)
    program = """require("./consumer.js").use(...process.argv.slice(1))
        .then((used) => console.log(JSON.stringify(used)))"""
    printed = succeed("node", "-e", program, *service.arguments, cwd=other_tools)
    assert_as_the_beacon_says(json.loads(printed), service, tmp_path)


@pytest.mark.release
def test_under_jest_as_the_manual_says(other_tools, service, tmp_path):
    (other_tools / "use.test.js").write_text(f"""test("use", async () => {{
        const {{ use }} = await import("./consumer.mjs");
        const used = await use(...{json.dumps(service.arguments)});
        require("node:fs").writeFileSync("used.json", JSON.stringify(used));
    }}, 200_000);""")
    succeed("node", "--experimental-vm-modules", "node_modules/jest/bin/jest.js", cwd=other_tools)
    assert_as_the_beacon_says(
        json.loads((other_tools / "used.json").read_text()), service, tmp_path
    )


WORKER = """
import { Client } from "bellbeacon";
import { use } from "./consumer.mjs";
export default {
  async test() {
    const [redirecting, ...given] = %s;
    const moved = await new Client(redirecting).latest().catch(String);
    console.log(JSON.stringify({ ...(await use(...given)), moved }));
  },
};
"""
WORKERD_CONFIG = """
using Workerd = import "/workerd/workerd.capnp";
const config :Workerd.Config = (services = [
  (name = "main", worker = (
    modules = [(name = "worker", esModule = embed "worker.bundle.js")],
    compatibilityDate = "2025-01-01")),
  (name = "internet", network = (allow = ["127.0.0.1/32"])),
]);
"""


@pytest.mark.release
def test_in_a_cloudflare_worker_which_also_follows_no_redirect(other_tools, service, tmp_path):
    asked = []

    def redirect(path):
        asked.append(path)
        return 302, b"", {"Location": "/elsewhere"}

    with serving(redirect) as url:
        (other_tools / "worker.mjs").write_text(WORKER % json.dumps([url, *service.arguments]))
        (other_tools / "config.capnp").write_text(WORKERD_CONFIG)
        bundling = "--bundle", "--format=esm", "--conditions=workerd", "--outfile=worker.bundle.js"
        succeed(TOOLS / "esbuild", "worker.mjs", *bundling, cwd=other_tools)
        printed = succeed("node_modules/.bin/workerd", "test", "config.capnp", cwd=other_tools)
    used = json.loads(printed)
    assert "redirects elsewhere" in used["moved"] and "/elsewhere" not in asked
    assert_as_the_beacon_says(used, service, tmp_path)
