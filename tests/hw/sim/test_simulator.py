import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chisquare

from bellbeacon_engine.calibration import calibrate
from bellbeacon_engine.errors import Refusal
from bellbeacon_engine.statistics import count_cells, describe
from bellbeacon_hw.sim import models
from bellbeacon_hw.sim.sampler import SamplingTable
from bellbeacon_hw.sim.simulator import Drifting, Simulator
from tests.support.data import PAPER
from tests.support.lab import FakeClock, cells_of


def chsh(weights):
    table = np.reshape(weights, (4, 4))
    return table @ [1, -1, -1, 1] / table.sum(axis=1) @ [1, 1, 1, -1]


def test_the_default_is_the_papers_first_instance():
    assert np.ravel(models.PAPER_DISTRIBUTION).tolist() == PAPER["instances"][0]["distribution"]


def test_frequencies_and_successive_pairs_match_the_distribution():
    shares = np.ravel(models.PAPER_DISTRIBUTION) / 4
    source = Simulator(shares, seed=1)
    cells = cells_of(source.read(1 << 22, 0) for _ in range(4))
    assert chisquare(count_cells(cells), shares * cells.size).pvalue > 1e-3
    pairs = np.bincount((cells[0::2] >> 2) * 4 + (cells[1::2] >> 2))
    assert chisquare(pairs).pvalue > 1e-3


@given(st.lists(st.just(0.0) | st.floats(1e-12, 1), min_size=16, max_size=16).filter(any))
def test_the_two_draws_add_up_to_the_exact_probabilities(weights):
    table = SamplingTable(weights)
    owned = np.bincount(list(table.cell_of_byte), minlength=17) / 256
    total = owned[:16] + owned[16] * np.diff(table.bounds, prepend=0)
    assert total == pytest.approx(np.array(weights) / sum(weights), abs=1e-15)
    assert all(weights[cell] for cell in set(Simulator(weights, seed=0).read(4096, 0).cells))


@pytest.mark.parametrize("weights", [[1] * 15, [0] * 16, [-1] + [1] * 15, [math.nan] * 16])
def test_a_bad_distribution_is_refused(weights):
    with pytest.raises(ValueError, match="distribution"):
        Simulator(weights)


def test_a_seed_fixes_the_trials_however_they_are_read_and_no_seed_does_not():
    weights = models.optical()
    whole = Simulator(weights, seed=5).read(300_000, 0).cells
    source = Simulator(weights, seed=5)
    assert (cells_of(source.read(size, 0) for size in (1, 131_073, 168_926)) == whole).all()
    assert len({Simulator(weights).read(64, 0).cells.tobytes() for _ in range(5)}) == 5


def test_a_paced_simulator_keeps_its_rate_and_forgets_its_backlog_when_armed():
    clock = FakeClock()
    source = Simulator([1] * 16, rate=1000, clock=clock)
    assert source.live
    assert source.read(10**6, 0) is None
    trials = sum(source.read(10**6, 1).cells.size for _ in range(100))
    assert trials == round((clock.now - 1000) * 1000) == 2000
    clock.sleep(5)
    assert source.read(3000, 0).cells.size == 3000
    source.arm(b"plan")
    assert source.read(10**6, 0) is None
    clock.sleep(1)
    assert source.read(10**6, 0).cells.size == 1000


def test_a_slow_simulator_waits_no_longer_than_the_timeout():
    clock = FakeClock()
    assert Simulator([1] * 16, rate=1, clock=clock).read(10, 0.25) is None
    assert clock.now == 1000.25


def test_the_optical_model_resembles_the_papers_experiment():
    assert models.optical() == pytest.approx(np.ravel(models.PAPER_DISTRIBUTION), rel=0.1)
    assert chsh(models.optical()) - 2 == pytest.approx(1.10e-3, abs=5e-6)
    assert chsh(models.optical(visibility=0.5)) < 2


def test_drift_takes_the_violation_away_and_brings_it_back():
    drifting = models.drifting_optical(drift=8, period=4e6)
    violated = [chsh(drifting.at(trial * 10**6)) > 2 for trial in range(5)]
    assert violated == [True, False, True, False, True]


def test_a_drifting_simulator_changes_at_each_step():
    source = Simulator(Drifting(lambda trial: np.eye(16)[trial // 10], step=10))
    assert cells_of(source.read(7, 0) for _ in range(6)).tolist() == [0] * 10 + [1] * 10 + [2] * 10


def test_the_local_cheat_violates_chsh_with_fair_looking_settings_and_is_refused():
    counts = np.round(models.local_cheat(0.001) * 1e9).astype(int).tolist()
    seen = describe(counts)
    assert seen.chsh == pytest.approx(4 - 8 * 0.499**2)
    assert seen.setting_frequencies == pytest.approx((0.5, 0.5))
    assert seen.signalling_p > 0.99
    with pytest.raises(Refusal):
        calibrate(counts, 0.001)
