"""What each release stored and signed still verifies, migrates and goes on."""

import json
import shutil

from bellbeacon import Client, Ticket, audit_round
from tests.release.conftest import lines_of
from tests.support.service import run_command, wait_until


def verified(location, facts):
    done = run_command("verify", location, "--chain", facts["chain"], "--no-state", "--json")
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout)


def test_the_mirror_verifies_and_every_published_round_audits(frozen, facts):
    pulses = [json.loads(line)["pulse"] for line in lines_of(frozen / "mirror" / "pulses")]
    kinds = {pulse["kind"] for pulse in pulses}
    assert kinds == {"genesis", "plan", "commit", "result", "abort", "rotate"}
    visibilities = {pulse["body"]["visibility"] for pulse in pulses if pulse["kind"] == "plan"}
    assert visibilities == {"public", "private", "delayed"}
    assert verified(frozen / "mirror", facts)["head_index"] == len(pulses) - 1
    published = [pulse["body"]["round"] for pulse in pulses if "randomness" in pulse["body"]]
    verdicts = [audit_round(frozen / "mirror", n, state=False).verdict for n in published]
    assert verdicts == ["passed"] * len(published)


def test_every_pulse_and_record_is_served_unchanged(frozen, service):
    for index, line in enumerate(lines_of(frozen / "mirror" / "pulses")):
        assert service.http.get(f"/v1/pulses/{index}").text == line
    for index, line in enumerate(lines_of(frozen / "mirror" / "nist"), 1):
        assert service.http.get(f"/beacon/2.0/chain/1/pulse/{index}").json() == json.loads(line)
    for path in (frozen / "mirror" / "rounds").rglob("*.*"):
        served = service.http.get(f"/v1/rounds/{path.stem}/{path.suffix[1:]}")
        assert served.content == path.read_bytes()


def members_like(told, answer):
    """A later release may add members to a response, at any depth."""
    if not (isinstance(told, dict) and isinstance(answer, dict)):
        return answer
    return {name: members_like(told[name], answer[name]) for name in told}


def test_clients_still_get_what_they_were_told(facts, service):
    for told in facts["answers"]:
        answer = service.collect(told, facts["api_key"])
        assert answer["notice"].startswith(told["notice"])
        assert members_like(told, answer) == told | {"notice": answer["notice"]}
    with Client(service.url, chain=facts["chain"], api_key=facts["api_key"]) as client:
        sealed = client.collect(Ticket.from_json(facts["ticket"]))
    assert sealed.randomness.hex() == facts["sealed_bits"]


def test_the_queue_both_chains_and_the_mirror_go_on(frozen, facts, service, tmp_path):
    assert service.collect(facts["waiting"])["status"] == "done"
    following = f"/beacon/2.0/chain/1/pulse/{len(lines_of(frozen / 'mirror' / 'nist')) + 1}"
    wait_until(lambda: service.http.get(following).status_code == 200)
    precommitment_broken = service.http.get(following).json()["pulse"]["statusCode"] & 1
    assert not precommitment_broken

    mirror = shutil.copytree(frozen / "mirror", tmp_path / "mirror")
    assert run_command("mirror", service.url, mirror).returncode == 0
    assert verified(mirror, facts)["head_index"] >= len(lines_of(frozen / "mirror" / "pulses"))
