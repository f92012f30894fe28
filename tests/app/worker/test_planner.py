import pytest

from bellbeacon_app.settings import Settings
from bellbeacon_app.worker.planner import Planner
from bellbeacon_engine.calibration import calibrate
from tests.support.service import strong_counts


@pytest.mark.parametrize(("trials", "warned"), [(400, True), (100_000, False)])
def test_the_worker_warns_of_a_short_calibration(caplog, trials, warned):
    Planner(Settings(method="pef"), []).keep_warm(calibrate(strong_counts(2.6, trials), 0.001), 0)
    assert len(caplog.records) == warned
    for record in caplog.records:
        assert "--calibration-trials" in record.message
        assert record.failure_estimate > 0.01
        assert record.calibration_trials_needed > record.calibration_trials == trials
