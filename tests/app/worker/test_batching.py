"""Which requests share a round, and whose turn it is."""

from dataclasses import replace
from itertools import count

import pytest

from bellbeacon.format.bits import slice_bits
from bellbeacon_app import clock
from bellbeacon_app.queueing.batching import FairQueue
from bellbeacon_app.store import requests
from bellbeacon_app.store.requests import Request
from bellbeacon_app.worker.dispatch import Workload
from bellbeacon_app.worker.maintenance import Maintenance
from tests.support.simulated_queue import paper_report

serials = count()


def asked(lane="anonymous", **fields):
    return Request(lane=lane, requester=lane, serial=next(serials), **fields)


@pytest.fixture(scope="module")
def paper():
    return paper_report()


def test_one_round_serves_waiting_requests_with_disjoint_slices(beacon):
    waiting = [
        beacon.submit(bits=bits, error=e) for bits, e in ((3, 0.1), (512, "2^-80"), (77, 1e-9))
    ]
    assert beacon.step()
    answers = [beacon.status(request) for request in waiting]
    (number,) = {answer["round"] for answer in answers}
    plan, whole = beacon.body(number, "plan"), bytes.fromhex(beacon.round(number)["randomness"])
    assert (plan["bits"], float(plan["error"])) == (592, 2**-80)
    assert [answer["offset"] for answer in answers] == [0, 3, 515]
    for answer in answers:
        assert answer["randomness"] == slice_bits(whole, answer["offset"], answer["bits"]).hex()


def test_visibilities_never_share_a_round(paper):
    waiting = [asked("key", visibility=each) for each in ("private", "public", "private")]
    assert FairQueue(waiting).take_batch(paper).requests == (waiting[0], waiting[2])


@pytest.mark.parametrize("first_is_small", [True, False])
def test_a_quick_request_does_not_ride_with_a_slow_one(paper, first_is_small):
    waiting = [asked(bits=8, error=0.01), asked(error=2**-128)][:: 1 if first_is_small else -1]
    waiting = [replace(request, serial=serial) for serial, request in enumerate(waiting)]
    assert FairQueue(waiting).take_batch(paper).requests == (waiting[0],)


def test_a_batch_has_a_size_limit_however_fast_the_source(paper):
    fast = paper.model_copy(update={"trial_rate": 1e12})
    assert FairQueue([asked(bits=4096) for _ in range(17)]).take_batch(fast).bits == 65_536


def test_a_flood_in_one_lane_starves_no_other(paper):
    turns, leaders = [], []
    waiting = [asked(bits=65_536) for _ in range(20)] + [asked("key", visibility="private")]
    for _ in range(6):
        if not any(request.lane == "schedule" for request in waiting):
            waiting.append(asked("schedule"))
        queue = FairQueue(waiting, turns)
        batch, turns = queue.take_batch(paper), queue.turns
        leaders.append(batch.requests[0].lane)
        waiting = [request for request in waiting if request not in batch.requests]
    assert leaders == ["schedule", "key", "anonymous", "schedule", "anonymous", "schedule"]


def test_a_simulator_leaves_what_another_source_must_serve(paper):
    certified, long, short = asked(require_certified=True), asked(bits=65_536), asked()
    limited = paper.model_copy(update={"trial_limit": 10**8})
    assert Workload([certified, long, short], [], [paper]).for_rounds(limited) == [short]
    assert Workload([certified, long, short], [], []).for_rounds(limited) == [long, short]


def test_a_request_cancelled_while_its_round_is_planned_is_left_out(make_beacon, monkeypatch):
    beacon = make_beacon()
    kept, cancelled = beacon.submit(), beacon.submit()
    seeder = beacon.worker._seeder
    draw = seeder.draw

    def cancel_and_draw(*arguments):
        beacon.http.delete(f"/v1/requests/{cancelled['id']}")
        return draw(*arguments)

    monkeypatch.setattr(seeder, "draw", cancel_and_draw)
    beacon.step_until("ready")
    assert [piece["id"] for piece in beacon.body(1, "plan")["requests"]] == [kept["id"]]
    assert beacon.status(cancelled)["status"] == "cancelled"


def test_the_schedule_asks_once_a_period_and_never_piles_up(make_beacon, monkeypatch):
    beacon = make_beacon(period=60)
    start = clock.now_ms() // 60_000 * 60_000

    def waiting_at(seconds):
        for module in (clock, requests):
            monkeypatch.setattr(module, "now_ms", lambda: start + 1000 * seconds)
        for _two_workers in range(2):
            Maintenance(beacon.chain, beacon.settings, beacon.finisher).schedule()
        with beacon.database.read() as connection:
            return [(request.bits, request.error) for request in requests.waiting(connection)]

    assert waiting_at(1) == waiting_at(61) == [(512, 2**-64)]
    beacon.step()
    assert len(waiting_at(62)) == 1
    beacon.step()
    assert waiting_at(119) == []
    assert len(waiting_at(120)) == 1
