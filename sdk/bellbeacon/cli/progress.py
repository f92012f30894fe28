"""Shows a request's progress on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import typer

from bellbeacon.cli.output import printable

if TYPE_CHECKING:
    from bellbeacon import Progress
    from bellbeacon.cli.request_tracking import RequestTracker

Show = Callable[["Progress"], None]
_MOST_LINES = 20
_FIRST_LINE_SECONDS, _LINE_SECONDS = 1, 30


def _description(progress: "Progress") -> str:
    text = "Waiting for drand" if progress.anchor_due else progress.status.capitalize()
    if progress.queue_position is not None:
        text += f", number {progress.queue_position} in line"
    if progress.estimated_seconds:
        text += f", about {progress.estimated_seconds:,.0f} s left"
    return text


def _lines() -> Show:
    """A line now and then, for a log."""
    next_line = time.monotonic() + _FIRST_LINE_SECONDS

    def show(progress: "Progress") -> None:
        nonlocal next_line
        if time.monotonic() >= next_line:
            next_line = time.monotonic() + _LINE_SECONDS
            typer.echo(_description(progress), file=sys.stderr)

    return show


@contextmanager
def _bar(periodic: bool) -> Iterator[Show]:
    if not sys.stderr.isatty():
        yield _lines() if periodic else lambda progress: None
        return
    from rich import progress as bars
    from rich.console import Console

    columns = bars.TextColumn("{task.description}"), bars.BarColumn(20), bars.TaskProgressColumn()
    console = Console(stderr=True)
    with bars.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Asking", total=None)
        yield lambda progress: bar.update(
            task,
            description=_description(progress),
            total=None if progress.progress is None else 1,
            completed=progress.progress,
        )


def _announcement(progress: "Progress") -> str | None:
    from bellbeacon.client import io_steps

    if not (progress.link and progress.announce_by) or progress.announce_by <= io_steps.now():
        return None
    return (
        f"Announce this link before {progress.announce_by:%Y-%m-%d %H:%M:%S} UTC. Whoever has it "
        f"by then can show that the outcome is fair:\n{progress.link}"
    )


@contextmanager
def showing_progress(
    request: "RequestTracker | None" = None, pages: str | None = None, *, periodic: bool = False
) -> Iterator[Show]:
    """Name each request at once, with its page under `pages`: then an interrupt loses none."""
    said: set[str] = set()

    def say_once(line: str | None) -> None:
        if line and line not in said:
            said.add(line)
            typer.echo(line, file=sys.stderr)

    with _bar(periodic) as update:

        def show(progress: "Progress") -> None:
            page = f": {pages}/{progress.request_id}" if pages else ""
            say_once(f"Request {progress.request_id}{page}")
            if progress.reason and progress.status == "queued" and len(said) < _MOST_LINES:
                say_once(f"The beacon says why it waits: {printable(progress.reason[:500])}")
            say_once(
                (pages and _announcement(progress)) or (progress.link and f"Link: {progress.link}")
            )
            if progress.anchor_due:
                say_once(
                    f"The signed result has been received. Drand settles it at "
                    f"{progress.anchor_due:%Y-%m-%d %H:%M:%S} UTC, even if you stop this command."
                )
                say_once(progress.reason and printable(progress.reason))
            update(progress)
            if request:
                request.note(progress)

        yield show
