"""Fits a model of the source to recent counts, or says why the source cannot be used.

Soundness never rests on these checks, which assume independent trials. They keep a round that
cannot succeed from starting, and they notice when a lab's assumptions are visibly false.
"""

import math
from dataclasses import dataclass

import numpy as np

from bellbeacon_engine.cells import TSIRELSON_BOUND, Counts, Floats, X, Y, checked_counts
from bellbeacon_engine.errors import Refusal
from bellbeacon_engine.fit import fit_table
from bellbeacon_engine.parameters import check_setting_bias
from bellbeacon_engine.pef import best_bell_test, evidence_rate
from bellbeacon_engine.statistics import describe

MIN_TRIALS = 100
CALIBRATION_SHARE = 0.1
SIGNALLING_LEVEL = 1e-9
BIAS_STANDARD_ERRORS = 6


@dataclass(frozen=True)
class Calibration:
    counts: tuple[int, ...]
    setting_bias: float
    distribution: tuple[float, ...]
    """The fitted ν(ab|xy). An empty cell counts as half a trial: unseen is not impossible."""
    chsh: float
    chsh_error: float
    statistical_strength: float
    """Bits of evidence per trial against classical strategies that use the setting bias."""
    signalling_g: float
    signalling_p: float

    @property
    def trials(self) -> int:
        return sum(self.counts)


def usual_calibration(trials: int) -> int:
    """The default number of a recording's first trials that are used for calibration."""
    return max(MIN_TRIALS, math.floor(CALIBRATION_SHARE * trials))


def calibrate(counts: Counts, setting_bias: float) -> Calibration:
    """Fit the source, or raise a Refusal that names what is wrong with it."""
    check_setting_bias(setting_bias)
    numbers = checked_counts(counts)
    table = np.array(numbers, dtype=float)
    seen = describe(numbers)
    if seen.trials < MIN_TRIALS:
        raise Refusal(
            "too_few_trials",
            f"too few trials: calibration needs at least {MIN_TRIALS}, and has {seen.trials}",
        )
    chsh, chsh_error, g, p = seen.chsh, seen.chsh_error, seen.signalling_g, seen.signalling_p
    if chsh is None or chsh_error is None or g is None or p is None:
        x, y = divmod(int(np.argmin(table.reshape(4, 4).sum(axis=1))), 2)
        raise Refusal(
            "setting_bias",
            f"the settings are biased: none of {seen.trials:,} trials has x={x}, y={y}",
        )

    required = _required_significance(seen.trials)
    # A classical source that exploits the allowed bias can seem to signal. It is refused below,
    # for showing no violation.
    if p < SIGNALLING_LEVEL and _distance_from_classical(table, setting_bias) >= required:
        raise _signalling(chsh, chsh_error, g)
    check_settings(numbers, setting_bias)

    distribution = fit_table(np.maximum(table, 0.5))
    bell_test = best_bell_test(distribution / 4, setting_bias)
    strength = evidence_rate(distribution, bell_test)
    # The fit assumes uniform settings, so the raw counts must show the violation too.
    significance = min(
        _standard_errors(seen.trials * distribution / 4, bell_test),
        _standard_errors(table, bell_test),
    )
    if significance < required:
        raise Refusal(
            "no_violation",
            f"no Bell violation: CHSH is {chsh:.6g} ± {chsh_error:.2g}, and the {seen.trials:,} "
            f"trials lie {significance:.1f} standard errors from a classical source with setting "
            f"bias {setting_bias:g}, where {required:.1f} are needed",
        )
    return Calibration(
        counts=numbers,
        setting_bias=float(setting_bias),
        distribution=tuple(distribution.tolist()),
        chsh=chsh,
        chsh_error=chsh_error,
        statistical_strength=strength,
        signalling_g=g,
        signalling_p=p,
    )


def _required_significance(trials: int) -> float:
    """In standard errors: about two for short published tests, and five for long calibrations."""
    return min(max(math.log10(trials) - 2.75, 1.8), 5.0)


def _standard_errors(table: Floats, bell_test: Floats) -> float:
    """The test's log-likelihood ratio on these counts, as a normal deviate."""
    return math.sqrt(2 * max(0.0, float(table @ np.log(bell_test))))


def _distance_from_classical(table: Floats, setting_bias: float) -> float:
    return _standard_errors(table, best_bell_test(table / table.sum(), setting_bias))


def _signalling(chsh: float, chsh_error: float, g: float) -> Refusal:
    if chsh > TSIRELSON_BOUND + 3 * chsh_error:
        finding = f"CHSH is {chsh:.6g}, which quantum devices exceed only by signalling"
    else:
        finding = "one station's outcomes depend on the other's setting"
    return Refusal(
        "signalling",
        f"the counts show signalling: {finding} (G = {g:.1f} on 4 degrees of freedom, "
        f"p < {SIGNALLING_LEVEL:g})",
    )


def check_settings(counts: Counts, setting_bias: float) -> None:
    """Refuse settings that are visibly less fair or less independent than the bias allows."""
    numbers = checked_counts(counts)
    table, trials = np.array(numbers, dtype=float), sum(numbers)
    if trials:
        _check_balance((float(table @ X) / trials, float(table @ Y) / trials), trials, setting_bias)
        _check_independence(table, trials, setting_bias)


def _check_balance(frequencies: tuple[float, float], trials: int, setting_bias: float) -> None:
    allowed = setting_bias + BIAS_STANDARD_ERRORS * 0.5 / math.sqrt(trials)
    for station, frequency in zip(("Alice", "Bob"), frequencies, strict=True):
        if abs(frequency - 0.5) > allowed:
            raise Refusal(
                "setting_bias",
                f"the settings are biased: {station} chose 1 in {frequency:.4%} of {trials:,} "
                f"trials, more than {BIAS_STANDARD_ERRORS} standard errors outside the assumed "
                f"setting bias of {setting_bias:g}",
            )


def _check_independence(table: Floats, trials: int, setting_bias: float) -> None:
    """Independent settings within the bias agree with a probability within 2 ε_b² of ½."""
    agreement = float(table @ (X == Y)) / trials
    allowed = 2 * setting_bias**2 + BIAS_STANDARD_ERRORS * 0.5 / math.sqrt(trials)
    if abs(agreement - 0.5) > allowed:
        raise Refusal(
            "setting_bias",
            f"the settings are correlated: the stations chose alike in {agreement:.4%} of "
            f"{trials:,} trials, more than {BIAS_STANDARD_ERRORS} standard errors outside what "
            f"independent choices with setting bias {setting_bias:g} can give",
        )
