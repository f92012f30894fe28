"""The statistics, p-values and warnings from one pass over a recording."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from shlex import quote
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bellbeacon_engine.calibration import calibrate
from bellbeacon_engine.diagnosis import likely_cause
from bellbeacon_engine.errors import Refusal
from bellbeacon_engine.local_realism import FactorProduct, log10_p_game
from bellbeacon_engine.period import Period
from bellbeacon_engine.statistics import (
    Details,
    Statistics,
    count_cells,
    describe,
    details,
    parse_chsh,
)
from bellbeacon_hw.file_reading import Counts, Progress
from bellbeacon_hw.files.heralds import Heralding
from bellbeacon_hw.files.pairs import PairTests
from bellbeacon_hw.files.recording import Item, Options, Summary, suggest_herald, summarise
from bellbeacon_hw.files.screening import Screening
from bellbeacon_hw.source import Block

_SHORTEST_SEGMENT = 64
_MOST_SEGMENTS = 48
CROSSTALK = "cross-talk between qubits; record again on other pairs or another processor"
_UNEVEN_COINCIDENCES = "the rate of coincidences depends on the angles, or drifted during the run"
FAIR_SAMPLING = (
    "Only coincidences were counted, so CHSH assumes fair sampling: that the photons which were "
    "detected are typical of all. Such counts have no p-value against local realism, and give no "
    "bits."
)


@dataclass(frozen=True)
class Objection:
    """Why `plan` and the beacon would refuse these counts."""

    cause: str
    reason: str
    likely_cause: str | None

    def __str__(self) -> str:
        likely = f". Likely cause: {self.likely_cause}" if self.likely_cause else ""
        return self.reason + likely


def objection(
    path: Path, options: Options, summary: Summary, screening: Screening, setting_bias: float
) -> Objection | None:
    if crosstalk := screening.pairs.crosstalk:
        return Objection("signalling", crosstalk, CROSSTALK)
    try:
        calibrate(summary.counts, setting_bias)
    except Refusal as refusal:
        if summary.coincidences and refusal.cause in ("signalling", "setting_bias"):
            return Objection(refusal.cause, str(refusal), _UNEVEN_COINCIDENCES)
        likely = likely_cause(summary.counts, refusal, setting_bias)
        lacking = refusal.cause == "no_violation"
        if lacking and (column := suggest_herald(path, options, setting_bias)):
            likely = (
                f"the column {column!r} sorts the trials into states that violate different "
                f"inequalities; if it was announced before the settings were chosen, give "
                f"--herald {quote(column)}"
            )
        return Objection(refusal.cause, str(refusal), likely)
    return None


class Timeline:
    """Collects the statistics that depend on the order of the trials, in bounded memory."""

    def __init__(self, setting_bias: float) -> None:
        self._setting_bias = setting_bias
        self.ordered = True
        self.heralding: Heralding | None = None
        self.screening = Screening(setting_bias)
        self.factors = FactorProduct(setting_bias)
        self.factor_curve: list[tuple[int, float]] = [(0, 0.0)]
        self.segments: list[NDArray[np.int64]] = []
        """The counts of consecutive segments. All but the last have the same length."""
        self._segment_trials = _SHORTEST_SEGMENT
        self._trials = self._unscored = 0

    def observe(self, item: Item) -> None:
        self.screening.observe(item)
        if isinstance(item, Counts):
            self.ordered = False
        elif isinstance(item, Heralding):
            self.heralding, self._unscored = item, sum(item.calibration_counts)
            self.factors = FactorProduct(self._setting_bias, item.calibration_counts)
        elif isinstance(item, Block):
            cells = item.cells
            while cells.size:
                cells = cells[self._take(cells) :]

    def _take(self, cells: NDArray[np.uint8]) -> int:
        if self._trials == _MOST_SEGMENTS * self._segment_trials:
            self.segments = list(np.add(self.segments[::2], self.segments[1::2]))
            self._segment_trials *= 2
        if not (into := self._trials % self._segment_trials):
            self.segments.append(np.zeros(16, np.int64))
            self.factor_curve.append((self._trials, self.factors.log10_product))
        taken = min(
            cells.size, self._segment_trials - into, self._unscored or self.factors.until_refit
        )
        counts = count_cells(cells[:taken])
        self.segments[-1] += counts
        self._trials += taken
        if self._unscored:
            self._unscored -= taken
        else:
            self.factors.add(counts)
        return taken


@dataclass(frozen=True)
class Findings:
    path: Path
    setting_bias: float
    variant: int | None
    """The inequality, if it was fixed before the trials that test it."""
    summary: Summary
    timeline: Timeline
    statistics: Statistics
    details: Details
    tested_trials: int
    log10_p_game: float | None
    refusal: Objection | None

    @property
    def log10_p_factor(self) -> float | None:
        return self.timeline.factors.log10_p if self.timeline.ordered else None

    @property
    def period(self) -> Period | None:
        return self.timeline.screening.periods.period

    @property
    def pairs(self) -> PairTests:
        return self.timeline.screening.pairs

    @cached_property
    def unfair_settings(self) -> dict[str, str]:
        """Each sign that the settings are not what the p-values and a round assume."""
        return self.timeline.screening.unfair_settings(self.summary)

    @property
    def warnings(self) -> list[str]:
        warnings = [
            self.period.warning
            if self.period and sign == str(self.period)
            else f"{sign[0].upper()}{sign[1:]}. That voids any certificate and p-value."
            for sign in self.unfair_settings.values()
        ]
        if self.summary.coincidences:
            warnings.append(FAIR_SAMPLING)
        if self.summary.dropped or self.summary.faults:
            warnings.append(
                "Trials were dropped or lost. The p-values hold only if that did not depend on "
                "their settings, their outcomes or the devices' state."
            )
        return warnings

    @property
    def heralds(self) -> list[dict[str, Any]]:
        return [
            {
                "state": state.name,
                "trials": seen.trials,
                "chsh": seen.chsh,
                "chsh_error": seen.chsh_error,
                "chsh_variant": seen.chsh_variant,
                "relabelling": str(state.relabelling),
            }
            for state in (self.timeline.heralding.states if self.timeline.heralding else ())
            for seen in [describe(state.counts)]
        ]

    @property
    def pair_statistics(self) -> list[dict[str, Any]]:
        """Each pair is scored on the whole recording's inequality."""
        expression = self.statistics.chsh_variant
        variant = parse_chsh(expression) if expression else None
        return [
            {
                "pair": name,
                "trials": seen.trials,
                "chsh": seen.chsh,
                "chsh_error": seen.chsh_error,
                "signalling_g": seen.signalling_g,
            }
            for name, counts in self.pairs.counts.items()
            for seen in [describe(counts, variant)]
        ]

    def document(self) -> dict[str, Any]:
        within, between = self.pairs.within, self.pairs.between
        return {
            **asdict(self.statistics),
            **asdict(self.summary),
            "refusal": self.refusal and asdict(self.refusal),
            **asdict(self.details),
            "setting_bias": self.setting_bias,
            "chsh_declared": self.variant is not None,
            "tested_trials": self.tested_trials,
            "log10_p_game": self.log10_p_game,
            "log10_p_factor": self.log10_p_factor,
            "settings_period": self.period and self.period.trials,
            "unfair_settings": list(self.unfair_settings),
            "heralds": self.heralds,
            "processor": self.pairs.provenance and asdict(self.pairs.provenance),
            "pairs": self.pair_statistics,
            "signalling_within_pairs_p": within and within.p,
            "signalling_between_pairs_p": between and between.p,
            "warnings": self.warnings,
        }


def examine(
    path: Path,
    options: Options,
    setting_bias: float,
    variant: int | None,
    progress: Progress | None = None,
    keep: Callable[[Item], None] = lambda _: None,
) -> Findings:
    timeline = Timeline(setting_bias)

    def observe(item: Item) -> None:
        timeline.observe(item)
        keep(item)

    summary = summarise(path, progress=progress, observe=observe, **options)
    tested = summary.counts
    if heralding := timeline.heralding:
        variant = heralding.variant
        tested = np.subtract(tested, heralding.calibration_counts).tolist()
    return Findings(
        path,
        setting_bias,
        variant,
        summary,
        timeline,
        describe(summary.counts, variant),
        details(summary.counts, variant),
        sum(tested),
        None if summary.coincidences else log10_p_game(tested, setting_bias, variant),
        objection(path, options, summary, timeline.screening, setting_bias),
    )
