"""How a request is getting on, on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import typer

if TYPE_CHECKING:
    from bellbeacon import Progress

Show = Callable[["Progress"], None]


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


@contextmanager
def showing_progress(pages: str | None = None) -> Iterator[Show]:
    """Name each request at once, with its page under `pages`: then an interrupt loses none."""
    said: set[str] = set()

    def say_once(line: str) -> None:
        if line not in said:
            said.add(line)
            typer.echo(line, file=sys.stderr)

    with _bar() as update:

        def show(news: "Progress") -> None:
            page = f": {pages}/{news.request_id}" if pages else ""
            say_once(f"Request {news.request_id}{page}")
            if news.anchor_due:
                say_once(
                    f"The signed result is in hand. Drand settles it at "
                    f"{news.anchor_due:%Y-%m-%d %H:%M:%S} UTC, whether or not this command waits."
                )
            update(news)

        yield show
