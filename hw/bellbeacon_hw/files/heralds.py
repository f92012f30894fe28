"""Tables whose trials come in several heralded states, each with an inequality of its own."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from bellbeacon_engine.calibration import calibrate, check_settings, usual_calibration
from bellbeacon_engine.cells import USUAL_CHSH
from bellbeacon_engine.errors import Refusal
from bellbeacon_engine.heralds import Relabelling, best_relabelling
from bellbeacon_engine.statistics import count_cells
from bellbeacon_hw.file_reading import FileError, Note, Progress
from bellbeacon_hw.files.tables import HeraldedTrials, read_header, read_heralded, spare_columns
from bellbeacon_hw.source import Block

_TRIED_COLUMNS = 16
_TRIED_LINES = 100_000


@dataclass(frozen=True)
class Herald:
    column: str
    setting_bias: float
    calibration_trials: int | None = None
    """How many of the first trials choose the relabellings."""
    variant: int = USUAL_CHSH
    """The inequality that every state violates after its relabelling."""


@dataclass(frozen=True)
class State:
    name: str
    counts: list[int]
    """The counts of all trials in this state, before relabelling."""
    relabelling: Relabelling


@dataclass(frozen=True)
class Heralding:
    states: list[State]
    calibration_counts: list[int]
    """The relabelled counts of the trials that chose the relabellings. They are not evidence."""
    variant: int


def _check_states(states: list[State], herald: Herald) -> None:
    """Refuse a column that depends on the settings, since relabelling by it would signal."""
    for state in states:
        try:
            check_settings(state.counts, herald.setting_bias)
        except Refusal as refusal:
            raise FileError(
                f"{herald.column[:40]!r} is no herald, since it depends on the settings. Where it "
                f"is {state.name[:40]!r}, {refusal}"
            ) from None


def _relabel(trials: HeraldedTrials, herald: Herald, note: Note) -> tuple[Heralding, Block]:
    cells = trials.block.cells
    first = herald.calibration_trials or usual_calibration(len(cells))
    states, relabelled = [], cells.copy()
    for place, name in enumerate(trials.names):
        own = trials.states == place
        seen = count_cells(cells[:first][own[:first]])
        if not seen.reshape(4, 4).sum(axis=1).all():
            note(
                f"The first {first:,} trials lack the state {name[:40]!r} at some settings, so its "
                "relabelling is a guess."
            )
        relabelling = best_relabelling(seen.tolist(), herald.variant)
        relabelled[own] = relabelling.cells[cells[own]]
        states.append(State(name, count_cells(cells[own]).tolist(), relabelling))
    _check_states(states, herald)
    heralding = Heralding(states, count_cells(relabelled[:first]).tolist(), herald.variant)
    return heralding, replace(trials.block, cells=relabelled)


def read_relabelled(
    path: Path, chosen: dict[str, str], herald: Herald, note: Note, progress: Progress | None
) -> Iterator[Heralding | Block]:
    yield from _relabel(read_heralded(path, chosen, herald.column, progress), herald, note)


def likely_herald(path: Path, chosen: dict[str, str], setting_bias: float) -> str | None:
    """A column that, if used as the herald, makes the trials show a Bell violation."""
    for column in spare_columns(read_header(path, chosen))[:_TRIED_COLUMNS]:
        with suppress(FileError, Refusal):
            trials = read_heralded(path, chosen, column, most_lines=_TRIED_LINES)
            # Fitting and testing use different trials, so no column can help by chance.
            first = len(trials.states) // 4
            _, block = _relabel(trials, Herald(column, setting_bias, first), lambda _: None)
            calibrate(count_cells(block.cells[first:]).tolist(), setting_bias)
            if len(trials.names) > 1:
                return column
    return None
