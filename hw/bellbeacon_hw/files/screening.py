"""The checks that a whole recording must pass before any of its trials may give bits."""

from pathlib import Path

from bellbeacon_engine.calibration import calibrate, check_settings
from bellbeacon_engine.errors import Refusal
from bellbeacon_engine.fresh_settings import BALANCE_LEVEL, BlockFinder, balance_chance
from bellbeacon_engine.period import PeriodFinder
from bellbeacon_hw.file_reading import Counts, FileError
from bellbeacon_hw.files.pairs import PairedBlock, PairTests
from bellbeacon_hw.files.recording import Item, Options, Summary, is_setup, recognise
from bellbeacon_hw.formats import Format
from bellbeacon_hw.source import Block

NEEDS_FRESH_SETTINGS = (
    "Bits need settings that are drawn afresh for each trial, as `bellbeacon record` draws them "
    "on a quantum processor."
)
_OVERRIDE = (
    "A classical device could fake such trials. If you know that the devices could not foresee "
    "the settings, give --assume-fair-settings"
)


def no_trials(path: Path) -> FileError:
    return FileError(
        f"{path}: the file holds counts, so it has no trials to replay. {NEEDS_FRESH_SETTINGS} "
        "Shuffling shots afterwards is not a substitute. `bellbeacon inspect` and "
        "`bellbeacon plan` take counts, and sim:counts= simulates them"
    )


def refuse_json(path: Path, options: Options) -> None:
    """JSON always holds counts, so the user need not first be asked to choose its circuits."""
    if not is_setup(path) and recognise(path, options.get("format")) is Format.QISKIT:
        raise no_trials(path)


class Screening:
    """Give `observe` every item of a recording, in order. Memory use is bounded."""

    def __init__(self, setting_bias: float) -> None:
        self._setting_bias = setting_bias
        self.periods = PeriodFinder()
        self.blocks = BlockFinder(setting_bias)
        self.pairs = PairTests()

    def observe(self, item: Item) -> None:
        if isinstance(item, Counts):
            self.pairs.counts = item.pairs
        elif isinstance(item, Block):
            self.periods.feed(item.cells)
            self.blocks.feed(item.cells)
            if isinstance(item, PairedBlock):
                self.pairs.feed(item)

    def unfair_settings(self, summary: Summary) -> dict[str, str]:
        """Each sign that the settings were not fresh and fair, by its short name."""
        if summary.coincidences:
            return {}
        found, trials = {}, sum(summary.counts)
        # Settings in blocks repeat too, but the blocks are the cause.
        if blocks := self.blocks.blocks:
            found["settings in blocks"] = (
                f"the settings come in {blocks:,} block{'s' * (blocks > 1)}, where fresh choices "
                f"would change them about {round(0.75 * trials):,} times"
            )
        elif period := self.periods.period:
            found["repeating settings"] = str(period)
        if (chance := balance_chance(summary.counts)) < BALANCE_LEVEL:
            found["settings too evenly balanced"] = (
                "the four pairs of settings are too evenly balanced, as when each is given a fixed "
                f"number of trials (fresh choices are this even with a chance of {chance:.1g})"
            )
        try:
            check_settings(summary.counts, self._setting_bias)
        except Refusal as refusal:
            found["biased settings"] = str(refusal)
        return found

    def refusal(self, summary: Summary, assume_fair_settings: bool) -> Refusal | None:
        """Why no part of this recording may give bits, even a part that looks sound."""
        if crosstalk := self.pairs.crosstalk:
            return Refusal("signalling", crosstalk)
        try:
            calibrate(summary.counts, self._setting_bias)
        except Refusal as refusal:
            if refusal.cause == "signalling":
                return refusal
        if not assume_fair_settings and (unfair := self.unfair_settings(summary)):
            reasons = "; ".join(unfair.values())
            return Refusal("setting_bias", f"{reasons}. {NEEDS_FRESH_SETTINGS} {_OVERRIDE}")
        return None
