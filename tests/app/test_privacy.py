"""Private bits reach their owner and leave no trace anywhere else."""

import base64
import json
import logging
import re
import secrets

import numpy as np
import pytest

from bellbeacon.format.requests.receipt import SignedReceipt, check_receipt_signature, open_receipt
from bellbeacon.format.requests.sealing import SealingKey
from bellbeacon_app import clock
from bellbeacon_app.api.responses import requests as request_answers
from bellbeacon_app.store import requests
from bellbeacon_app.worker import finisher
from bellbeacon_app.worker.maintenance import Maintenance
from bellbeacon_engine.parameters import entropy_threshold
from bellbeacon_engine.record import outcomes_of, read_record
from bellbeacon_hw.sim.simulator import Simulator
from tests.support.service import bearer, strong_counts
from tests.support.stepped import assert_problem

PUBLIC_PATHS = [
    "/v1/info", "/v1/pulses", "/v1/rounds", "/v1/rounds/latest", "/v1/estimate", "/healthz",
    "/metrics", "/", "/rounds", "/pulses", "/status",
    "/rounds/1", "/rounds/2", "/pulses/1", "/pulses/2",
    *(f"/v1/rounds/{number}{part}" for number in (1, 2) for part in ("", "/trials", "/pad")),
]  # fmt: skip


def spellings(secret):
    hexadecimal = secret.hex().encode()
    return [secret, hexadecimal, hexadecimal.upper(), base64.b64encode(secret)[:-4]]


def everything_observable(beacon, log, request):
    """All files of the database, the log, and every answer that needs no key."""
    folders = [beacon.settings.data_dir]
    if beacon.settings.database_url:
        with beacon.database.engine.connect() as connection:
            connection.exec_driver_sql("CHECKPOINT")
            oid = "SELECT oid FROM pg_database WHERE datname = current_database()"
            own = str(connection.exec_driver_sql(oid).scalar())
        data = request.getfixturevalue("postgres").data
        folders += [data / "base" / own, data / "pg_wal"]
    files = [path for folder in folders for path in folder.rglob("*") if path.is_file()]
    records = "\n".join(str(vars(record)) for record in log.records).encode()
    answers = [beacon.http.get(path).content for path in PUBLIC_PATHS]
    return b"\n".join([records, *answers, *(path.read_bytes() for path in files)])


def traces(haystack, bits, record, trials, pad):
    counts = np.bincount(np.concatenate(list(read_record(record, trials))), minlength=16).tolist()
    parts = {
        "bits": bits[:16],
        "outcomes": bytes(outcomes_of(record, trials))[64:88],
        "pad": pad[:24],
    }
    found = {name for name, part in parts.items() if any(s in haystack for s in spellings(part))}
    if any(json.dumps(counts, separators=(gap, ":")).encode() in haystack for gap in (",", ", ")):
        found.add("counts")
    return found


def test_nothing_of_a_private_round_can_be_found(make_beacon, monkeypatch, caplog, request):
    caplog.set_level(logging.DEBUG, "bellbeacon_app")
    extracted = []
    extract = finisher.extract_bits

    def spy(planned, record, trials, pad, signature):
        extracted.append((extract(planned, record, trials, pad, signature), record, trials, pad))
        return extracted[-1][0]

    monkeypatch.setattr(finisher, "extract_bits", spy)
    beacon = make_beacon()
    key = beacon.create_key()
    # PostgreSQL's log still holds other tests' public rounds, which come from the usual seed.
    beacon.source.devices = Simulator(strong_counts(), seed=20_181_219)
    window_before = beacon.lease.report().window
    private = beacon.serve(key, visibility="private", label="for my eyes")
    public = beacon.serve()
    assert bytes.fromhex(private["randomness"]) == extracted[0][0]

    haystack = everything_observable(beacon, caplog, request)
    assert traces(haystack, *extracted[0]) == set()
    assert key.encode() not in haystack
    assert "for my eyes" not in "".join(beacon.http.get(path).text for path in PUBLIC_PATHS)
    # The same search does find all four for the public round.
    record, pad = (beacon.http.get(f"/v1/rounds/2/{part}").content for part in ("trials", "pad"))
    published = bytes.fromhex(public["randomness"]), record, beacon.body(2, "result")["trials"], pad
    assert traces(haystack, *published) == {"bits", "outcomes", "pad", "counts"}

    unchanged = np.sum(window_before, axis=0).tolist()
    assert beacon.body(2, "plan")["calibration_counts"] == unchanged
    assert set(beacon.round(1)["pulses"]) == {"plan", "result"}
    assert beacon.body(1, "result") == {"round": 1}


def test_a_private_round_shows_no_progress_and_pays_for_its_stopping_time(make_beacon):
    beacon = make_beacon()
    key = beacon.create_key()
    request = beacon.submit(key, visibility="private")
    seen = []

    def look(block):
        seen.append((beacon.status(request, key)["progress"], beacon.lease.progress))
        return block

    beacon.source.alter = look
    beacon.step()
    assert len(seen) > 10
    assert set(seen) == {(None, None)}
    plan = beacon.body(1, "plan")
    assert plan["entropy_threshold"] == entropy_threshold(512, float(plan["extractor_error"])) + 40


def test_another_key_or_none_gets_404(beacon):
    owner, other = beacon.create_key(), beacon.create_key()
    answer = beacon.serve(owner, visibility="private")
    path = f"/v1/requests/{answer['id']}"
    for stranger in (None, other, "bb_guess"):
        for method in ("GET", "DELETE"):
            refusal = beacon.http.request(method, path, headers=bearer(stranger))
            assert_problem(refusal, 404, "not_found")
    for part in ("trials", "pad"):
        assert_problem(beacon.http.get(f"/v1/rounds/{answer['round']}/{part}"), 404, "not_found")
    own = beacon.http.get(path, headers=bearer(owner))
    assert own.headers["cache-control"] == "no-store"
    assert re.fullmatch("[0-9a-f]{128}", own.json()["randomness"])


@pytest.mark.parametrize("scheme", ["x25519", "x-wing"])
def test_owners_in_one_round_each_get_a_signed_receipt_for_their_own_slice(beacon, scheme):
    plain_key, sealed_key = beacon.create_key(), beacon.create_key()
    recipient = SealingKey(scheme, secrets.token_bytes(32))
    seal_to = recipient.public_key
    plain = beacon.submit(plain_key, visibility="private", bits=100)
    sealed = beacon.serve(sealed_key, visibility="private", bits=100, seal_to=seal_to)
    plain = beacon.status(plain, plain_key)
    assert (sealed["round"], sealed["randomness"], sealed["receipt"]) == (
        plain["round"],
        None,
        None,
    )

    receipts = {
        plain["id"]: SignedReceipt.model_validate(plain["receipt"]),
        sealed["id"]: open_receipt(bytes.fromhex(sealed["sealed"]), recipient),
    }
    for request_id, signed in receipts.items():
        check_receipt_signature(signed, beacon.http.get("/v1/info").json()["keys"][0]["public_key"])
        assert (signed.receipt.request, signed.receipt.certified) == (request_id, False)
        assert signed.receipt.plan == beacon.round(plain["round"])["pulses"]["plan"]["hash"]
    assert len({signed.receipt.randomness for signed in receipts.values()}) == 2


@pytest.mark.parametrize("how", ["on request", "after the time limit"])
def test_private_bits_are_erased(beacon, monkeypatch, how):
    key = beacon.create_key()
    request = beacon.serve(key, visibility="private")
    maintenance = Maintenance(beacon.chain, beacon.settings, beacon.finisher)
    maintenance.erase_private_bits()
    assert beacon.status(request, key)["randomness"]
    if how == "on request":
        beacon.http.delete(f"/v1/requests/{request['id']}", headers=bearer(key))
    else:
        later = clock.now_ms() + 3_600_001
        monkeypatch.setattr(request_answers, "now_ms", lambda: later)
        assert beacon.status(request, key)["erased"]
        monkeypatch.setattr(clock, "now_ms", lambda: later)
        maintenance.erase_private_bits()
    answer = beacon.status(request, key)
    assert (answer["erased"], answer["randomness"], answer["receipt"]) == (True, None, None)
    with beacon.database.read() as connection:
        assert requests.get(connection, request["id"]).sealed is None


def test_an_anonymous_clients_address_is_forgotten_after_a_day(beacon):
    anonymous, keyed = beacon.serve(), beacon.serve(beacon.create_key(), visibility="public")

    def requesters(days):
        with beacon.database.write() as connection:
            requests.forget_addresses(connection, clock.now_ms() + days * clock.DAY_MS)
            return [bool(requests.get(connection, r["id"]).requester) for r in (anonymous, keyed)]

    assert requesters(0) == [True, True]
    assert requesters(2) == [False, True]
