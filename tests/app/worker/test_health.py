"""An unhealthy source says why, everywhere, and comes back by itself."""

import time
from dataclasses import replace

import pytest

from bellbeacon_app import clock
from bellbeacon_app.worker import monitor
from bellbeacon_app.worker.window import CalibrationWindow
from bellbeacon_hw.sim.simulator import Simulator
from bellbeacon_hw.source import SourceExhausted
from tests.support.service import strong_counts
from tests.support.stepped import ScriptedSource, assert_problem, stepped_beacon

GOOD = strong_counts()
SIGNALLING = [
    n * (1.3 if cell in (4, 5) else 0.7 if cell in (6, 7) else 1) for cell, n in enumerate(GOOD)
]
BIASED = [n * (1.2 if cell < 8 else 0.8) for cell, n in enumerate(GOOD)]


@pytest.fixture(autouse=True)
def impatient_monitor(monkeypatch):
    monkeypatch.setattr(monitor, "_RETRY_SECONDS", 0)
    monkeypatch.setattr(monitor, "_ASSESS_SECONDS", 0)


def live_source():
    source = ScriptedSource()
    source.live = True
    return source


def assert_reported(beacon, state, mentions):
    assert_problem(beacon.http.get("/healthz"), 503, state, mentions)
    metrics = beacon.http.get("/metrics").text
    assert f'bellbeacon_source_state{{source="sim",state="{state}"}} 1.0' in metrics
    assert 'bellbeacon_source_healthy{source="sim"} 0.0' in metrics


@pytest.mark.parametrize(
    ("counts", "state", "mentions"),
    [
        (strong_counts(chsh=1.9), "no_violation", "no Bell violation"),
        (SIGNALLING, "signalling", "signalling"),
        (BIASED, "setting_bias", "biased"),
    ],
    ids=["violation", "signalling", "bias"],
)
def test_bad_trials_hold_the_queue_until_the_source_recovers(tmp_path, counts, state, mentions):
    with stepped_beacon(tmp_path, live_source()) as beacon:
        beacon.source.become(counts)
        for _ in range(5):
            beacon.worker._monitor.watch()
        request = beacon.submit()
        beacon.step_until(state)
        assert_reported(beacon, state, mentions)
        assert beacon.status(request)["status"] == "queued"
        assert mentions in beacon.status(request)["reason"]
        assert_problem(beacon.post(), 503, state, mentions)

        beacon.source.become(GOOD)
        beacon.step_until("ready")
        assert beacon.status(request)["status"] == "done"
        assert beacon.http.get("/healthz").status_code == 200


def test_a_silent_source_keeps_taking_requests(tmp_path):
    with stepped_beacon(tmp_path, live_source(), source_timeout=0.2) as beacon:
        beacon.source.alter = lambda block: time.sleep(0.01)
        beacon.step_until("silent")
        request = beacon.submit()
        assert not beacon.step()
        assert_reported(beacon, "silent", "no trials")
        assert "no trials" in beacon.status(request)["reason"]
        beacon.source.alter = lambda block: block
        beacon.step_until("ready")
        assert beacon.status(request)["status"] == "done"


def test_a_slow_source_is_reported_until_it_speeds_up(tmp_path):
    source = live_source()
    source.devices = Simulator(GOOD, rate=20_000, seed=1)
    options = {"min_trial_rate": 50_000, "calibration_trials": 5000}
    with stepped_beacon(tmp_path, source, "slow", **options) as beacon:
        assert_reported(beacon, "slow", "trials a second")
        source.become(GOOD)
        beacon.step_until("ready")


def test_an_old_calibration_is_renewed_before_a_round(tmp_path, monkeypatch):
    with stepped_beacon(tmp_path, calibration_age=60) as beacon:
        read_before = len(beacon.source.blocks)
        beacon.step()
        assert len(beacon.source.blocks) == read_before
        later = clock.now_ms() + 61_000
        monkeypatch.setattr(clock, "now_ms", lambda: later)
        beacon.source.alter = lambda block: None
        request = beacon.submit()
        assert not beacon.step()
        assert "s old; renewing" in beacon.status(request)["reason"]
        beacon.source.alter = lambda block: block
        beacon.step_until("ready")
        assert beacon.status(request)["status"] == "done"


def test_requests_do_not_wait_for_a_source_that_has_never_worked(make_beacon):
    beacon = make_beacon(source=ScriptedSource(strong_counts(chsh=2)), until=None)
    request = beacon.submit()
    beacon.step_until("no_violation")
    assert beacon.status(request)["status"] == "failed"
    assert "no Bell violation" in beacon.status(request)["reason"]


def test_requests_do_not_wait_for_an_exhausted_source(make_beacon):
    def run_out(_block):
        raise SourceExhausted("the recording is used up")

    beacon = make_beacon(until=None)
    beacon.source.alter = run_out
    request = beacon.submit()
    beacon.step()
    assert beacon.status(request)["reason"] == "the recording is used up"
    assert_problem(beacon.post(), 503, "exhausted", "used up")


def test_the_next_worker_keeps_the_window_unless_the_kind_changed(tmp_path):
    def trials_until_ready(kind):
        source = ScriptedSource()
        source.alter = lambda block: replace(block, kind=kind)
        with stepped_beacon(tmp_path, source) as beacon:
            assert beacon.lease.report().kind == kind
        return sum(len(block.cells) for block in source.blocks)

    assert [trials_until_ready(k) for k in ("simulator", "simulator", "replay")] == [
        10**5,
        10**5 // 32,
        10**5,
    ]


def test_the_window_rolls():
    window = CalibrationWindow(3200)
    for cell in (0, 1):
        for _ in range(500):
            window.add([10 * (each == cell) for each in range(16)])
    assert window.counts[0] == 0
    assert 3200 <= window.counts[1] == window.trials < 3300
