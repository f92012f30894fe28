"""The JavaScript package, built once however many processes ask for it."""

import fcntl
import json
import os
import secrets
import subprocess
import sys
from functools import cache
from pathlib import Path

import httpx

import bellbeacon
from bellbeacon.client import io_steps
from bellbeacon.format.pulse import to_milliseconds
from tests.support.data import ROOT
from tests.support.mock_beacon import URL

PACKAGE = ROOT / "sdk" / "js"
TOOLS = ROOT / "node_modules" / ".bin"
_ERRORS = {name: getattr(bellbeacon, name) for name in bellbeacon.__all__ if name.endswith("Error")}
_ERRORS |= {"RangeError": ValueError, "TypeError": TypeError}


def node_environment():
    """With the Node and npm of the tests' own environment first on the path."""
    return os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


def succeed(*command, cwd=ROOT):
    done = subprocess.run(
        list(map(str, command)), cwd=cwd, env=node_environment(), capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@cache
def built():
    """The folder that holds check.html, once it and the site are built."""
    with (PACKAGE / "package.json").open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        succeed("make", "js")
    return PACKAGE / "built"


def serve_modules(context):
    """Lets a test page import one module of app/web by itself, as `/web/FOLDER/NAME.js`."""

    def respond(route):
        module = "app/web/" + route.request.url.partition("/web/")[2]
        script = succeed(TOOLS / "esbuild", module, "--bundle", "--format=esm")
        route.fulfill(body=script, content_type="text/javascript")

    context.route("**/web/*/*.js", respond)


class Node:
    """Runs the package in a Node process, against Python's mock beacons and on their clock."""

    def __init__(self):
        built()
        self._process = subprocess.Popen(
            ["node", Path(__file__).with_name("node_driver.js")],
            env=node_environment(),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )

    def close(self):
        self._process.kill()
        self._process.communicate()

    def run(self, source, *arguments, beacon=None):
        """Call a function, in which `js` has every module's exports and `js.kept` lasts.

        Bytes come back in hexadecimal, and an error as Python's of the same name.
        """
        answers = {
            "fetch": lambda asked: _fetched(beacon, **asked),
            "now": lambda _: to_milliseconds(io_steps.now()),
            "sleep": lambda seconds: io_steps.time.sleep(seconds),
            "nonce": lambda size: secrets.token_hex(size),
        }
        kind, value = self._exchange({"source": source, "arguments": arguments})
        while kind in answers:
            kind, value = self._exchange(answers[kind](value))
        if kind == "return":
            return value
        error = _ERRORS.get(value["name"], AssertionError)(value["message"])
        error.members = value
        raise error

    def each(self, source, cases):
        """The function's value for each case, or None where it refuses one."""
        refusal = "(error) => { if (error.name !== 'VerificationError') throw error; }"
        one = f"(async () => ({source})(each))().catch({refusal})"
        return self.run(f"(cases) => Promise.all(cases.map((each) => {one}))", cases)

    def call(self, beacon, method, *arguments, **options):
        """A method of a new client with these options. `js.kept.client` is that client."""
        source = """(url, options, method, given) =>
            (js.kept.client = new js.Client(url, options))[method](...given)"""
        return self.run(source, URL, options, method, arguments, beacon=beacon)

    def check_draw(self, source, beacon=None, **options):
        return self.run("js.checkDraw", source, options, beacon=beacon)

    def _exchange(self, message):
        self._process.stdin.write(json.dumps(message).encode() + b"\n")
        self._process.stdin.flush()
        return json.loads(self._process.stdout.readline())


def _fetched(beacon, url, method, headers, body):
    try:
        answer = beacon.handle(httpx.Request(method, url, headers=headers, content=body))
    except httpx.TransportError:
        return None
    return {
        "status": answer.status_code,
        "headers": dict(answer.headers),
        "body": answer.read().hex(),
    }
