"""The options that determine the round of a replay."""

from dataclasses import dataclass

from bellbeacon.format.bodies import Distance


@dataclass(frozen=True)
class Terms:
    bits: int | None
    """None asks for the most that the recording is likely to give."""
    error: float
    distance: Distance
    setting_bias: float
    calibration_trials: int | None
    assume_fair_settings: bool = False
