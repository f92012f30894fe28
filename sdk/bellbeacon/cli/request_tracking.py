"""Ending a command before its request is done, and telling the user how to resume."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Annotated

import typer

from bellbeacon.cli.connection import Trust, trust_options
from bellbeacon.cli.output import fail, print_json

if TYPE_CHECKING:
    from bellbeacon import Client, Progress, Ticket

_CANCEL_SECONDS = 2

NoWait = Annotated[
    bool,
    typer.Option("--no-wait", help="Do not wait for drand: print the link to announce, and exit."),
]
Announced = Annotated[
    str | None,
    typer.Option(metavar="TIME", help="When the pinned link reached you, with a zone."),
]


class _NoWait(Exception):
    def __init__(self, progress: "Progress") -> None:
        self.progress = progress


class RequestTracker:
    """What a command has learnt of its request so far."""

    def __init__(self, pages: str | None, no_wait: bool) -> None:
        self._pages, self._no_wait = pages, no_wait
        self.page: str | None = None
        self.resume_with: str | None = None
        """What `collect` should be given in place of the link or the page."""
        self.listeners: list[Callable[[Progress], object]] = []

    def note(self, progress: "Progress") -> None:
        self.page = self._pages and f"{self._pages}/{progress.request_id}"
        for listener in self.listeners:
            listener(progress)
        if self._no_wait and progress.anchor_due:
            raise _NoWait(progress)


def _print_link(progress: "Progress", page: str | None, as_json: bool) -> None:
    from bellbeacon.format.pulse import format_time

    assert progress.anchor_due
    if as_json:
        times = {
            "due": format_time(progress.anchor_due),
            "announce_by": progress.announce_by and format_time(progress.announce_by),
        }
        print_json(
            {"link": progress.link, "request_id": progress.request_id, "page": page, **times}
        )
    elif progress.link:
        typer.echo(progress.link)


def cancel_private(client: "Client", request_id: str, advice: str = "") -> None:
    """Cancel a request whose bits only this process could decrypt, or say that they are lost."""
    from bellbeacon import BeaconError

    fate = f"cannot be cancelled, and its bits are lost{advice}"
    with suppress(BeaconError, KeyboardInterrupt):
        client.cancel(request_id, timeout=_CANCEL_SECONDS)
        fate = "is cancelled"
    typer.echo(f"Private request {request_id} {fate}.", err=True)


@contextmanager
def cancelling_if_stopped(client: "Client", ticket: "Ticket") -> Iterator[None]:
    """For a private request with no ticket file."""
    from bellbeacon import NotReadyError

    try:
        yield
    except (KeyboardInterrupt, NotReadyError):
        cancel_private(client, ticket.id, ". With --ticket FILE they can be kept")
        raise


@contextmanager
def tracking(
    pages: str | None, no_wait: bool, as_json: bool, trust: Trust | None
) -> Iterator[RequestTracker]:
    """Exits early for --no-wait. Given `trust`, an error names the command that resumes."""
    from bellbeacon import NotReadyError, NotWitnessedError
    from bellbeacon.errors import UsageError

    request = RequestTracker(pages, no_wait)
    try:
        yield request
    except _NoWait as stop:
        _print_link(stop.progress, request.page, as_json)
        raise typer.Exit from None
    except UsageError as error:
        fail(str(error), code=2)
    except (NotReadyError, NotWitnessedError) as error:
        if trust is not None and (resume_with := request.resume_with or error.link or request.page):
            link = f" Its link is {error.link}" if error.link and request.resume_with else ""
            command = " ".join(["bellbeacon collect", resume_with, *trust_options(trust)])
            fail(f"{error}.{link} Do not ask again; run: {command}")
        raise
