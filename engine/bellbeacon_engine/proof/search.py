"""Branch and bound over the two measurement angles, for each extreme setting distribution."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bellbeacon_engine.cells import DETERMINISTIC, Floats, setting_extremes
from bellbeacon_engine.proof.qubits import bloch_angles, cell_vectors, evaluate, states_of

Indices = NDArray[np.int64]

_FIRST_DEPTH = 2
_LAST_DEPTH = 22
_MAX_ITERATIONS = 60
_BATCH = 2048
_CORNERS = np.array([[0, 0, 0], [0, 0, 1], [0, 1, 0], [0, 1, 1]])
# How much each corner of a square contributes to each corner of each of its quarters.
_BLEND = np.array(
    [
        [np.kron([1 - i / 2, i / 2], [1 - j / 2, j / 2]) for _, i, j in quarter + _CORNERS]
        for quarter in _CORNERS
    ]
)


@dataclass(frozen=True)
class Witness:
    """A strategy whose QEF sum is at least `value`."""

    value: float
    setting_distribution: tuple[float, ...]
    """μ(xy), in the order 00, 01, 10, 11."""
    angles: tuple[float, float]
    """(θ_A, θ_B): setting x measures along the Bloch angle (x − ½) θ."""
    state: tuple[tuple[float, ...], ...]
    """The two-qubit density matrix τ."""


@dataclass(frozen=True)
class Level:
    """The squares of side π / 2^depth that no earlier level settled."""

    depth: int
    squares: Indices
    """For each: which setting distribution, and the grid position of its first corner."""
    corners: Indices
    """For each: its four rows of `points`."""
    points: Indices
    certificates: Floats
    """For each point, the matrix B behind its bound."""
    settled: NDArray[np.bool_]
    witness: Witness
    """The best strategy found so far."""
    upper: float
    """A bound on f_max, from this level's squares and those settled earlier."""


def interpolation_loss(factor: Floats, beta: float, width: float) -> float:
    """By what factor Q inside a square of side `width` can exceed Q at its best corner.

    A mixture of the measurements at an interval's ends is a measurement inside it followed by
    a bit flip, which changes Q little while the factors of the two outcomes are close.
    """
    flip = math.sin(width / 8) ** 2
    table = factor.reshape(4, 2, 2)
    loss = 1 + 1e-14
    for station in (1, 2):
        ratio = float((table / np.flip(table, station)).min())
        loss /= 1 - (1 + beta) * flip + ratio * flip ** (1 + beta)
    return loss


def best_classical(factor: Floats, setting_bias: float) -> Witness:
    settings = setting_extremes(setting_bias)
    values = (settings * factor) @ DETERMINISTIC.T
    setting, strategy = divmod(int(values.argmax()), 16)
    a0, a1, b0, b1 = ((strategy >> shift) & 1 for shift in (3, 2, 1, 0))
    angles = math.pi * np.array([a0 ^ a1, b0 ^ b1])
    vector = cell_vectors(bloch_angles(angles[None]))[0, 2 * a0 + b0]
    value = values[setting, strategy] * (1 - 1e-14)
    return _witness(value, settings[setting], angles, np.outer(vector, vector))


def _witness(value: float, settings: Floats, angles: Floats, state: Floats) -> Witness:
    return Witness(
        float(value),
        tuple(settings[::4].tolist()),
        (float(angles[0]), float(angles[1])),
        tuple(map(tuple, (state / np.trace(state)).tolist())),
    )


class Search:
    """Splits every square whose bound exceeds `target(the best value found so far)`.

    `budget` caps the evaluations, so the work is bounded and the same on every machine.
    """

    def __init__(
        self,
        factor: Floats,
        beta: float,
        setting_bias: float,
        target: Callable[[float], float],
        budget: int,
    ) -> None:
        self._factor, self._beta, self._target, self._budget = factor, beta, target, budget
        self._max_squares = budget // 10  # bounds the memory
        self._settings = setting_extremes(setting_bias)
        self._witness = best_classical(factor, setting_bias)

    def levels(self) -> Iterator[Level]:
        """Ends when every square is settled, or when the next level would cost too much."""
        side = 2**_FIRST_DEPTH
        squares = np.indices((len(self._settings), side, side)).reshape(3, -1).T
        points, corners, _ = _shared_corners(squares)
        matrices = np.tile(np.eye(4), (len(points), 1, 1))
        settled_upper = 0.0
        for depth in range(_FIRST_DEPTH, _LAST_DEPTH + 1):
            width = math.pi / 2**depth
            loss = interpolation_loss(self._factor, self._beta, width)
            point_upper = np.concatenate(
                [
                    self._tighten(points[at : at + _BATCH], matrices[at : at + _BATCH], width, loss)
                    for at in range(0, len(points), _BATCH)
                ]
            )
            upper = point_upper[corners].max(axis=1) * loss
            settled = upper <= self._target(self._witness.value)
            bound = max(settled_upper, float(upper.max()))
            yield Level(depth, squares, corners, points, matrices, settled, self._witness, bound)

            settled_upper = float(upper[settled].max(initial=settled_upper))
            squares, corners = squares[~settled], corners[~settled]
            if not 0 < 4 * len(squares) <= min(self._max_squares, self._budget):
                return
            squares, points, corners, matrices = _quartered(squares, corners, matrices)

    def _tighten(self, points: Indices, matrices: Floats, width: float, loss: float) -> Floats:
        """Improve `matrices` in place, and return the upper bound that each then gives."""
        angles = points[:, 1:].astype(np.float64) * width
        vectors = cell_vectors(bloch_angles(angles))
        coefficients = self._settings[points[:, 0]] * self._factor
        upper = np.full(len(points), np.inf)
        active = np.arange(len(points))
        for remaining in reversed(range(_MAX_ITERATIONS)):
            found = evaluate(matrices[active], vectors[active], coefficients[active], self._beta)
            self._budget -= len(active)
            upper[active] = found.upper
            best = int(found.lower.argmax())
            if found.lower[best] > self._witness.value:
                at = active[best]
                states = states_of(matrices[at, None], vectors[at, None], self._beta)
                basis, weights = states.basis[0], states.spectrum[0] * states.eigenvalues[0]
                self._witness = _witness(
                    found.lower[best],
                    self._settings[points[at, 0]],
                    angles[at],
                    (basis * weights) @ basis.T,
                )
            # Once the bounds are much closer than the loss, only a smaller square can help.
            target = self._target(self._witness.value)
            going = (found.upper * loss > target) & (
                found.upper - found.lower > (loss - 1) * target / 4
            )
            if not going.any() or not remaining or self._budget <= 0:
                break
            active = active[going]
            matrices[active] = found.successor[going]
        return upper


def _shared_corners(squares: Indices) -> tuple[Indices, Indices, Indices]:
    """The distinct corners, each square's rows among them, and where each first occurs."""
    every = (squares[:, None, :] + _CORNERS).reshape(-1, 3)
    keys = every @ (1 << np.array([2, 1, 0]) * (_LAST_DEPTH + 2))
    _, first, rows = np.unique(keys, return_index=True, return_inverse=True)
    return every[first], rows.reshape(-1, 4), first


def _quartered(
    squares: Indices, corners: Indices, matrices: Floats
) -> tuple[Indices, Indices, Indices, Floats]:
    """Split each square in four. A new corner starts from its neighbours' matrices."""
    quarters = (squares[:, None, :] * [1, 2, 2] + _CORNERS).reshape(-1, 3)
    points, new_corners, first = _shared_corners(quarters)
    parents, blend = corners[first // 16], _BLEND.reshape(16, 4)[first % 16]
    scaled = matrices / np.trace(matrices, axis1=1, axis2=2)[:, None, None]
    blended = np.zeros((len(points), 4, 4))
    for corner in range(4):
        blended += blend[:, corner, None, None] * scaled[parents[:, corner]]
    return quarters, points, new_corners, blended
