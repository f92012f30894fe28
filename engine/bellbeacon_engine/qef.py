"""Optimal QEFs by cutting planes.

Every quantum strategy is one linear constraint on F. The optimiser solves for the strategies
that it knows, finds strategies that violate the solution by hill climbing, adds those, and repeats.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bellbeacon_engine.cells import DETERMINISTIC, Floats, setting_extremes
from bellbeacon_engine.pef import best_factor, constraint_rows, evidence_rate
from bellbeacon_engine.proof import Witness
from bellbeacon_engine.proof.qubits import (
    bloch_angles,
    cell_vectors,
    gram,
    outcome_vectors,
    states_of,
)

_MAX_PASSES = 40
_CLIMB_STEPS = 12
_KEPT_STRATEGIES = 64
_GRID = (np.indices((4, 4)).reshape(2, -1).T + 0.5) * math.pi / 4


class QefOptimiser:
    """A strategy constrains F at every β, so one optimiser serves a whole search over β."""

    def __init__(self, distribution: Floats, setting_bias: float) -> None:
        self._distribution, self._setting_bias = distribution, setting_bias
        self._settings = setting_extremes(setting_bias)
        # Of each known strategy: vᵀ S v for each cell, and the eigenvalues of S.
        self._probabilities = np.empty((0, 16))
        self._spectra = np.empty((0, 4))
        # The best points of the last climb, which are extra starting points for the next.
        self._directions = np.empty((0, 2, 2))
        self._matrices = np.empty((0, 4, 4))

    def optimise(self, beta: float, tolerance: float) -> Floats:
        """A factor whose excess over a QEF seems to be below `tolerance` times its rate."""
        for _ in range(_MAX_PASSES):
            powers = _powers(self._probabilities, self._spectra, beta)
            rows = constraint_rows(np.vstack([DETERMINISTIC, powers]), self._setting_bias)
            factor = best_factor(self._distribution / 4, rows)
            self._keep(np.argsort(-self._values(powers, factor))[:_KEPT_STRATEGIES])
            allowed = tolerance * evidence_rate(self._distribution, factor) * math.log(2)
            if self._add_violators(factor, beta) <= 1 + max(allowed, 1e-12):
                break
        return factor

    def learn(self, witness: Witness, beta: float) -> None:
        """Add a strategy that the climbs missed, and climb from it next time."""
        values, basis = np.linalg.eigh(np.array(witness.state))
        matrix = (basis * np.maximum(values, 0) ** (beta / (1 + beta))) @ basis.T
        directions = bloch_angles(np.array([witness.angles]))
        states = states_of(matrix[None], cell_vectors(directions), beta)
        self._add(states.probabilities, states.spectrum)
        self._directions = np.concatenate([self._directions, directions])
        self._matrices = np.concatenate([self._matrices, matrix[None]])

    def _values(self, powers: Floats, factor: Floats) -> Floats:
        return np.asarray((powers @ (self._settings * factor).T).max(axis=1))

    def _keep(self, which: NDArray[np.intp]) -> None:
        self._probabilities, self._spectra = self._probabilities[which], self._spectra[which]

    def _add(self, probabilities: Floats, spectra: Floats) -> None:
        self._probabilities = np.vstack([self._probabilities, probabilities])
        self._spectra = np.vstack([self._spectra, spectra])

    def _add_violators(self, factor: Floats, beta: float) -> float:
        """Optimise the state, settings and measurements in turn, and return the best value."""
        directions = np.concatenate([bloch_angles(_GRID), self._directions])
        matrices = np.concatenate([np.tile(np.eye(4), (len(_GRID), 1, 1)), self._matrices])
        choices = self._settings * factor
        vectors = cell_vectors(directions)
        for step in range(_CLIMB_STEPS):
            states = states_of(matrices, vectors, beta)
            powers = states.probabilities**beta
            slopes = powers * choices[((powers * states.probabilities) @ choices.T).argmax(axis=1)]
            if step >= _CLIMB_STEPS // 2:
                operator = (states.basis * states.spectrum[:, None, :]) @ states.basis.mT
                directions = _best_directions(directions, operator, slopes)
                vectors = cell_vectors(directions)
            matrices = gram(vectors, slopes)
        states = states_of(matrices, vectors, beta)
        values = self._values(_powers(states.probabilities, states.spectrum, beta), factor)
        broken = values > 1
        self._add(states.probabilities[broken], states.spectrum[broken])
        highest = np.argsort(-values)[: min(8, int(broken.sum()))]
        self._directions, self._matrices = directions[highest], matrices[highest]
        return float(values.max())


def _powers(probabilities: Floats, spectra: Floats, beta: float) -> Floats:
    """The sandwiched Rényi power of each cell."""
    alpha = 1 + beta
    return np.asarray(probabilities**alpha / (spectra**alpha).sum(axis=1, keepdims=True))


def _best_directions(directions: Floats, operator: Floats, slopes: Floats) -> Floats:
    """The measurements that maximise Σ slope · vᵀ S v: first Alice's, then Bob's."""
    directions = directions.copy()
    operator, slopes = operator.reshape(-1, 2, 2, 2, 2), slopes.reshape(-1, 2, 2, 2, 2)
    for station in (0, 1):
        other = outcome_vectors(directions[:, 1 - station])
        preference = slopes[:, :, :, 0] - slopes[:, :, :, 1]
        observable = np.einsum("nxyb,nybj,nybl->nxjl", preference, other, other)
        steered = np.einsum("nxjl,nijkl->nxik", observable, operator)
        directions[:, station] = np.arctan2(
            2 * steered[..., 0, 1], steered[..., 0, 0] - steered[..., 1, 1]
        )
        operator, slopes = operator.transpose(0, 2, 1, 4, 3), slopes.transpose(0, 2, 1, 4, 3)
    return directions
