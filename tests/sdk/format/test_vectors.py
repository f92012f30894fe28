"""Format 1 must last: the vectors in docs/spec/formats.md, and the chain that they come from."""

import hashlib
import re

import numpy as np

from bellbeacon import audit_round, mirror_chain, verify_chain
from bellbeacon.auditing.location import open_location
from bellbeacon.format.chain import arithmetic
from bellbeacon.format.chain.round_checks import evidence_threshold
from bellbeacon.format.chain.seed import derive_seed
from bellbeacon.format.drand import seed_round
from bellbeacon.format.requests.receipt import Receipt, sign_receipt
from bellbeacon_engine.record import RecordWriter
from tests.support.auditing import auditor  # noqa: F401
from tests.support.chains import numbered_key
from tests.support.data import DATA, ROOT

MIRROR = DATA / "mirror-v1"
VECTORS = (
    (ROOT / "docs/spec/formats.md")
    .read_text()
    .partition("anchor-vectors.json")[0]
    .split("## Test vectors")[1]
)
TABLE = dict(re.findall(r"^\| (.+) \| `(\w+)` \|$", VECTORS, re.MULTILINE))


def test_the_example_chain_verifies_and_audits():
    report = verify_chain(MIRROR, chain=TABLE["Chain id"])
    assert (report.finished, report.aborted, report.rotations) == (3, 1, 1)
    assert [audit_round(MIRROR, number).verdict for number in (1, 3)] == ["passed", "passed"]


def test_a_mirror_is_still_written_byte_for_byte(tmp_path):
    mirror_chain(MIRROR, tmp_path / "copy")
    for path in MIRROR.rglob("*.*"):
        assert (tmp_path / "copy" / path.relative_to(MIRROR)).read_bytes() == path.read_bytes()


def test_every_documented_vector():
    with open_location(MIRROR) as location:
        genesis, planned, commit, ended, _, private = location.pulses(0, 5)
    plan, result = planned.body, ended.body
    message = VECTORS.split("```text\n")[1].split("\n```")[0].encode()
    assert message == genesis.message

    # The seed as the page describes it, without the package.
    pad = (MIRROR / "rounds" / "0" / "1.pad").read_bytes()
    masking = b"bellbeacon/seed/v1" + bytes.fromhex(planned.hash + result.drand_signature)
    mask = hashlib.shake_256(masking).digest(len(pad) - 128)
    seed = bytes(a ^ b for a, b in zip(pad[:-128], mask, strict=True))
    assert derive_seed(pad, planned, result.drand_signature) == seed

    error = float(plan.extractor_error)
    field_bits = arithmetic.field_bits(plan.max_trials, plan.bits, error)
    names = {"chain": genesis.hash, "plan": private.hash, "request": private.body.requests[0].id}
    receipt = Receipt(version=1, round=2, randomness="a5", certified=False, **names)
    writer = RecordWriter()
    writer.append(np.array([1, 6, 11, 12, 15], np.uint8))
    computed = {
        "Chain id": hashlib.sha256(message).hexdigest(),
        "Genesis signature": numbered_key(1).sign(message).hex(),
        "Round 1: least σ": arithmetic.least_entropy_threshold(plan.bits, error),
        "Round 1: l": field_bits,
        "Round 1: seed length": arithmetic.seed_bits(field_bits, plan.bits),
        "Round 1: T": evidence_threshold(plan),
        "Round 1: E": np.dot(plan.weights, result.counts),
        "Round 1: seed round": seed_round(plan.seed.drand, commit.time),
        "Round 1: first 16 bytes of the seed": seed[:16].hex(),
        "Round 1: randomness": audit_round(MIRROR, 1).randomness,
        "Round 2: signature of a receipt for the bits a5": (
            sign_receipt(numbered_key(2), receipt).signature
        ),
        "Record of the cells 1, 6, 11, 12, 15": writer.finish().hex(),
    }
    assert {name: str(value) for name, value in computed.items()} == TABLE
