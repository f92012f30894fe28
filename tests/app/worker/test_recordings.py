"""Settings that repeat, and how a replay source spends its recording."""

import logging
from dataclasses import replace

import numpy as np
import pytest

from bellbeacon_app.settings import Settings
from bellbeacon_app.store.sources import SourceReport
from bellbeacon_app.worker import monitor
from bellbeacon_app.worker.monitor import SourceMonitor
from bellbeacon_hw.spec import open_source
from tests.support.bell import draw_cells, isotropic
from tests.support.lab import MemoryLedger
from tests.support.recordings import heralded_table, looped, sampled, saved_array
from tests.support.stepped import ScriptedSource, assert_problem, stepped_beacon


@pytest.fixture(autouse=True)
def impatient_monitor(monkeypatch):
    monkeypatch.setattr(monitor, "_RETRY_SECONDS", 0)
    monkeypatch.setattr(monitor, "_ASSESS_SECONDS", 0)


class Lab(ScriptedSource):
    """Hardware whose settings can be made to loop."""

    def __init__(self, period=None):
        super().__init__()
        self.loop(period)
        self.alter = self._as_hardware

    def loop(self, period, start=0):
        self._loop, self._place = period and looped(period, 400_000), start

    def _as_hardware(self, block):
        cells = block.cells
        if self._loop is not None:
            cells = self._loop.take(self._place + np.arange(len(cells)), mode="wrap")
            self._place += len(cells)
        return replace(block, cells=cells, kind="hardware")


def test_hardware_that_loops_its_settings_is_refused_until_it_stops(tmp_path):
    with stepped_beacon(tmp_path, Lab(20_000), "repeating_settings") as beacon:
        for _ in range(20):
            beacon.step()
            assert beacon.lease.report().state == "repeating_settings"
        assert_problem(beacon.post(), 503, "repeating_settings", "every 20,000 trials")
        beacon.source.loop(None)
        beacon.step_until("ready")
        assert beacon.serve()["certified"]


@pytest.mark.long
@pytest.mark.parametrize("visibility", ["public", "private"])
def test_a_loop_that_begins_with_a_round_aborts_it(tmp_path, visibility):
    with stepped_beacon(tmp_path, Lab()) as beacon:
        beacon.source.on_arm = lambda: beacon.source.loop(500)
        key = beacon.create_key()
        request = beacon.submit(key, visibility=visibility)
        beacon.step()
        answer = beacon.status(request, key)
        assert (answer["status"], answer["randomness"]) == ("failed", None)
        assert "repeat every 500 trials" in answer["reason"]
        # So a restart, which forgets the loop, has to calibrate on it again.
        assert beacon.lease.report().window == []


@pytest.mark.long
def test_a_stored_sequence_that_starts_again_with_each_round_serves_only_one(tmp_path):
    with stepped_beacon(tmp_path, Lab()) as beacon:
        skipped = iter([300, 200])
        beacon.source.on_arm = lambda: beacon.source.loop(300_000, next(skipped))
        assert beacon.serve()["certified"]
        request = beacon.submit()
        beacon.step()
        assert "settings repeat" in beacon.status(request)["reason"]


def watched(path, options="", ledger=None, assume=False, **settings):
    spec = f"replay:{path}{options}"
    source = open_source(spec, ledger=ledger or MemoryLedger(), assume_fair_settings=assume)
    watcher = SourceMonitor(source, Settings(**settings), SourceReport())
    for _ in range(1000):
        if watcher.watch() or watcher.report.state == "exhausted":
            return watcher
    raise AssertionError(watcher.report)


def test_a_replay_calibrates_on_a_tenth_and_warns_once_of_a_loop(tmp_path, caplog):
    watcher = watched(saved_array(tmp_path, looped(900, 50_000)), assume=True)
    assert (watcher.report.state, watcher.window.trials_seen) == ("ready", 5000)
    [warning] = [record for record in caplog.records if record.levelno == logging.WARNING]
    assert "every 900 trials" in warning.reason


def test_a_calibration_that_would_take_the_whole_recording_spends_none_of_it(tmp_path):
    cells = draw_cells(np.random.default_rng(1), isotropic(2.7), 20_000)
    path, ledger = saved_array(tmp_path, cells), MemoryLedger()
    report = watched(path, ledger=ledger, calibration_trials=60_000_000).report
    assert report.state == "exhausted"
    assert "20,000 trials, and --calibration-trials is 60,000,000" in report.reason
    calibration = watched(path, ledger=ledger, calibration_trials=3000).watch()
    assert list(calibration.counts) == np.bincount(cells[:3000]).tolist()


def test_a_replay_that_never_calibrates_says_so(tmp_path):
    cells = draw_cells(np.random.default_rng(1), isotropic(1.5), 5000)
    assert "--calibration-trials" in watched(saved_array(tmp_path, cells)).report.reason


def test_no_round_gets_a_trial_that_chose_a_relabelling(tmp_path):
    watcher = watched(heralded_table(tmp_path, 10_000), ",herald=state", calibration_trials=300)
    assert (watcher.report.state, watcher.window.trials_seen) == ("ready", 1000)


def test_nor_does_one_after_a_restart_that_kept_another_calibration(tmp_path):
    last = watched(saved_array(tmp_path, sampled(2.7, 20_000))).report
    ledger, spec = MemoryLedger(), f"replay:{heralded_table(tmp_path, 10_000)},herald=state"
    source = open_source(spec, ledger=ledger)
    assert SourceMonitor(source, Settings(), last).watch()
    assert sum(ledger.claims) < 1000
    source.arm(bytes(32))
    assert sum(ledger.claims) == 1000
