"""What a stranger, a stale proxy or a lying server can pass off as the beacon's value."""

import json
import random
from datetime import UTC, datetime, timedelta
from itertools import islice

import numpy as np
import pytest

from bellbeacon import FailedError, NotReadyError, StaleError, VerificationError
from tests.support.chains import START
from tests.support.drand_relay import Network


@pytest.fixture
def mixed(beacon):
    """A short round, a round with a weak error, and a standard one."""
    beacon.round(1, 2.0**-64), beacon.round(256, 0.1), beacon.round()
    return beacon


def test_a_round_by_time_is_never_a_weak_one_unless_asked(mixed):
    client = mixed.client()
    assert client.round_at(START).round == 3
    assert client.round_at(START, max_error=0.1).round == 2
    assert client.round_at(START, min_bits=1).round == 1
    with pytest.raises(NotReadyError):
        client.round_at(START, min_bits=257)


@pytest.mark.parametrize(
    "time", ["2026-01-31 13:00 CET", "2026-01-31T12:00:00Z", START.timestamp()]
)
def test_a_time_may_be_text_or_a_number(mixed, time):
    assert mixed.client().round_at(time).round == 3


@pytest.mark.parametrize("time", ["2026-01-31 12:00", "soon", None, 1.8e12, datetime(2026, 1, 1)])
def test_what_is_no_moment_is_named(mixed, time):
    with pytest.raises(ValueError, match="time"):
        mixed.client().round_at(time)


def test_watch_and_latest_skip_weak_rounds_unless_told_otherwise(mixed):
    client, any_strength = mixed.client(), {"min_bits": None, "max_error": None}
    assert [each.round for each in islice(client.watch(after=0, **any_strength), 3)] == [1, 2, 3]
    assert next(client.watch(after=0, timeout=1)).round == 3
    mixed.round(255)
    assert client.latest(**any_strength).round == 4
    with pytest.raises(VerificationError, match="weaker"):
        client.latest()


def test_a_round_dated_before_its_request_is_warned_of_and_not_refused(beacon, caplog):
    assert beacon.client().request(8).warnings == ()
    beacon.pulses[1:], beacon.rounds = [], {}
    beacon.clock = lambda: START
    (warning,) = beacon.client().request(8).warnings
    assert "before it was asked for" in warning and warning in caplog.text


def test_a_watch_behind_a_stale_proxy_warns_or_on_demand_refuses(beacon):
    beacon.clock = lambda: datetime.now(UTC) - timedelta(days=1)
    beacon.round(), beacon.round()
    beacon.edit("/v1/rounds/latest", lambda _: beacon.document(1))
    assert "before this watch began" in next(beacon.client().watch()).warnings[0]
    assert next(beacon.client().watch(after=1)).warnings == ()
    with pytest.raises(StaleError, match="round 2"):
        next(beacon.client().watch(max_age=3600))


def _says(beacon, *accounts):
    told = iter(accounts)
    beacon.edit("/v1/requests/", lambda answer: {"id": answer["id"], **next(told)})


def test_a_round_that_was_named_once_cannot_be_taken_back(beacon):
    _says(beacon, {"status": "running", "round": 1}, {"status": "failed", "reason": "sorry"})
    assert beacon.client().request(8).round == 1


def test_nor_between_two_processes(beacon):
    _says(beacon, {"status": "running", "round": 1}, {"status": "failed"})
    with pytest.raises(NotReadyError) as waiting:
        beacon.client().request(8, timeout=0)
    assert beacon.client().collect(waiting.value.ticket).round == 1


def test_nor_swapped_for_another(beacon):
    _says(beacon, {"status": "running", "round": 1}, {"status": "done", "round": 2})
    with pytest.raises(VerificationError, match="named round 1"):
        beacon.client().request(8)


def test_a_failure_says_whether_it_is_signed(beacon):
    beacon.abort_reason = "the source went quiet"
    with pytest.raises(FailedError) as aborted:
        beacon.client().request(8)
    _says(beacon, {"status": "failed"})
    with pytest.raises(FailedError, match="unsigned") as claimed:
        beacon.client().request(8)
    assert (aborted.value.signed, claimed.value.signed) == (True, False)


def test_an_output_says_whose_drand_it_used(beacon):
    plain = beacon.client().request(8)
    assert (plain.drand, plain.setting_bias, plain.distance) == (None, 0.001, "purified")
    beacon.drand = Network()
    masked = beacon.client().request(8)
    assert (masked.drand.network, masked.drand.chain_hash) == (None, beacon.drand.info["hash"])
    assert "not a known public one" in masked.warnings[0]


def test_a_trace_round_never_serves_a_purified_request(beacon):
    assert beacon.client().request(8, distance="trace").distance == "purified"
    beacon.plan_changes = {"measure": "trace"}
    assert beacon.client().request(8, distance="trace").distance == "trace"
    with pytest.raises(VerificationError, match="another distance"):
        beacon.client().request(8)


def test_bits_as_a_number_and_as_seeds(beacon):
    output = beacon.client().request(13)
    number = int(f"{int.from_bytes(output.randomness):016b}"[:13], 2)
    assert output.to_int() == number
    assert output.python_random().random() == random.Random(number).random()
    assert output.numpy_generator().random() == np.random.default_rng(number).random()


def test_private_bits_are_sealed_with_the_hybrid_whatever_the_beacon_offers(beacon):
    beacon.edit("/v1/info", lambda info: info | {"sealing": ["x25519"]})
    assert beacon.client(api_key="key").request(8, private=True).randomness == b"d"
    assert len(json.loads(beacon.posts()[0].content)["seal_to"]) == 2432
