"""Options, a progress bar and signal handling for the commands that read a lab's files."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from bellbeacon_hw.formats import Format, Order, PulseCoding

if TYPE_CHECKING:
    from bellbeacon_hw.files.recording import Options


class Distance(StrEnum):
    PURIFIED = "purified"
    TRACE = "trace"


def _whole_number(text: str) -> int:
    """Accepts exponents such as 6e7, as `serve` does."""
    with suppress(ValueError):
        if (number := float(text)).is_integer() and 1 <= number < 2**53:
            return int(number)
    raise typer.BadParameter("it must be a whole number above 0")


FormatOption = Annotated[
    Format | None,
    typer.Option(
        "--format",
        case_sensitive=False,
        metavar="FORMAT",
        help=f"The file format, if it cannot be detected: {', '.join(Format)}.",
    ),
]
PulsesOption = Annotated[
    str | None,
    typer.Option(
        "--pulses",
        metavar="RANGE",
        help="In NIST's processed trials, the laser pulses whose clicks count, as in 3-7.",
    ),
]
PulseCodingOption = Annotated[
    PulseCoding | None,
    typer.Option(
        "--pulse-coding",
        case_sensitive=False,
        help="How outcomes encode their pulses: as a bit mask, or as NIST's software sums them.",
        show_default="needed only where the two read differently",
    ),
]
ColumnsOption = Annotated[
    str | None,
    typer.Option(
        "--columns",
        metavar="MAP",
        help="The role of each column, by heading or number, as in x=BasisA,y=BasisB,a=3,b=4. With "
        "numbers alone, a table needs no header row, and a MATLAB matrix can be read.",
    ),
]
OrderOption = Annotated[
    Order | None,
    typer.Option(
        "--order",
        case_sensitive=False,
        help="Whether Alice's bit or Bob's comes first in an array's index or a JSON key.",
        show_default="ab for arrays, ba for JSON",
    ),
]
CircuitsOption = Annotated[
    str | None,
    typer.Option(
        "--circuits",
        metavar="NUMBERS",
        help="Which four circuits of a Qiskit result to read, counted from 1 and in the order "
        "xy = 00, 01, 10, 11, as in 5-8 or 1,3,5,7.",
    ),
]
SettingBiasOption = Annotated[
    float,
    typer.Option(
        "--setting-bias", help="The most by which a setting's probability may differ from 1/2."
    ),
]
ErrorOption = Annotated[str, typer.Option(metavar="BOUND", help="The error bound, 2^-128 to 0.1.")]
DistanceOption = Annotated[
    Distance,
    typer.Option(
        case_sensitive=False, help="How the error is measured. Trace needs about half the trials."
    ),
]
HeraldOption = Annotated[
    str | None,
    typer.Option(
        "--herald",
        metavar="COLUMN",
        help="In a table of trials, the column that names each trial's heralded state.",
    ),
]
ChshOption = Annotated[
    str | None,
    typer.Option(
        "--chsh",
        metavar="EXPRESSION",
        help="The inequality that you fixed before the experiment, as in E00+E01+E10-E11.",
        show_default="the best of eight, which multiplies the game's p-value by 8",
    ),
]
CalibrationTrialsOption = Annotated[
    int | None,
    typer.Option(
        "--calibration-trials",
        parser=_whole_number,
        metavar="N",
        help="How many of the first trials are used to fit the plan and the --herald relabellings.",
        show_default="a tenth",
    ),
]


def declared_variant(chsh: str | None) -> int | None:
    from bellbeacon_engine.statistics import parse_chsh

    return None if chsh is None else parse_chsh(chsh)


def reading_options(
    format: Format | None,
    pulses: str | None,
    pulse_coding: PulseCoding | None,
    columns: str | None,
    order: Order | None,
    herald: str | None,
    setting_bias: float,
    calibration_trials: int | None = None,
    variant: int | None = None,
    circuits: str | None = None,
) -> "Options":
    from bellbeacon_engine.cells import USUAL_CHSH
    from bellbeacon_hw.files.heralds import Herald

    target = USUAL_CHSH if variant is None else variant
    named = None if herald is None else Herald(herald, setting_bias, calibration_trials, target)
    return {
        "format": format,
        "pulses": pulses,
        "pulse_coding": pulse_coding,
        "columns": columns,
        "order": order,
        "herald": named,
        "circuits": circuits,
    }


def within(least: float, most: float) -> Callable[[float | None], float | None]:
    """A range check for an option. Unlike Typer's own bounds, it refuses NaN."""

    def check(value: float | None) -> float | None:
        if value is not None and not least <= value <= most:
            raise typer.BadParameter(f"it must be from {least:g} to {most:g}")
        return value

    return check


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """A bar on standard error, if that is a terminal. Call it with the share that is done."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        # Until it is first called, the bar only shows that work goes on.
        task = progress.add_task(label, total=None)
        yield lambda share: progress.update(task, total=1.0, completed=share)


@contextmanager
def stop_on_signal() -> Iterator[threading.Event]:
    """Ctrl-C or SIGTERM asks for a clean stop. A second one ends even a blocked process."""
    stop = threading.Event()

    def handle(number: int, _: object) -> None:
        stop.set()
        signal.signal(number, signal.SIG_DFL)

    before = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
