import numpy as np
import pytest

from bellbeacon_engine.cells import A, B, X, Y
from bellbeacon_engine.diagnosis import likely_cause
from tests.support.bell import exact_counts, isotropic, lab_counts, refusal_of

PAPER = np.reshape(lab_counts("instance1"), (2, 2, 2, 2))


@pytest.mark.parametrize(
    ("counts", "words"),
    [
        (PAPER.transpose(2, 3, 0, 1), "x from a, y from b, a from x, b from y"),
        (PAPER.transpose(0, 1, 3, 2), "x from x, y from y, a from b, b from a"),
        (PAPER.transpose(0, 2, 1, 3), "x from x, y from a, a from y, b from b"),
        (PAPER.ravel() * (A | B), "left out because of their outcomes"),
        (exact_counts(isotropic(2.4) * (0.9 + 0.2 * X), 10**6), "not chosen afresh"),
        (exact_counts(isotropic(2.4) * (0.9 + 0.2 * (X == Y)), 10**6), "independently"),
        (exact_counts(isotropic(0), 10**6), "paired wrongly"),
        (exact_counts(isotropic(0) * 2 * (1 - B), 10**6), "Bob's outcome never changes"),
        (exact_counts(isotropic(1.9), 10**6), "noise"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_mistake_is_named(counts, words):
    counts = np.ravel(counts).tolist()
    assert words in likely_cause(counts, refusal_of(counts), 0.001)
