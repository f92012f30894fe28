"""What the commands and the client do when they are given no options."""

import json
import multiprocessing
import shlex
import signal
import subprocess

import httpx
import pytest

from bellbeacon import BeaconError, Client, VerificationError, check_saved
from bellbeacon.format.draws.pin import pin_of
from tests.support.auditing import run, run_json
from tests.support.forked import ForkedService
from tests.support.mock_beacon import Beacon
from tests.support.service import COMMAND, clean_environment
from tests.support.shared_clock import on_loopback

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with ForkedService(tmp_path_factory.mktemp("service")) as running:
        running.key = running.create_key()
        yield running


def test_with_an_api_key_bits_are_private_unless_they_are_asked_to_be_public(
    service, monkeypatch, tmp_path
):
    assert service.request(service.key)["visibility"] == "private"
    with Client(service.url, api_key=service.key) as client:
        assert client.request(8).private and not client.request(8, private=False).private
        assert not client.draw_integers(1, 6).private
    monkeypatch.setenv("BELLBEACON_API_KEY", service.key)
    assert run_json("request", service.url)[1]["private"]
    assert not run_json("request", service.url, "--public")[1]["private"]
    assert "public" not in run("bytes", service.url, "--count", 8, "--hex").stderr
    assert "give --public" in run("request", service.url, "--save", tmp_path / "seed.json").stderr


def test_a_strangers_weak_round_is_not_the_latest(service):
    strong = service.request()["round"]
    weak = service.request(error=0.1)["round"]
    assert run_json("latest", service.url)[1]["round"] == strong
    assert run_json("latest", service.url, "--max-error", 0.1)[1]["round"] == weak
    later = service.request()["round"]
    assert run_json("watch", service.url, "--after", strong, "--count", 1)[1]["round"] == later


def test_a_saved_seed_is_verified_and_printed_without_the_beacon(service, tmp_path):
    file = tmp_path / "seed.json"
    _, made = run_json("request", service.url, "--bits", 256, "--label", "Seed", "--save", file)
    offline = run("collect", file, "--chain", made["chain"], "--hex")
    assert offline.stdout.strip() == made["randomness"] and "UNCONFIRMED" not in offline.stderr
    assert "UNCONFIRMED" in run("collect", file).stdout
    assert "not the expected chain" in run("collect", file, "--chain", "0" * 64).stderr
    assert "holds request" in run("collect", file, "0" * 32).stderr
    assert "there is no file" in run("collect", tmp_path / "absent.json").stderr

    with Client(service.url) as client:
        output = client.request(64, save=tmp_path / "own.json")
    assert check_saved(tmp_path / "own.json", chain=output.chain) == output
    saved = json.loads(file.read_text())
    saved["pulses"]["result"]["pulse"]["body"]["randomness"] = "00" * 32
    file.write_text(json.dumps(saved))
    with pytest.raises(VerificationError):
        check_saved(file)


def test_a_link_to_a_strangers_server_gets_no_api_key(monkeypatch):
    monkeypatch.setenv("BELLBEACON_API_KEY", "key")
    beacon = Beacon()
    request_id = beacon.client().draw_integers(1, 6).request_id
    with on_loopback(beacon) as url:
        for command in (["collect"], ["draw", "--check"]):
            assert run(*command, f"{url}/draws/{request_id}").exit_code == 0
        assert not any("authorization" in asked.headers for asked in beacon.seen)
        assert run("collect", url, request_id).exit_code == 0
    assert any("authorization" in asked.headers for asked in beacon.seen)


class Swappable:
    """One address, behind which a test may start a new chain."""

    def __init__(self):
        self.start(1)

    def start(self, key):
        self.beacon = Beacon(key=key)
        self.beacon.round()

    def handle(self, asked):
        if not asked.url.path.startswith("/v1/"):
            return httpx.Response(404)
        return self.beacon.handle(asked)


@pytest.mark.parametrize("first", ["verify", "latest", "request"])
def test_all_commands_refuse_a_new_chain_at_a_known_address(first, tmp_path):
    address, state = Swappable(), ("--state-dir", tmp_path / "my state")
    others = [("verify",), ("latest",), ("round", 1), ("request",), ("watch", "--count", 1)]
    others += [("bytes", "--count", 1, "--hex"), ("draw", "--low", 1, "--high", 6)]
    with on_loopback(address) as url:
        assert run(first, url, *state).exit_code == 0
        address.start(2)
        for command, *options in others:
            refused = run(command, url, *options, *state)
            assert refused.exit_code == 1 and "and now has chain" in refused.output
        assert not address.beacon.posts()

        drawn = address.beacon.client().draw_integers(1, 6)
        pin = pin_of(drawn.plan_hash, drawn.result_hash, drawn.request_id)
        link = f"{url}/draws/{drawn.request_id}"
        assert "and now has chain" in run("draw", "--check", link, *state).stderr
        assert run("draw", "--check", f"{link}/{pin}", *state).exit_code == 0

        advice = run("latest", url, *state).stderr.rpartition("run: bellbeacon ")[2]
        assert run(*shlex.split(advice)).exit_code == 0
        assert run("latest", url, *state).exit_code == 0


@pytest.mark.parametrize(("status", "fate"), [("queued", "is cancelled"), ("running", "are lost")])
def test_an_interrupted_private_request_is_cancelled_or_said_to_be_lost(status, fate):
    beacon, statuses = Beacon(), [status]

    def unfinished(asked, answer):
        if not asked.url.path.startswith("/v1/requests/"):
            return answer
        statuses.extend(["cancelled"] * (asked.method == "DELETE"))
        return {"id": answer["id"], "status": statuses[-1]}

    beacon.tamper = unfinished
    with on_loopback(beacon) as url:
        options = {"env": clean_environment(BELLBEACON_API_KEY="key"), "text": True}
        with subprocess.Popen([*COMMAND, "request", url], stderr=subprocess.PIPE, **options) as it:
            assert it.stderr.readline().startswith("Request ")
            it.send_signal(signal.SIGINT)
            assert fate in it.stderr.read() and it.wait() == 130
    assert ("cancelled" in statuses) is (status == "queued")


_shared = {}


def _read_round(number):
    return _shared["client"].round(number).round


def test_a_client_that_was_used_before_a_fork_works_in_every_child(service):
    numbers = [service.request()["round"] for _ in range(2)] * 20
    with Client(service.url) as _shared["client"]:
        _read_round(numbers[0])
        with multiprocessing.get_context("fork").Pool(4) as pool:
            assert pool.map(_read_round, numbers, chunksize=1) == numbers
        assert _read_round(numbers[0]) == numbers[0]
    with httpx.Client() as http:
        _shared["client"] = Client(service.url, http_client=http)
        _read_round(numbers[0])
        with multiprocessing.get_context("fork").Pool(1) as pool, pytest.raises(BeaconError) as it:
            pool.apply(_read_round, numbers[:1])
    assert "Create both clients after the fork" in str(it.value)
