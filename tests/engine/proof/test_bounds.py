"""Each inequality that the proof rests on, against the definition."""

import math

import numpy as np
import pytest

from bellbeacon_engine.cells import setting_extremes
from bellbeacon_engine.proof.qubits import bloch_angles, cell_vectors, evaluate, states_of
from bellbeacon_engine.proof.search import interpolation_loss
from tests.engine.proof.definition import power, qef_sum

SETTINGS = setting_extremes(0.1)[1]


def evaluated(matrix, factor, beta, angles):
    vectors = cell_vectors(bloch_angles(angles[None]))
    return evaluate(matrix[None], vectors, (SETTINGS * factor)[None], beta)


def defined(amplitudes, factor, beta, angles):
    return qef_sum(factor, beta, SETTINGS[::4], bloch_angles(angles), amplitudes)


@pytest.mark.parametrize("beta", [0.003, 0.05, 0.5, 1.0])
def test_the_objective_is_the_sum_of_sandwiched_renyi_powers(beta):
    rng = np.random.default_rng(1)
    for _ in range(10):
        factor, angles = rng.uniform(0.5, 1.5, 16), rng.uniform(0, math.pi, 2)
        amplitudes = rng.normal(size=(4, 6))
        matrix = power(amplitudes @ amplitudes.T, beta / (1 + beta))
        found = evaluated(matrix, factor, beta, angles)
        assert found.lower[0] == pytest.approx(defined(amplitudes, factor, beta, angles), rel=1e-10)


@pytest.mark.parametrize("beta", [0.01, 0.3, 1.0])
def test_every_iterate_bounds_every_state_and_the_bounds_meet(beta):
    rng = np.random.default_rng(2)
    for _ in range(4):
        factor, angles = rng.uniform(0.8, 1.2, 16), rng.uniform(0, math.pi, 2)
        matrix, lowers, uppers = np.diag(rng.random(4)), [], []
        for _ in range(300):
            found = evaluated(matrix, factor, beta, angles)
            matrix = found.successor[0]
            lowers.append(found.lower[0])
            uppers.append(found.upper[0])
        assert max(lowers) <= min(uppers) < max(lowers) + 1e-3
        best = power(matrix / np.linalg.eigvalsh(matrix)[-1], (1 + beta) / (2 * beta))
        for spread in (1e-3, 0.1, 10):
            noise = rng.normal(size=(4, 4)) + 1j * rng.normal(size=(4, 4))
            assert defined(best + spread * noise, factor, beta, angles) <= min(uppers)


@pytest.mark.parametrize("eigenvalues", [(1, 1, 1, 1), (1e-4, 1e-4, 1e-4, 1)])
def test_the_bounds_leave_the_room_that_rounding_may_take(eigenvalues):
    """With F = 1 and every measurement along z, Q is 1 and M is B, so only the margins are left."""
    found = evaluated(np.diag(eigenvalues), np.ones(16), 1.0, np.zeros(2))
    overlap_error, stretch = 2e-14, math.sqrt(sum(1 / value for value in eigenvalues))
    needed = (1 + 1e-13) * (1 + 2 * overlap_error * stretch) ** 2
    assert needed <= found.upper[0] <= 1 + 10 * (needed - 1)
    assert 1 - 1e-11 <= found.lower[0] <= 1 - 1e-12


def test_probabilities_are_raised_by_what_rounding_may_hide_of_an_overlap():
    vectors = cell_vectors(bloch_angles(np.zeros((1, 2))))
    states = states_of(np.diag([1.0, 0, 0, 0])[None], vectors, 0.01)
    assert (states.probabilities >= (np.abs(vectors[:, :, 0]) + 1.5e-14) ** 2).all()


@pytest.mark.parametrize("beta", [0.001, 0.1, 1.0])
@pytest.mark.parametrize("spread", [0.0, 0.05, 3.0])
def test_inside_a_square_the_sum_is_within_the_loss_of_its_corners(beta, spread):
    rng, shares = np.random.default_rng(3), []
    for _ in range(15):
        factor, width = np.exp(spread * rng.normal(size=16)), math.pi / 2 ** rng.integers(2, 6)
        centre = rng.uniform(0, math.pi, 2)
        # A state that is certain to give one cell at the centre loses most at the corners.
        cell = np.argmax(SETTINGS * factor)
        state = cell_vectors(bloch_angles(centre[None]))[0, cell][:, None]
        corners = [centre + width / 2 * np.array([i, j]) for i in (-1, 1) for j in (-1, 1)]
        # The centre is the even mixture of the corners, so it is bounded by their mean.
        mean = np.mean([defined(state, factor, beta, corner) for corner in corners])
        gain = defined(state, factor, beta, centre) / mean - 1
        shares.append(gain / (interpolation_loss(factor, beta, width) - 1))
    assert 0.05 < max(shares) <= 1
