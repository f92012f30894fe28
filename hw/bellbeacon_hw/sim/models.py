"""The distributions that the simulators draw from, each as 16 weights in cell order."""

import itertools
import math

import numpy as np
from numpy.typing import NDArray

from bellbeacon_hw.sim.simulator import Drifting

# The fit to the calibration data of instance 1 in Zhang et al., arXiv:1812.07786.
PAPER_DISTRIBUTION = (
    (0.994538669905741, 0.001417406491026, 0.001359201002169, 0.002684722601064),
    (0.984879607640748, 0.011076468756019, 0.001098577207454, 0.002945346395779),
    (0.985821748235815, 0.001071100768434, 0.010076122672094, 0.003031028323657),
    (0.973101422088709, 0.013791426915540, 0.012876762759493, 0.000230388236258),
)

_AMPLITUDE_HH, _AMPLITUDE_VV = 0.967, 0.254
_ALICE_DEGREES = (-4.1, 25.5)
_EFFICIENCIES = (0.762, 0.758)
_DRIFT_STEPS = 256


def local_cheat(setting_bias: float) -> NDArray[np.float64]:
    """The best classical strategy for a cheat who may push each setting's odds by `setting_bias`.

    Each trial uses fixed answers that lose the CHSH game on one pair of settings, and makes that
    pair the rarest. The settings look fair and CHSH exceeds 2, yet nothing is random.
    """
    weights = np.zeros((2, 2, 2, 2))
    pairs = list(itertools.product((0, 1), repeat=2))
    for alice, bob in itertools.product(pairs, repeat=2):
        lost = [(x, y) for x, y in pairs if alice[x] ^ bob[y] != x & y]
        if len(lost) == 1:
            for x, y in pairs:
                weights[x, y, alice[x], bob[y]] += math.prod(
                    0.5 - setting_bias if setting == losing else 0.5 + setting_bias
                    for setting, losing in zip((x, y), lost[0], strict=True)
                )
    return weights.ravel() / 8


def optical(
    *,
    visibility: float = 0.99,
    pairs: float = 0.076,
    background: float = 5e-5,
    misalignment: float = 0.0,
) -> NDArray[np.float64]:
    """The paper's photon source: the probability of each pair of outcomes, given the settings.

    `pairs` is the mean of a Poisson number of photon pairs in a trial, `background` the chance of
    a click with no photon, and `misalignment` turns Alice's polariser, in degrees.
    """
    norm = math.hypot(_AMPLITUDE_HH, _AMPLITUDE_VV)
    table = np.empty((2, 2, 2, 2))
    for x, y in itertools.product((0, 1), repeat=2):
        # Angles are from vertical, so a polariser passes sin of H and cos of V.
        alice = math.radians(_ALICE_DEGREES[x] + misalignment)
        bob = math.radians(-_ALICE_DEGREES[y])
        hh, vv = _AMPLITUDE_HH / norm, _AMPLITUDE_VV / norm
        through_h = hh * math.sin(alice) * math.sin(bob)
        through_v = vv * math.cos(alice) * math.cos(bob)
        both = through_h**2 + through_v**2 + 2 * visibility * through_h * through_v
        both *= math.prod(_EFFICIENCIES)
        singles = [
            efficiency * ((hh * math.sin(angle)) ** 2 + (vv * math.cos(angle)) ** 2)
            for efficiency, angle in zip(_EFFICIENCIES, (alice, bob), strict=True)
        ]
        alice_dark, bob_dark = ((1 - background) * math.exp(-pairs * one) for one in singles)
        both_dark = alice_dark * bob_dark * math.exp(pairs * both)
        table[x, y] = [
            [both_dark, alice_dark - both_dark],
            [bob_dark - both_dark, 1 - alice_dark - bob_dark + both_dark],
        ]
    return np.maximum(table.ravel(), 0.0)


def drifting_optical(*, drift: float, period: float = 3.6e8, **optics: float) -> Drifting:
    """Alice's polariser swings `drift` degrees to either side and back every `period` trials."""
    return Drifting(
        lambda trial: optical(
            misalignment=drift * math.sin(2 * math.pi * trial / period), **optics
        ),
        step=math.ceil(period / _DRIFT_STEPS),
    )
