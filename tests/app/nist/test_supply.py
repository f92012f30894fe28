"""The supply keeps ahead of the clock. benchmarks/nist_feed.py runs the paper's own source."""

import itertools

import pytest

from bellbeacon_app.health.estimates import expected_seconds, expected_trials
from bellbeacon_app.nist.supply import size_order
from bellbeacon_app.store import requests
from bellbeacon_app.store.sources import SourceReport
from bellbeacon_engine.calibration import calibrate
from bellbeacon_engine.estimates import rate_curve
from tests.support.data import PAPER


@pytest.fixture(scope="module")
def paper():
    calibration = calibrate(PAPER["instances"][0]["calibration_counts"], 0.001)
    curve = rate_curve(calibration, "pef")
    return SourceReport(method="pef", rate_curve=curve, trial_rate=1e5, trial_limit=10**9)


def seconds(report, bits, visibility):
    return expected_seconds(report, expected_trials(report, bits, 2.0**-64, visibility))


def test_an_order_outlasts_the_wait_for_the_next_one(paper):
    order = size_order(paper, 60)
    wait = 5 * seconds(paper, 512, "public") + seconds(paper, 512 * order.values, "delayed")
    assert order.keeps_up
    assert wait < 60 * (order.values - 1) < 1.3 * wait
    assert order.reserve >= order.values


def test_orders_at_the_extremes(paper):
    assert size_order(paper.model_copy(update={"trial_rate": 1e9}), 60).values == 8
    too_quick = size_order(paper, 1)
    assert (too_quick.values, too_quick.keeps_up) == (128, False)
    limited = size_order(paper.model_copy(update={"trial_limit": 8 * 10**7}), 60)
    assert not limited.keeps_up
    assert 3.9e7 < expected_trials(paper, 512 * limited.values, 2.0**-64, "delayed") <= 4e7


def test_no_gap_with_the_schedule_on_and_every_lane_busy(worker, clock):
    """At 100 trials a second, every round of this source outlasts the feed's period."""
    with worker(rate=100, period=60, extraction_seconds=60) as rig:
        # Requests of two kinds never share a round.
        kinds = itertools.cycle([("key", "private"), ("anonymous", "public")])

        def keep_the_queue_full():
            lane, visibility = next(kinds)
            if not rig.read(requests.count_waiting)[lane]:
                request = requests.Request(
                    lane=lane, requester=lane, visibility=visibility, seal_to="09" + "00" * 31
                )
                with rig.database.write() as connection:
                    requests.add(connection, request)

        clock.listeners.append(keep_the_queue_full)
        pulses, report = rig.hours_of_pulses(1), rig.verify()
        others = [each for each in rig.rounds(status="done") if each.visibility != "delayed"]
    assert len(others) > 12
    assert {each.visibility for each in others} == {"public", "private"}
    assert all(each.ended_ms - each.planned_ms >= 60_000 for each in others)
    assert (len(pulses), report.gaps) == (61, 0)
