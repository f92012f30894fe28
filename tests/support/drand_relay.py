"""A drand network with a key of its own, and relays for it on loopback."""

import hashlib
import json
import time
from contextlib import contextmanager

from py_arkworks_bls12381 import G1Point, G2Point, Scalar

from bellbeacon.format.drand import CHAINED, UNCHAINED, anchor_network, drand_chain
from tests.support.web import serving


class Network:
    def __init__(self, scheme=UNCHAINED, secret=0xBE11, genesis_time=1_700_000_000, period=1):
        self.scheme = scheme
        self.stopped_at, self.ahead = None, 0
        self._secret = Scalar(secret)
        generator = G1Point() if scheme == CHAINED else G2Point()
        key = (generator * self._secret).to_compressed_bytes()
        hashed = period.to_bytes(4) + genesis_time.to_bytes(8) + key + bytes(32) + b"local"
        self.info = {
            "public_key": key.hex(),
            "period": period,
            "genesis_time": genesis_time,
            "hash": hashlib.sha256(hashed).hexdigest(),
            "groupHash": bytes(32).hex(),
            "schemeID": scheme,
            "metadata": {"beaconID": "local"},
        }

    def chain(self, delay=1):
        return drand_chain(self.info, delay)

    def anchor(self, delay=30, at=None):
        return {"drand": anchor_network(self.info, delay).model_dump(), "at": at}

    def latest(self):
        now = self.stopped_at or time.time() + self.ahead
        return int(now - self.info["genesis_time"]) // self.info["period"] + 1

    def due(self, round):
        return round <= self.latest()

    def beacon(self, round, previous=None):
        """A relay's answer. A chained round signs a stand-in for the signature before it."""
        chained = self.scheme == CHAINED
        previous = (previous or hashlib.shake_256(round.to_bytes(8)).digest(96)) if chained else b""
        group, name = (G2Point, b"G2") if chained else (G1Point, b"G1")
        point = group.hash_to_curve(
            hashlib.sha256(previous + round.to_bytes(8)).digest(),
            b"BLS_SIG_BLS12381" + name + b"_XMD:SHA-256_SSWU_RO_NUL_",
        )
        beacon = {"round": round, "signature": (point * self._secret).to_compressed_bytes().hex()}
        return beacon | ({"previous_signature": previous.hex()} if chained else {})

    def signature(self, round, previous=None):
        """As a result pulse holds it."""
        beacon = self.beacon(round, previous)
        return beacon.get("previous_signature", "") + beacon["signature"]


class Relay:
    """`behaviour` is "honest", "holding", "lying" (it gives the round before) or a status.

    Like drand's own relay, a holding one answers a request for the next round once that is signed.
    """

    def __init__(self, network, behaviour):
        self.network = network
        self.behaviour = behaviour
        self.asked = []
        self.url = None

    def answer(self, path):
        prefix, _, number = path.rpartition("/")
        if prefix != f"/{self.network.info['hash']}/public":
            return 400, b"unknown chain"
        if number == "latest":
            round = self.network.latest()
        else:
            self.asked.append(round := int(number))
        if isinstance(self.behaviour, int):
            return self.behaviour, b""
        while self.behaviour == "holding" and round == self.network.latest() + 1:
            time.sleep(0.02)
        if not self.network.due(round):
            return 425, b""
        beacon = self.network.beacon(round - (self.behaviour == "lying"))
        return 200, json.dumps(beacon | {"round": round}).encode()


@contextmanager
def running_relay(network, behaviour="honest"):
    relay = Relay(network, behaviour)
    with serving(relay.answer) as relay.url:
        yield relay
