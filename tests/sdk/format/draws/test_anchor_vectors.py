"""The anchor's published vectors, against the code and against the construction written out."""

import hashlib
import json

import pytest

from bellbeacon.format.chain.keys import KeyHistory
from bellbeacon.format.chain.round_checks import evidence_threshold
from bellbeacon.format.chain.rounds import check_round, parse_round
from bellbeacon.format.drand import check_signature
from bellbeacon.format.draws.anchors import anchor_round, anchored_value
from bellbeacon.format.draws.pin import pin_of
from bellbeacon.format.pulse import format_time, parse_pulse
from tests.support.data import DATA, ROOT

VECTORS = json.loads((DATA / "anchor-vectors.json").read_text())


@pytest.mark.parametrize("case", VECTORS["rounds"], ids=lambda case: case["name"])
def test_vectors(case):
    round = parse_round(case)
    check_round(round, KeyHistory(parse_pulse(VECTORS["genesis"])), None)
    assert evidence_threshold(round.planned) == case["evidence_threshold"]
    bits = bytes.fromhex(round.result.randomness)
    pieces = [piece for piece in round.planned.requests if piece.anchor]
    for piece, told in zip(pieces, case["anchors"], strict=True):
        anchor = anchor_round(piece.anchor, round.end.time)
        assert (anchor.round, format_time(anchor.due)) == (told["round"], told["due"])
        check_signature(anchor.network, anchor.round, told["signature"])
        assert (
            anchored_value(bits, round.plan.hash, piece, told["signature"]).hex() == told["value"]
        )

        parts = bytes.fromhex(round.plan.hash + piece.id + told["signature"])
        mask = hashlib.shake_256(b"bellbeacon/anchor/v1" + parts).digest(64)
        own, masked, value = (
            "".join(f"{byte:08b}" for byte in data)
            for data in (bits, mask, bytes.fromhex(told["value"]))
        )
        own = own[piece.offset : piece.offset + piece.bits]
        expected = "".join(str(int(a != b)) for a, b in zip(own, masked, strict=False))
        assert value == expected.ljust(len(value), "0")


def test_the_pin_of_the_first_anchored_slice():
    round = parse_round(VECTORS["rounds"][0])
    piece = next(piece for piece in round.planned.requests if piece.anchor)
    pin = "8dc8ff436fc10178068ee9ac41a9de1d12d8a36a6fba844c315576fd59671ae8"
    assert pin_of(round.plan.hash, round.end.hash, piece.id) == pin


def test_the_manual_quotes_the_first():
    case, manual = VECTORS["rounds"][0], (ROOT / "docs/spec/formats.md").read_text()
    for figure in (case["pulses"]["plan"]["hash"], *case["anchors"][0].values()):
        assert f"`{figure}`" in manual
