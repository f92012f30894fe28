"""Evaluates polynomials at many points with a scaled remainder tree; see docs/spec/extractors.md.

A node of height j stands for 2^j points, and its polynomial M is the monic one with those roots.
All the nodes of one height are the columns of one matrix, whose rows are the values at the first
places of the domain. Siblings are neighbouring columns.
"""

import numpy as np

from bellbeacon_engine.extractor.fft import Domain
from bellbeacon_engine.extractor.field import Elements, Field


class PointTree:
    """Everything that depends only on the points. Threads may share one.

    `points` is a column of 2^height elements, which may repeat. It takes polynomials with
    2^depth coefficients, where height ≤ depth and height + depth < l.
    """

    def __init__(self, field: Field, points: Elements, depth: int) -> None:
        self._field = field
        self._height = len(points).bit_length() - 1
        assert self._height <= depth < field.modulus.degree - self._height
        self._domain = domain = Domain(field, depth, _origin_avoiding(points, depth))
        self.lagrange_factor = domain.lagrange_factor(points)

        self._levels: list[Elements] = []
        """For each height j below the root's, the nodes' values at the first 2^(j+1) places."""
        nodes = (points ^ domain.origin).reshape(1, -1, field.words)
        for j in range(depth):
            nodes = np.concatenate([nodes, nodes])
            domain.extend(nodes[1 << j :], 0, 1 << j)
            if j <= self._height:
                # M has degree 2^j, so interpolation misses its leading term.
                nodes[1 << j :] ^= domain.vanishing_steps[j]
            if j < self._height:
                self._levels.append(nodes)
                siblings = nodes.reshape(-1, 2, field.words)
                parents = field.multiply(siblings[:, :1], siblings[:, 1:])
                nodes = parents.reshape(len(nodes), -1, field.words)
        self._root_inverse = field.invert(nodes)

    def cauchy_sums(self, coefficients: Elements) -> Elements:
        """Σ P(p)/(α + p) over the places p, with a row for each point α and a column for each P.

        Multiplied by `lagrange_factor`, that is P(α). This overwrites `coefficients`.
        """
        field, domain, height = self._field, self._domain, self._height
        _, columns, words = coefficients.shape
        domain.evaluate(coefficients)
        weights = field.multiply(coefficients, self._root_inverse, out=coefficients)

        # Move the root's weights from every coset of 2^height places to the first.
        domain.inverse_transform(weights, height, 0)
        weights = np.bitwise_xor.reduce(weights.reshape(-1, 1 << height, columns, words))
        domain.transform(weights, height, 0)

        for j in reversed(range(height)):
            parents = weights.reshape(-1, columns, words)
            siblings = self._levels[j].reshape(-1, 2, 1, words)
            children = np.empty((len(parents), 2, columns, words), np.uint64)
            for child in (0, 1):
                field.multiply(parents, siblings[:, 1 - child], out=children[:, child])
            weights, moved = children.reshape(2, 1 << j, -1, words)
            domain.extend(moved, 1 << j, 0)
            weights ^= moved
        return weights.reshape(-1, columns, words)


def _origin_avoiding(points: Elements, depth: int) -> int:
    """The least multiple of 2^depth whose domain has none of the points, so M has no zero on it."""
    small = points[~points[:, 0, 1:].any(axis=1), 0, 0]
    taken = set((small >> np.uint64(depth)).tolist())
    return min(set(range(len(taken) + 1)) - taken) << depth
