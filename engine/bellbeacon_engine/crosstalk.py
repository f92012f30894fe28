"""Signalling tests for trials that several pairs of qubits produced side by side.

Cross-talk of opposite signs on two pairs cancels in the pooled counts, so each pair is tested
alone. These tests can find cross-talk, but cannot exclude it.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

CROSSTALK_LEVEL = 1e-4
"""About the largest chance that any of these tests refuses a recording without cross-talk."""

_CHUNK_SHOTS = 1 << 12


@dataclass(frozen=True)
class Dependence:
    """The strongest dependence of an outcome on another qubit's setting, among several tests.

    Qubit 2i is Alice's in pair i, and qubit 2i + 1 is Bob's.
    """

    outcome_qubit: int
    setting_qubit: int
    g: float
    """The G statistic, with two degrees of freedom."""
    tests: int

    @property
    def p(self) -> float:
        """The p-value, multiplied by the number of tests (Bonferroni's correction)."""
        return min(1.0, self.tests * float(np.exp(-self.g / 2)))

    @property
    def significant(self) -> bool:
        # The tests within pairs and the tests between pairs each get half of the level.
        return self.p < CROSSTALK_LEVEL / 2


def _g_statistics(counts: NDArray[np.int64]) -> NDArray[np.float64]:
    """The last three axes are a qubit's own setting, the other's setting, and its own outcome."""
    tables = counts.astype(float)
    margins = tables.sum(axis=-1, keepdims=True) * tables.sum(axis=-2, keepdims=True)
    totals = tables.sum(axis=(-2, -1), keepdims=True)
    ratios = np.divide(tables * totals, margins, out=np.ones_like(tables), where=tables > 0)
    g: NDArray[np.float64] = np.maximum(2 * (tables * np.log(ratios)).sum(axis=(-3, -2, -1)), 0)
    return g


def within_pairs(counts: NDArray[np.int64]) -> Dependence:
    """Test each outcome against its partner's setting. `counts` has 16 cells for each pair."""
    cubes = counts.reshape(-1, 2, 2, 2, 2)
    alice, bob = cubes.sum(axis=4), cubes.sum(axis=3).transpose(0, 2, 1, 3)
    g = _g_statistics(np.stack([alice, bob], axis=1)).ravel()
    qubit = int(g.argmax())
    return Dependence(qubit, qubit ^ 1, float(g[qubit]), g.size)


class BetweenPairs:
    """Tests each outcome against the settings of all other pairs in the same shot."""

    def __init__(self, pairs: int) -> None:
        self._pairs = pairs
        # Rows are indexed by a qubit, its setting and its outcome. Each has the number of shots,
        # and for every qubit the number of those shots in which that qubit had setting 1.
        self._shots = np.zeros(8 * pairs, np.int64)
        self._with_setting_1 = np.zeros((8 * pairs, 2 * pairs), np.int64)
        self._unfinished_shot: NDArray[np.uint8] = np.empty(0, np.uint8)

    def feed(self, cells: NDArray[np.uint8]) -> None:
        """Take the next trials, which come shot by shot with the pairs in a fixed order."""
        cells = np.concatenate([self._unfinished_shot, cells])
        whole = cells.size - cells.size % self._pairs
        self._unfinished_shot = cells[whole:].copy()
        shots = cells[:whole].reshape(-1, self._pairs, 1)
        for start in range(0, len(shots), _CHUNK_SHOTS):
            chunk = shots[start : start + _CHUNK_SHOTS]
            settings = (chunk >> np.array([3, 2], np.uint8) & 1).reshape(len(chunk), -1)
            outcomes = (chunk >> np.array([1, 0], np.uint8) & 1).reshape(len(chunk), -1)
            rows = ((2 * settings + outcomes)[..., None] == np.arange(4)).reshape(len(chunk), -1)
            self._shots += rows.sum(axis=0)
            # A floating-point product is far faster, and is exact for sums this small.
            product = rows.T.astype(np.float32) @ settings.astype(np.float32)
            self._with_setting_1 += product.astype(np.int64)

    def strongest(self) -> Dependence:
        qubits, ones = 2 * self._pairs, self._with_setting_1
        counts = np.stack([self._shots[:, None] - ones, ones]).reshape(2, qubits, 2, 2, qubits)
        g = _g_statistics(counts.transpose(1, 4, 2, 0, 3))
        pair = np.arange(qubits) // 2
        g[pair[:, None] == pair] = -1
        outcome, setting = divmod(int(g.argmax()), qubits)
        return Dependence(outcome, setting, float(g[outcome, setting]), qubits * (qubits - 2))
