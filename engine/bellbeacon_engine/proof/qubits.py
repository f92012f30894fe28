"""Bounds on the QEF sum Q over all two-qubit states, at fixed measurements.

Any positive definite 4×4 matrix B gives a lower and an upper bound, and a better B. So a slow or
failed iteration costs time but never soundness. docs/spec/mathematics.md derives the bounds and the
rounding margins. Every function works on a batch, whose index comes first.
"""

from dataclasses import dataclass

import numpy as np

from bellbeacon_engine.cells import Floats

MIN_EIGENVALUE = 1e-6
"""The least eigenvalue of B, when its largest is 1."""
_MAX_SKEW = 1.5e-14
"""How far computed eigenvectors may be from orthonormal, in the Frobenius norm."""
_OVERLAP_ERROR = 2e-14
"""η: that skew, plus the rounding of a measurement vector and of its product with them."""
_UPPER_MARGIN = 5e-13
_LOWER_MARGIN = 4e-12


@dataclass(frozen=True)
class Evaluation:
    """The bounds that B gives. B stands for S = B^(1/β) and the state τ ∝ S^α."""

    lower: Floats
    upper: Floats
    successor: Floats
    """M, the next B."""


@dataclass(frozen=True)
class States:
    """B, rescaled and kept well conditioned, as seen by the 16 measurement vectors."""

    basis: Floats
    eigenvalues: Floats
    spectrum: Floats
    """The eigenvalues of S."""
    overlaps: Floats
    probabilities: Floats
    """At least vᵀ S v, for each cell's vector v."""


def bloch_angles(angles: Floats) -> Floats:
    """Each station's two settings lie symmetrically about the z axis, its angle θ apart."""
    return np.multiply.outer(angles, [-0.5, 0.5], dtype=np.float64)


def outcome_vectors(directions: Floats) -> Floats:
    """Indexed like `directions` (Bloch angles), then by outcome and by component."""
    cos, sin = np.cos(directions / 2), np.sin(directions / 2)
    return np.stack([cos, sin, -sin, cos], axis=-1).reshape(*directions.shape, 2, 2)


def cell_vectors(directions: Floats) -> Floats:
    """The 16 product vectors, from Bloch angles indexed by station and setting."""
    vectors = outcome_vectors(directions)
    alice = vectors[:, 0, :, None, :, None, :, None]
    bob = vectors[:, 1, None, :, None, :, None, :]
    return np.reshape(alice * bob, (-1, 16, 4))


def states_of(matrices: Floats, vectors: Floats, beta: float) -> States:
    values, basis = np.linalg.eigh(matrices)
    eigenvalues = np.clip(values / values[:, -1:], MIN_EIGENVALUE, 1)
    # The largest eigenvalue is exactly 1, so whatever underflows is far below the padding η².
    with np.errstate(under="ignore"):
        spectrum = eigenvalues ** (1 / beta)
    spectrum[spectrum < 1e-100] = 0
    overlaps = vectors @ basis
    padded = np.abs(overlaps) + _OVERLAP_ERROR
    probabilities = ((padded * padded) @ spectrum[:, :, None])[:, :, 0]
    return States(basis, eigenvalues, spectrum, overlaps, probabilities)


def gram(rows: Floats, coefficients: Floats) -> Floats:
    """Σ coefficient · row rowᵀ."""
    return (rows * coefficients[:, :, None]).mT @ rows


def evaluate(matrices: Floats, vectors: Floats, coefficients: Floats, beta: float) -> Evaluation:
    """Bounds on the largest Σ coefficient · (vᵀ τ^(1/α) v)^α, valid despite rounding."""
    states = states_of(matrices, vectors, beta)
    slopes = coefficients * states.probabilities**beta
    value = (slopes * states.probabilities).sum(axis=1) / (
        states.spectrum * states.eigenvalues
    ).sum(axis=1)

    stretch = states.eigenvalues**-0.5
    largest = np.linalg.eigvalsh(gram(states.overlaps * stretch[:, None, :], slopes))[:, -1]
    margin = _UPPER_MARGIN + 5 * _OVERLAP_ERROR * np.linalg.norm(stretch, axis=1)
    skew = np.linalg.norm(states.basis.mT @ states.basis - np.eye(4), axis=(1, 2))
    # Both comparisons are false for NaN, which therefore bounds nothing.
    upper = np.where((skew <= _MAX_SKEW) & (largest > 0), largest * (1 + margin), np.inf)
    lower = np.where(np.isfinite(upper), value * (1 - _LOWER_MARGIN), 0)
    return Evaluation(lower, upper, gram(vectors, slopes))
