"""Ending a command once an anchored request's result is held, and the way back to it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from bellbeacon.cli.connection import Trust, trust_options
from bellbeacon.cli.output import fail, print_json

if TYPE_CHECKING:
    from bellbeacon import Progress

NoWait = Annotated[
    bool,
    typer.Option("--no-wait", help="End once the result is held: print the link to announce."),
]
Announced = Annotated[
    str | None,
    typer.Option(metavar="TIME", help="When the pinned link reached you; in time, that proves it."),
]


class _Held(Exception):
    def __init__(self, news: "Progress") -> None:
        self.news = news


class RequestTracker:
    """What a command has learnt of its request so far."""

    def __init__(self, pages: str | None, no_wait: bool) -> None:
        self._pages, self._no_wait = pages, no_wait
        self.page: str | None = None
        self.way_back: str | None = None
        """What `collect` should be given in place of the link or the page."""
        self.listeners: list[Callable[[Progress], object]] = []

    def note(self, news: "Progress") -> None:
        self.page = self._pages and f"{self._pages}/{news.request_id}"
        for listener in self.listeners:
            listener(news)
        if self._no_wait and news.anchor_due:
            raise _Held(news)


def _print_held(news: "Progress", page: str | None, as_json: bool) -> None:
    from bellbeacon.format.pulse import format_time

    assert news.anchor_due
    if as_json:
        times = {
            "due": format_time(news.anchor_due),
            "announce_by": news.announce_by and format_time(news.announce_by),
        }
        print_json({"link": news.link, "request_id": news.request_id, "page": page, **times})
    elif news.link:
        typer.echo(news.link)


@contextmanager
def tracking(
    pages: str | None, no_wait: bool, as_json: bool, trust: Trust | None
) -> Iterator[RequestTracker]:
    """Ends the command at --no-wait's moment, or, given `trust`, with the way back."""
    from bellbeacon import NotReadyError, NotWitnessedError
    from bellbeacon.errors import UsageError

    request = RequestTracker(pages, no_wait)
    try:
        yield request
    except _Held as held:
        _print_held(held.news, request.page, as_json)
        raise typer.Exit from None
    except UsageError as error:
        fail(str(error), code=2)
    except (NotReadyError, NotWitnessedError) as error:
        if trust is not None and (way_back := request.way_back or error.link or request.page):
            link = f" Its link is {error.link}" if error.link and request.way_back else ""
            command = " ".join(["bellbeacon collect", way_back, *trust_options(trust)])
            fail(f"{error}.{link} Do not draw again; run: {command}")
        raise
