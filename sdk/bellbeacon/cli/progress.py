"""How a request is getting on, on standard error."""

import sys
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


def _description(news: "Progress") -> str:
    text = "Waiting for drand" if news.anchor_due else news.status.capitalize()
    if news.queue_position is not None:
        text += f", number {news.queue_position} in line"
    if news.estimated_seconds:
        text += f", about {news.estimated_seconds:,.0f} s left"
    return text


@contextmanager
def _bar() -> Iterator[Show]:
    if not sys.stderr.isatty():
        yield lambda news: None
        return
    from rich import progress as bars
    from rich.console import Console

    columns = bars.TextColumn("{task.description}"), bars.BarColumn(20), bars.TaskProgressColumn()
    console = Console(stderr=True)
    with bars.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Asking", total=None)
        yield lambda news: bar.update(
            task,
            description=_description(news),
            total=None if news.progress is None else 1,
            completed=news.progress,
        )


def _announcement(news: "Progress") -> str | None:
    from bellbeacon.client import io_steps

    if not (news.link and news.announce_by) or news.announce_by <= io_steps.now():
        return None
    return (
        f"Announce this link before {news.announce_by:%Y-%m-%d %H:%M:%S} UTC. Whoever has it by "
        f"then can show that the outcome is fair:\n{news.link}"
    )


@contextmanager
def showing_progress(
    request: "RequestTracker | None" = None, pages: str | None = None
) -> Iterator[Show]:
    """Name each request at once, with its page under `pages`: then an interrupt loses none."""
    said: set[str] = set()

    def say_once(line: str | None) -> None:
        if line and line not in said:
            said.add(line)
            typer.echo(line, file=sys.stderr)

    with _bar() as update:

        def show(news: "Progress") -> None:
            page = f": {pages}/{news.request_id}" if pages else ""
            say_once(f"Request {news.request_id}{page}")
            if news.reason and news.status == "queued" and len(said) < _MOST_LINES:
                say_once(f"The beacon says why it waits: {printable(news.reason[:500])}")
            say_once((pages and _announcement(news)) or (news.link and f"Link: {news.link}"))
            if news.anchor_due:
                say_once(
                    f"The signed result is in hand. Drand settles it at "
                    f"{news.anchor_due:%Y-%m-%d %H:%M:%S} UTC, whether or not this command waits."
                )
                say_once(news.reason and printable(news.reason))
            update(news)
            if request:
                request.note(news)

        yield show
