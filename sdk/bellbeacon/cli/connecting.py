"""The options and the client that the fetching commands share."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from bellbeacon.cli.output import failing_on

if TYPE_CHECKING:
    from bellbeacon import Client, Progress

Url = Annotated[str, typer.Argument(metavar="URL", help="The beacon's address.")]
Chain = Annotated[
    str | None,
    typer.Option(metavar="ID", help="The chain id to insist on; by default, the one served."),
]
Error = Annotated[
    str, typer.Option(metavar="BOUND", help="The error bound, such as 2^-64 or 1e-20.")
]
Label = Annotated[str | None, typer.Option(help="Text that the signed plan publishes.")]
Certified = Annotated[
    bool, typer.Option("--require-certified", help="Fail unless the bits come from hardware.")
]
Timeout = Annotated[
    float | None, typer.Option(min=0, metavar="SECONDS", help="Stop waiting after this long.")
]


def api_key() -> str:
    return os.environ.get("BELLBEACON_API_KEY", "").strip()


@contextmanager
def open_client(url: str, chain: str | None, require_certified: bool) -> Iterator["Client"]:
    from bellbeacon import BeaconError, Client

    with (
        failing_on(BeaconError, ValueError),
        Client(url, chain=chain, api_key=api_key(), require_certified=require_certified) as client,
    ):
        yield client


@contextmanager
def progress_bar() -> Iterator[Callable[["Progress"], None] | None]:
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress as bars
    from rich.console import Console

    columns = bars.TextColumn("{task.description}"), bars.BarColumn(20), bars.TaskProgressColumn()
    with bars.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Asking", total=None)
        named: set[str] = set()

        def show(news: "Progress") -> None:
            if news.request_id not in named:
                named.add(news.request_id)
                bar.console.print(f"Request {news.request_id}", highlight=False)
            text = news.status.capitalize()
            if news.queue_position is not None:
                text += f", number {news.queue_position} in line"
            if news.estimated_seconds:
                text += f", about {news.estimated_seconds:,.0f} s left"
            total = None if news.progress is None else 1
            bar.update(task, description=text, total=total, completed=news.progress)

        yield show
