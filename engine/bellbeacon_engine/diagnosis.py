"""Suggests the most likely cause when calibration refuses a table of counts."""

from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from bellbeacon_engine.calibration import BIAS_STANDARD_ERRORS, calibrate
from bellbeacon_engine.cells import A, B, Counts, Floats, X, Y, checked_counts
from bellbeacon_engine.errors import Refusal

_NAMES = "xyab"
# The usual mistakes come first. Exchanging the two stations as a whole changes nothing.
_RELABELLINGS = dict.fromkeys(
    ["abxy", "xyba", "xayb", *map("".join, permutations(_NAMES))],
)


def likely_cause(counts: Counts, refusal: Refusal, setting_bias: float) -> str | None:
    table = np.array(checked_counts(counts))
    if refusal.cause == "no_violation":
        return _without_violation(table.astype(float))
    if refusal.cause not in ("signalling", "setting_bias"):
        return None
    if names := _sound_relabelling(table, setting_bias):
        meant = ", ".join(f"{new} from {old}" for new, old in zip(_NAMES, names, strict=True))
        return f"the columns are mixed up: the counts pass every test if one takes {meant}"
    if refusal.cause == "signalling":
        return (
            "trials were left out because of their outcomes, as when only coincidences are kept; "
            "or the source drifted between settings, or a setting reaches the other station"
        )
    return (
        "the settings were not chosen afresh, fairly and independently in each trial, or "
        "some trials were left out"
    )


def _sound_relabelling(table: NDArray[np.int64], setting_bias: float) -> str | None:
    for names in _RELABELLINGS:
        relabelled = table.reshape(2, 2, 2, 2).transpose([_NAMES.index(name) for name in names])
        try:
            calibrate(relabelled.ravel().tolist(), setting_bias)
        except Refusal:
            continue
        return names
    return None


def _without_violation(table: Floats) -> str:
    for station, outcome in (("Alice", A), ("Bob", B)):
        if table @ outcome in (0, table.sum()):
            return f"{station}'s outcome never changes: check the click channel, window or pulses"
    # Pearson's χ² for the independence of a and b, over the four pairs of settings.
    dependence = 0.0
    for x, y in ((0, 0), (0, 1), (1, 0), (1, 1)):
        cells = table[(x == X) & (y == Y)].reshape(2, 2)
        if margins := float(cells.sum(axis=0).prod() * cells.sum(axis=1).prod()):
            dependence += cells.sum() * float(np.linalg.det(cells)) ** 2 / margins
    if dependence < BIAS_STANDARD_ERRORS**2 / 2:
        return "the stations' outcomes are unrelated: their trials may be paired wrongly"
    return "too much noise or loss, poor measurement angles, or too few trials"
