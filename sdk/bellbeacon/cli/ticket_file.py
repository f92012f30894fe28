"""The file of `request --ticket`, which is kept up to date with what the beacon has shown.

Anyone can edit such a file, so the commands take no time from it that could make a value fair.
"""

from pathlib import Path

import typer

from bellbeacon.atomic_file import replace_file
from bellbeacon.cli.output import fail, failing_on, printable
from bellbeacon.format.ticket import Sighting, Ticket
from bellbeacon.text import read_small_text

_OWNER_ONLY = 0o600


def read_ticket(path: Path) -> Ticket:
    try:
        with failing_on():
            ticket = Ticket.from_json(read_small_text(path))
    except ValueError:
        fail(f"{path} is not a ticket from `request --ticket`")
    return ticket.model_copy(update={"seen": ticket.seen and ticket.seen.without_times()})


class TicketFile:
    def __init__(self, path: Path, ticket: Ticket) -> None:
        self._path, self._ticket = path, ticket

    def write(self) -> None:
        replace_file(self._path, self._ticket.to_json().encode() + b"\n", _OWNER_ONLY)

    def note(self, seen: Sighting | None) -> None:
        seen = seen and seen.without_times()
        if seen in (None, self._ticket.seen):
            return
        self._ticket = self._ticket.model_copy(update={"seen": seen})
        try:
            self.write()
        except OSError as error:
            cause = printable(f"{self._path} cannot be rewritten ({error.strerror})")
            typer.echo(f"Warning: {cause}, so it will not remember the result.", err=True)
