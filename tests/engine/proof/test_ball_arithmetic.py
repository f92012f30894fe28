"""A whole proof again, in ball arithmetic. Only the squares and the matrices B are taken over."""

from itertools import product

import numpy as np
import pytest
from flint import arb, arb_mat, ctx

from bellbeacon_engine.parameters import WEIGHT_SCALE
from bellbeacon_engine.proof import BUDGET
from bellbeacon_engine.proof.qubits import MIN_EIGENVALUE
from bellbeacon_engine.proof.search import Search, interpolation_loss
from tests.support.bell import factor_of, lab_plan

BITS = (0, 1)
CELLS = list(product(BITS, repeat=4))


def orthonormal(rows):
    basis = []
    for row in rows:
        vector = arb_mat([row])
        for earlier in basis:
            vector -= earlier * (vector * earlier.transpose())[0, 0]
        basis.append(vector / (vector * vector.transpose())[0, 0].sqrt())
    return arb_mat([vector.entries() for vector in basis])


def is_positive_definite(rows):
    for k in range(4):
        if not rows[k][k] > 0:
            return False
        for i, j in product(range(k + 1, 4), repeat=2):
            rows[i][j] -= rows[i][k] * rows[k][j] / rows[k][k]
    return True


def outcome_vector(angle, setting, outcome):
    sin, cos = (angle * (2 * setting - 1) / 4).sin_cos()
    return (-sin, cos) if outcome else (cos, sin)


def corner_is_below(limit, coefficients, beta, angles, matrix):
    """Whether M < limit · B, where B is close to `matrix` and has an exact eigenbasis."""
    values, basis = np.linalg.eigh(matrix)
    eigenvalues = [arb(max(float(value / values[-1]), MIN_EIGENVALUE)) for value in values]
    spectrum = [value ** (1 / beta) for value in eigenvalues]
    alice, bob = ([[outcome_vector(t, z, c) for c in BITS] for z in BITS] for t in angles)
    vectors = arb_mat([[i * j for i in alice[x][a] for j in bob[y][b]] for x, y, a, b in CELLS])
    overlaps = vectors * orthonormal(basis.T.tolist()).transpose()
    weighted = []
    for coefficient, row in zip(coefficients, overlaps.tolist(), strict=True):
        probability = sum(s * o * o for s, o in zip(spectrum, row, strict=True)).upper()
        slope = coefficient * probability**beta
        weighted.append([slope * overlap for overlap in row])
    rows = (-overlaps.transpose() * arb_mat(weighted)).tolist()
    for k in range(4):
        rows[k][k] += limit * eigenvalues[k]
    return is_positive_definite(rows)


def corner_limit(factor, beta, width):
    flip, limit = (width / 8).sin() ** 2, arb(1)
    for outcome_bit in (1, 2):
        ratio = min((factor[i] / factor[i ^ outcome_bit]).lower() for i in range(16))
        limit *= 1 - (1 + beta) * flip + ratio * flip ** (1 + beta)
    return limit


def proof_holds(levels, weights, beta, setting_bias):
    beta, bias = arb(beta), arb(setting_bias)
    factor = [arb(2) ** (arb(weight) / WEIGHT_SCALE) for weight in weights]
    coefficients = [
        [
            (0.5 + s * bias * (2 * x - 1)) * (0.5 + t * bias * (2 * y - 1)) * value
            for (x, y, _, _), value in zip(CELLS, factor, strict=True)
        ]
        for s, t in product((-1, 1), repeat=2)
    ]
    side = range(2 ** levels[0].depth)
    uncovered = set(product(range(4), side, side))
    for depth, level in enumerate(levels, levels[0].depth):
        width = arb.pi() / 2**depth
        limit = corner_limit(factor, beta, width)
        matrices = dict(zip(map(tuple, level.points.tolist()), level.certificates, strict=True))
        settled = set(map(tuple, level.squares[level.settled].tolist()))
        for m, i, j in {(m, i + p, j + q) for m, i, j in settled for p in BITS for q in BITS}:
            angles = (i * width, j * width)
            if not corner_is_below(limit, coefficients[m], beta, angles, matrices[m, i, j]):
                return False
        uncovered = {
            (m, 2 * i + p, 2 * j + q) for m, i, j in uncovered - settled for p in BITS for q in BITS
        }
    return not uncovered


@pytest.mark.parametrize("depth", [2, 8, 22])
def test_the_loss_inside_a_square_is_rounded_up(depth):
    rng, width = np.random.default_rng(depth), np.pi / 2**depth
    for beta in (0.005, 0.3, 1.0):
        factor = rng.uniform(0.5, 1.5, 16)
        with ctx.workprec(128):
            limit = corner_limit(list(map(arb, factor)), arb(beta), arb(width))
            assert 1 < limit * interpolation_loss(factor, beta, width) < 1 + 1e-13


def test_the_standard_requests_proof_holds_at_128_bits():
    plan = lab_plan()
    search = Search(factor_of(plan.weights), plan.beta, plan.setting_bias, lambda _: 1.0, BUDGET)
    levels = list(search.levels())
    with ctx.workprec(128):
        assert proof_holds(levels, plan.weights, plan.beta, plan.setting_bias)
        # The check itself must notice a missing level, and a table that is too large.
        assert not proof_holds(levels[:2], plan.weights, plan.beta, plan.setting_bias)
        raised = [weight + 2**20 for weight in plan.weights]
        assert not proof_holds(levels, raised, plan.beta, plan.setting_bias)
