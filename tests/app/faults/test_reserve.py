"""No bit of the reserve is served twice, or to another client, or stored, whatever goes wrong."""

import base64
import random
import secrets
import signal
import threading
from contextlib import closing, contextmanager, suppress
from itertools import pairwise

import httpx
import pytest

from bellbeacon.format.bits import slice_bits
from bellbeacon.format.requests.receipt import SignedReceipt, check_receipt_signature
from bellbeacon.format.requests.terms import request_id_for
from bellbeacon_app.signing.chain import key_history
from bellbeacon_app.signing.rotation import rotate_key
from bellbeacon_app.store import api_keys
from tests.support.injection import Fault
from tests.support.reserve_spy import ExtractionSpy
from tests.support.restoring import Site
from tests.support.rig import Rig
from tests.support.service import bearer, strong_source

SECRET = {"visibility": "private", "fresh": False}


class Scene:
    """Two API processes, workers with a reserve, and every receipt that a client was given."""

    def __init__(self, rig):
        self.rig, self.receipts = rig, []
        self.spy = ExtractionSpy(rig.folder / "spy")
        self.spy.folder.mkdir()
        with rig.database.write() as connection:
            self.keys = [api_keys.create(connection, name, 10**9, 10**6)[1] for name in "abc"]
        self.start_apis()

    def start_apis(self):
        self.apis = [self.rig.api(), self.rig.api()]

    def worker(self, fault=None, **settings):
        return self.rig.worker(
            fault,
            source=strong_source(self.rig.folder),
            reserve_bits=8192,
            constants={"worker.finisher.extract_bits": self.spy},
            **settings,
        )

    def post(self, api, key, body, wait):
        """The receipt, if the request is done. Clients keep whatever they are given."""
        url = f"{api.url}/v1/requests?wait={wait}"
        with suppress(httpx.TransportError):
            document = httpx.post(
                url, json=body, headers=bearer(key), trust_env=False, verify=False
            ).json()
            if document.get("receipt"):
                self.receipts.append((body, SignedReceipt.model_validate(document["receipt"])))
                return self.receipts[-1][1].receipt
        return None

    def new_body(self, bits=256):
        return SECRET | {"bits": bits, "nonce": secrets.token_hex(32)}

    def fetch(self, body=None):
        body = body or self.new_body()
        return self.rig.wait(lambda: self.post(self.apis[0], self.keys[0], body, 1), "a receipt")

    @contextmanager
    def busy_clients(self):
        """Each sends every request to both API processes, until one of them has served it."""
        ended = threading.Event()

        def ask(key, picker):
            while not ended.is_set():
                body = self.new_body(picker.choice([1, 64, 256, 777]))
                while not ended.is_set():
                    got = [self.post(api, key, body, picker.choice([0, 0.5])) for api in self.apis]
                    if any(got):
                        break
                    ended.wait(0.05)

        clients = [
            threading.Thread(target=ask, args=[key, random.Random(seed)])
            for seed, key in enumerate([*self.keys, self.keys[0]])
        ]
        for client in clients:
            client.start()
        try:
            yield
        finally:
            ended.set()
            for client in clients:
                client.join()

    def wait_for_more(self, count=10):
        target = len(self.receipts) + count
        self.rig.wait(lambda: len(self.receipts) >= target, "more receipts")

    def check(self):
        outputs, keys, ranges = self.spy.outputs(), self.rig.read(key_history), set()
        for body, signed in self.receipts:
            receipt = signed.receipt
            assert (receipt.request, receipt.bits) == (
                request_id_for(body["nonce"], None),
                body["bits"],
            )
            expected = slice_bits(outputs[receipt.plan], receipt.offset, receipt.bits)
            assert receipt.randomness == expected.hex()
            check_receipt_signature(signed, keys.key_for(receipt.index + 1))
            ranges.add((receipt.plan, receipt.offset, receipt.bits, receipt.request))
        for first, second in pairwise(sorted(ranges)):
            assert first[0] != second[0] or first[1] + first[2] <= second[1], (first, second)
        return ranges


@pytest.fixture(scope="module")
def scene(tmp_path_factory, postgres):
    with closing(Rig(tmp_path_factory.mktemp("reserve"), postgres.new_database(), 1000)) as rig:
        yield Scene(rig)


@pytest.mark.parametrize(
    ("moment", "action"),
    [("before", "fail"), ("after", "fail"), ("before", "kill"), ("after", "kill")],
)
def test_a_range_whose_commit_is_in_doubt_is_never_served_again(scene, moment, action):
    worker = scene.worker(Fault("Reserve.deliver", moment, action))
    body = scene.new_body()
    scene.post(scene.apis[0], scene.keys[0], body, 0)
    worker.wait_for_fault()
    if action == "kill":
        worker.kill()
        worker = scene.worker()
    first, second = scene.fetch(body), scene.fetch()
    if action == "fail":
        assert [first.offset, second.offset] == ([256, 512] if moment == "before" else [0, 256])
    assert scene.fetch(body) == first
    worker.kill()
    scene.check()


def test_a_frozen_worker_that_was_replaced_serves_nothing_more(scene):
    frozen = scene.worker(Fault("Reserve.deliver", "after", "freeze"), takeover_timeout=3)
    before = scene.fetch()
    standby = scene.worker(machine="standby")
    standby.wait_for_event("holding the source")
    bodies = [scene.new_body() for _ in range(3)]
    for body in bodies:
        scene.post(scene.apis[0], scene.keys[0], body, 0)
    frozen.process.send_signal(signal.SIGCONT)
    frozen.wait_for_event("reserve dropped")
    assert all(scene.fetch(body).round > before.round for body in bodies)
    frozen.kill(), standby.kill()
    scene.check()


def test_busy_clients_through_kills_a_takeover_a_rotation_and_a_restore(scene, postgres):
    rig, site, picker = scene.rig, Site(scene.rig, postgres), random.Random(34)
    worker = scene.worker()
    with scene.busy_clients():
        scene.wait_for_more()
        standby = scene.worker(machine="standby")
        standby.wait_for_event("standing by")
        worker.kill()
        standby.wait_for_event("holding the source")
        scene.wait_for_more()
        site.back_up()
        rotate_key(rig.chain)
        for _ in range(2):
            scene.wait_for_more(picker.randrange(5, 30))
            api = picker.choice(scene.apis)
            api.kill(), api.start()
            scene.wait_for_more(picker.randrange(5, 30))
            standby.kill(), standby.launch()
        scene.wait_for_more()
        standby.kill()
        site.update_mirror()
        site.restore()
        site.catch_up()
        scene.start_apis()
        scene.worker()
        scene.wait_for_more(30)
    ranges = scene.check()
    assert len(ranges) > 30 and len({plan for plan, *_ in ranges}) > 3
    request_id = scene.fetch().request
    for api in scene.apis:
        for stranger in (None, scene.keys[1]):
            url = f"/v1/requests/{request_id}"
            assert api.http.get(url, headers=bearer(stranger)).status_code == 404
    assert_no_bit_is_stored(scene, postgres)


def assert_no_bit_is_stored(scene, postgres):
    """Searches the database's files and WAL, the data folders, the backup, mirror and logs."""
    postgres.ask("CHECKPOINT")
    name = scene.rig.url.rpartition("/")[2]
    [(oid,)] = postgres.ask(f"SELECT oid FROM pg_database WHERE datname = '{name}'")
    folders = [scene.rig.folder, postgres.data / "base" / str(oid), postgres.data / "pg_wal"]
    paths = [path for folder in folders for path in folder.rglob("*") if path.is_file()]
    stored = [postgres.run("pg_dump", scene.rig.url), (postgres.folder / "log").read_bytes()]
    for path in paths:
        if path.parent != scene.spy.folder:
            with suppress(FileNotFoundError):
                stored.append(path.read_bytes().replace(bytes(64), b""))
    haystack = b"\n".join(stored)
    assert scene.receipts[-1][1].receipt.request.encode() in haystack
    for bits in scene.spy.outputs().values():
        for sample in (bits[:12], bits[len(bits) // 6 * 3 :][:12], bits[-12:]):
            for spelling in (sample, sample.hex().encode(), base64.b64encode(sample)):
                assert spelling not in haystack
