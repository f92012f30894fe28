"""Release 1 itself makes a beacon, this release takes it over, and release 1's tools go on."""

import json
import subprocess
import sys

import pytest

from bellbeacon import Client, Ticket
from tests.support import release_1
from tests.support.auditing import auditor, run, run_json  # noqa: F401
from tests.support.drand_relay import Network, running_relay
from tests.support.service import Service, wait_until
from tests.support.stepped import assert_problem

pytestmark = pytest.mark.long

NETWORK = Network()
SEALED_TICKET = """
import sys, bellbeacon
with bellbeacon.Client(sys.argv[1], api_key=sys.argv[2]) as client:
    ticket = client.submit(64, private=True)
    print(ticket.to_json(), client.collect(ticket).randomness.hex(), sep="\\n")
"""


def old(*arguments):
    done = release_1.run(*arguments, "--json")
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout)


def old_sealed_request(url, key):
    command = [sys.executable, "-P", "-c", SEALED_TICKET, url, key]
    return subprocess.check_output(command, env=release_1.environment(), text=True).split()


def test_a_beacon_of_release_1_is_taken_over(tmp_path, database_url):
    state, mirror = ("--state-dir", tmp_path / "state"), tmp_path / "mirror"
    first = {"command": release_1.COMMAND, "environment": release_1.environment()}
    with Service(tmp_path, database_url=database_url, **first) as before:
        key = old("keys", "create", "old", *before.flags("data_dir", "database_url"))["key"]
        weak, stored = before.request(bits=1, error=0.1), before.request(key, visibility="private")
        ticket, sealed_bits = old_sealed_request(before.url, key)
        drawn = old("draw", before.url, "--low", 1, "--high", 6)
        old("verify", before.url, *state), old("mirror", before.url, mirror)
        pulses = before.http.get("/v1/pulses").json()["pulses"]
        assert before.stop() == 0

    (tmp_path / "drand.json").write_text(json.dumps(NETWORK.info))
    with running_relay(NETWORK) as relay:
        options = {"database_url": database_url, "port": before.options["port"], "anchor_delay": 1}
        options |= {"drand": tmp_path / "drand.json", "drand_relays": relay.url, "drand_delay": 1}
        with Service(tmp_path, **options) as service, Client(service.url, api_key=key) as client:
            url = service.url
            assert service.http.get("/v1/pulses").json()["pulses"] == pulses
            assert service.collect(stored, key)["randomness"] == stored["randomness"]
            assert client.collect(Ticket.from_json(ticket)).randomness.hex() == sealed_bits
            assert client.round_at(0).round == drawn["round"] > weak["round"]
            assert client.latest(max_error="2^-64").round == drawn["round"]
            assert client.check_draw(drawn["request_id"]).outcome == drawn["outcome"]
            wait_until(lambda: service.http.get("/v1/pulses/1/proof").status_code == 200)
            for body in ({"anchor": True}, {"distance": "trace"}):
                refusal = service.http.post("/v1/requests", json=body)
                assert_problem(refusal, 409, "format_1", "--format 2")
            number = old("request", url, "--bits", 1)["round"]
            assert len(old_sealed_request(url, key)[1]) == 16
            assert old("audit", url, "--round", number, *state)["verdict"] == "passed"
            assert run_json("verify", url, *state)[1]["verdict"] == "passed"
            assert run("mirror", url, mirror).exit_code == 0
            assert old("verify", mirror, "--no-state")["rounds"] == number + 1
            assert old("verify", url, *state)["rounds"] == number + 1

        with Service(tmp_path, format=2, **options) as service:
            anchored = service.request(anchor=True, draw={"kind": "integers", "low": 1, "high": 6})
            for reading in (("latest", url), ("draw", url, "--check", anchored["id"])):
                refused = release_1.run(*reading)
                assert (refused.returncode, refused.stdout) == (1, "")
                assert "version" in refused.stderr and "Traceback" not in refused.stderr
            service.request(anchor=True, wait=0)
            bits = old("request", url)
            assert service.collect({"id": bits["request_id"]})["randomness"] == bits["randomness"]
