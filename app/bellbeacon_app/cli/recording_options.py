"""What the commands that read a lab's files share: options, progress and stopping."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from bellbeacon_hw.formats import Format, Order, PulseCoding

FormatOption = Annotated[
    Format | None,
    typer.Option(
        "--format",
        case_sensitive=False,
        metavar="FORMAT",
        help=f"Needed only where the file does not show it: {', '.join(Format)}.",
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
        help="How an outcome names its pulses: a bit mask, or the sum that NIST's software writes.",
        show_default="mask",
    ),
]
ColumnsOption = Annotated[
    str | None,
    typer.Option(
        "--columns",
        metavar="MAP",
        help="What each column of a table holds, by heading or number: x=BasisA,y=BasisB,a=3,b=4.",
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
SettingBiasOption = Annotated[
    float,
    typer.Option(
        "--setting-bias", help="How far from 1/2 an adversary can push each setting choice."
    ),
]


def within(least: float, most: float) -> Callable[[float | None], float | None]:
    """An option's check. Unlike Typer's own bounds, it refuses NaN."""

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
        task = progress.add_task(label, total=1.0)
        yield lambda share: progress.update(task, completed=share)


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
