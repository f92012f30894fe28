"""A database of release 1 gains its log."""

import json

import pytest

from bellbeacon import mirror_chain
from bellbeacon.fetch.policy_file import load_policy
from bellbeacon.format.log.proofs import check_proof
from bellbeacon.format.pulse import parse_pulse
from tests.release.conftest import lines_of
from tests.support.data import DATA

pytestmark = pytest.mark.long


@pytest.fixture(scope="module", params=["sqlite", "postgresql"])
def frozen(request):
    return DATA / "release-1" / request.param


def test_the_old_pulses_are_in_the_log_unchanged(frozen, facts, service, tmp_path):
    keys = service.http.get("/v1/info").json()["log"]["keys"]
    policy, copy = tmp_path / "policy", tmp_path / "copy"
    policy.write_text(f"log {keys[1]}\nquorum none\n")
    mirror_chain(service.url, copy, chain=facts["chain"], policy=policy)
    old = lines_of(frozen / "mirror" / "pulses")
    assert lines_of(copy / "pulses")[: len(old)] == old
    for line in old:
        pulse = parse_pulse(json.loads(line))
        proof = service.http.get(f"/v1/pulses/{pulse.index}/proof").content
        assert check_proof(proof, pulse, load_policy(policy)).checkpoint.size >= len(old)
