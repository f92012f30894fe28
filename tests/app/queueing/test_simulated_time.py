"""Fairness, yield and estimates at the paper's speed, over hours of simulated time."""

import pytest

from bellbeacon_app.health.estimates import expected_trials
from bellbeacon_app.queueing import refills
from tests.support.simulated_queue import SimulatedQueue, paper_report

HOUR = 3600
KEY = {"lane": "key", "visibility": "private", "fresh": False, "bits": 256, "estimated": False}


def served_bits(queue):
    done = (each.request for each in queue.outcomes.values() if each.waited is not None)
    return sum(request.bits for request in done if not request.fresh)


@pytest.mark.parametrize("distance", ["purified", "trace"])
def test_steady_demand_gets_nine_tenths_of_back_to_back_full_rounds(distance):
    queue = SimulatedQueue(distance=distance)
    queue.create_key()
    clients = [f"key:{number}" for number in range(5)]
    terms = KEY | {"bits": 1024, "distance": distance}
    queue.every(8, lambda: queue.submit(queue.random.choice(clients), **terms))
    queue.run(6 * HOUR)
    trials = expected_trials(paper_report(), 65_536, 2**-64, "private", distance)
    assert served_bits(queue) >= 0.9 * 65_536 * 6 * HOUR / (trials / 1e5)
    assert [batch.bits for batch in queue.batches[:3]] == [4096, 65_536, 65_536]


@pytest.mark.parametrize("period", [0, 60, 1800])
def test_the_stated_rate_is_what_refills_sustain(period):
    queue = SimulatedQueue(period=period)
    queue.create_key()
    queue.every(60, lambda: queue.submit("key:a", **KEY | {"bits": 8192}))
    queue.run(24 * HOUR)
    stated = refills.sustained_bits_per_minute(queue.report)
    assert served_bits(queue) / (24 * 60) == pytest.approx(stated, rel=0.05)


def mixed_load(queue, key_bits):
    """The schedule, visitors, a bulk client, private rounds, and keys in bursts."""
    pick = queue.random.choice

    def visitor():
        queue.submit(f"address:{pick(range(50))}", bits=pick([256, 512, 512, 2048, 4096]))

    def bulk():
        for _ in range(pick(range(2, 12))):
            queue.submit("address:bulk", bits=4096)

    def keys():
        for _ in range(pick(range(1, 30))):
            queue.submit(
                f"key:{pick('abc')}", **KEY | {"bits": pick([256, key_bits]), "estimated": True}
            )

    def private_round():
        queue.submit(f"key:{pick('ad')}", "key", visibility="private", bits=pick([256, 4096]))

    for seconds, action in ((600, visitor), (4 * HOUR, bulk), (900, keys), (HOUR, private_round)):
        queue.every(seconds, action, poisson=True)


def share_within(outcomes, factor):
    return sum(1 / factor <= each.waited / each.estimate <= factor for each in outcomes) / len(
        outcomes
    )


@pytest.mark.parametrize(
    ("seed", "period", "key_bits", "share"),
    [(1, 60, 1024, 0.9), (2, 60, 1024, 0.9), (3, 0, 1024, 0.9), (4, 60, 4096, 0.8)],
    ids=["busy", "busy again", "no schedule", "more demand than the source can meet"],
)
def test_most_estimates_are_within_a_factor_of_one_and_a_half(seed, period, key_bits, share):
    queue = SimulatedQueue(seed, period=period, seed_seconds=9)
    queue.create_key()
    mixed_load(queue, key_bits)
    queue.run(48 * HOUR)
    # Requests that the stock serves at once would be easy wins, as would the schedule's own.
    outcomes = [each for each in queue.outcomes.values() if each.request.lane != "schedule"]
    waited = [each for each in outcomes if (each.waited or 0) > 0.01]
    assert len(waited) > 300
    assert share_within(waited, 1.5) >= share


def test_a_flood_from_one_address_holds_another_up_for_one_round():
    queue = SimulatedQueue()
    flood = [queue.submit("address:a", bits=4096, error=2**-128) for _ in range(59)]
    queue.run(100)
    other = queue.submit("address:b", bits=256, error=0.01)
    queue.run(24 * HOUR)
    assert queue.batches[1].requests == (other.request,)
    assert share_within([other, *flood], 1.5) >= 0.9


def test_waiting_clients_share_each_refill():
    queue = SimulatedQueue()
    queue.create_key()
    for _ in range(64):
        queue.submit("key:greedy", **KEY | {"bits": 4096})
    queue.run(600)
    modest = queue.submit("key:modest", **KEY)
    queue.run(2 * HOUR)
    assert modest.waited < 900


def test_small_requests_do_not_starve_one_that_needs_a_whole_refill():
    queue = SimulatedQueue()
    queue.create_key()
    for client in "abc":
        queue.every(5, lambda client=client: queue.submit(f"key:{client}", **KEY))
    queue.run(600)
    large = queue.submit("key:a", **KEY | {"bits": 65_536})
    large = large or queue.submit("key:d", **KEY | {"bits": 65_536})
    queue.run(HOUR)
    assert large.waited is not None


def test_a_refill_shrinks_so_that_a_waiting_draw_keeps_its_time():
    queue = SimulatedQueue(anchors=True, anchor_seconds=33)
    queue.create_key()
    queue.run(1)
    queue.submit("address:a", error=0.01)
    queue.submit("address:b", anchored=True, error=2**-100)
    queue.run(10 * HOUR)
    # The anonymous lane has just had its turn, so a refill goes before the draw.
    queue.submit("address:a", error=0.01)
    queue.run(1)
    queue.submit("key:a", **KEY | {"bits": 65_536})
    queue.submit("key:a", **KEY | {"bits": 65_536})
    draw = queue.submit("address:b", anchored=True, at_ms=round(1000 * (queue.now + 800)))
    before = len(queue.batches)
    queue.run(HOUR)
    refill, own, *later = queue.batches[before:]
    assert refill.is_refill and 4096 <= refill.bits < 65_536
    assert own.requests == (draw.request,) and draw.waited + 33 < 800
    assert later[0].bits == 65_536


def test_nothing_is_refilled_without_a_key_or_beyond_the_capacity():
    queue = SimulatedQueue()
    queue.run(HOUR)
    assert not queue.batches
    queue.create_key()
    queue.run(10 * HOUR)
    assert queue.report.reserve.remainders == [4096, 65_536, 65_536, 65_536]
