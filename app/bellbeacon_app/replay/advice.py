"""Suggests options for a recording that gave no bits, with an estimate of what each would give.

A second attempt must not be fitted to the outcomes that it will use. So each option's value follows
from the calibration and the recording's length. Later trials decide only whether the two options
with another calibration are shown.
"""

import math
from dataclasses import replace

from bellbeacon.format.bodies import MAX_BITS
from bellbeacon.format.requests.error_bound import MAX_ERROR, format_error
from bellbeacon.format.requests.terms import STANDARD_BITS
from bellbeacon_app.replay.terms import Terms
from bellbeacon_engine.calibration import calibrate, usual_calibration
from bellbeacon_engine.capacity import Capacity
from bellbeacon_engine.errors import Refusal

EACH_TRY = (
    "Each attempt spends its own ε: the error bounds add up over all rounds on these trials, "
    "and over all options that you compare by their results."
)

_WEAKER = ", with a weaker guarantee"


def _bits(counts: list[int], length: int, terms: Terms, failure: float) -> int:
    """The bits from a recording of this length, if its calibration resembles these counts."""
    first = terms.calibration_trials or usual_calibration(length)
    scale = first / sum(counts)
    try:
        calibration = calibrate([round(scale * count) for count in counts], terms.setting_bias)
    except Refusal:
        return 0
    return Capacity(calibration).bits(length - first, terms.error, terms.distance, failure)


def _flags(new: Terms, old: Terms) -> str:
    values = {
        "--calibration-trials": (new.calibration_trials, old.calibration_trials),
        "--distance": (new.distance, old.distance),
        "--error": (format_error(new.error), format_error(old.error)),
        "--setting-bias": (f"{new.setting_bias:g}", f"{old.setting_bias:g}"),
    }
    return " ".join(f"{flag} {now}" for flag, (now, before) in values.items() if now != before)


def _longer_recording(whole: list[int], terms: Terms, failure: float) -> list[str]:
    capacity, wanted = Capacity(calibrate(whole, terms.setting_bias)), terms.bits or STANDARD_BITS
    needed = capacity.length_for(wanted, terms.error, terms.distance, failure)
    if needed is None or needed <= sum(whole):
        return []
    return [
        f"A recording of about {needed:,} such trials, {needed / sum(whole):,.1f} times this one, "
        f"would give {wanted:,} bits at a failure estimate of {failure:.1g}."
    ]


def advise(early: list[int], whole: list[int], terms: Terms, failure: float) -> list[str]:
    """`early` counts the calibration trials, and `whole` the entire, usable recording."""
    length, first = sum(whole), sum(early)
    made = replace(terms, calibration_trials=first)
    lines, present = [], _bits(early, length, made, failure)
    if terms.bits and 0 < present < terms.bits:
        lines.append(f"--bits {present} has a failure estimate of about {failure:.1g}.")

    def offer(counts: list[int], change: Terms, cost: str) -> None:
        if change != made and (bits := _bits(counts, length, change, failure)) > 1.05 * present:
            rounded = min(MAX_BITS, round(bits, 2 - len(str(bits))))
            lines.append(f"{_flags(change, made)} would give about {rounded:,} bits{cost}.")

    other = length // 3 if first < length // 3 else min(first, usual_calibration(length))
    error = min(MAX_ERROR, 2.0 ** round(math.log2(terms.error) / 2))
    fairer = ", if the settings are known to be that fair"
    offer(whole, replace(made, calibration_trials=other), "")
    offer(early, replace(made, distance="trace"), _WEAKER)
    offer(early, replace(made, error=error), _WEAKER)
    offer(early, replace(made, setting_bias=terms.setting_bias / 10), fairer)
    if not lines:
        offer(
            whole, replace(made, calibration_trials=other, distance="trace", error=error), _WEAKER
        )
    return lines + _longer_recording(whole, terms, failure)
