"""`request`, `collect` and `bytes`: verified bits from a beacon."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bellbeacon.cli.connection import (
    Anchor,
    At,
    Distance,
    DistanceName,
    Error,
    Label,
    Private,
    Timeout,
    Trust,
    Url,
    api_key,
    echoed_time,
    need_key_if,
    open_client,
    with_trust,
)
from bellbeacon.cli.draw_report import CsvFile, check_new, report_draw
from bellbeacon.cli.output import JsonFlag, fail, failing_on, until_the_reader_leaves
from bellbeacon.cli.output_report import HexFlag, RawFlag, Style, chosen_style, print_output
from bellbeacon.cli.progress import showing_progress
from bellbeacon.cli.request_tracking import Announced, NoWait, RequestTracker, tracking

if TYPE_CHECKING:
    from bellbeacon import Client, Ticket
    from bellbeacon.cli.ticket_file import TicketFile


@with_trust(state=True)
def request(
    trust: Trust,
    url: Url,
    bits: Annotated[int, typer.Option(help="How many bits.")] = 512,
    error: Error = "2^-64",
    distance: Distance = DistanceName.purified,
    label: Label = None,
    private: Private = False,
    anchor: Anchor = False,
    at: At = None,
    no_wait: NoWait = False,
    ticket: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write a ticket for `collect`; private bits need one."),
    ] = None,
    timeout: Timeout = None,
    as_json: JsonFlag = False,
    as_hex: HexFlag = False,
    raw: RawFlag = False,
) -> None:
    """Ask a beacon for new bits, wait, verify and print them.

    Everyone can read the bits unless you say --private. An API key is read from BELLBEACON_API_KEY.
    """
    from bellbeacon.client.io_steps import Deadline
    from bellbeacon.client.requests import report_accepted

    style, at = chosen_style(as_json, as_hex, raw), echoed_time(at)
    need_key_if(private)
    check_new(ticket)
    if no_wait and not (anchor or at):
        fail("--no-wait goes with --at or --anchor")
    with open_client(url, trust) as client:
        pages = None if private else f"{client.url}/requests"
        with (
            tracking(pages, no_wait, as_json, trust) as asked,
            showing_progress(asked, pages) as show,
        ):
            deadline = Deadline(timeout)
            made = client.submit(
                bits,
                error=error,
                distance=distance.value,
                label=label,
                private=private,
                anchor=anchor,
                at=at,
                timeout=timeout,
            )
            if ticket is not None:
                _keep_up(ticket, made, asked, client).write()
            report_accepted(made, show)
            output = client.collect(made, timeout=deadline.left, on_progress=show)
    print_output(output, style)


def _keep_up(
    path: Path, ticket: "Ticket", request: RequestTracker, client: "Client"
) -> "TicketFile":
    from bellbeacon.cli.ticket_file import TicketFile

    file = TicketFile(path, ticket)
    request.listeners.append(lambda news: file.note(news.seen))
    request.way_back = f"{client.url} {shlex.quote(str(path))}"
    return file


def _wanted(url: str, given: str | None) -> tuple[str, "Ticket | str"]:
    """The beacon's address, and the request's ticket, link or id."""
    from bellbeacon.cli.ticket_file import read_ticket
    from bellbeacon.format.draws.pin import parse_link

    with failing_on(ValueError):
        link = parse_link(url)
    if link and link.pin and given:
        fail("a pinned link needs nothing beside it; with a ticket, give the beacon's address")
    if link:
        url, given = link.beacon, given or url
    if given is None:
        fail("give a request's page, or the beacon's address and then an id or a ticket's file")
    is_file = "://" not in given and Path(given).is_file()
    return url, read_ticket(Path(given)) if is_file else given


@with_trust(state=True)
def collect(
    trust: Trust,
    url: Annotated[
        str, typer.Argument(metavar="URL", help="The beacon's address, or the request's link.")
    ],
    which: Annotated[
        str | None, typer.Argument(metavar="[ID|FILE]", help="The request's id, or its ticket.")
    ] = None,
    save: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write all that it takes to check a draw offline."),
    ] = None,
    announced: Announced = None,
    no_wait: NoWait = False,
    csv: CsvFile = None,
    timeout: Timeout = None,
    as_json: JsonFlag = False,
    as_hex: HexFlag = False,
    raw: RawFlag = False,
) -> None:
    """Wait for a request or a draw that was made earlier, then verify and print it."""
    from bellbeacon import DrawOutput

    style = chosen_style(as_json, as_hex, raw)
    url, wanted = _wanted(url, which)
    need_key_if(not isinstance(wanted, str) and wanted.private)
    check_new(csv)
    announced = echoed_time(announced, "You had the link on")
    with (
        open_client(url, trust) as client,
        tracking(f"{client.url}/requests", no_wait, as_json, trust) as asked,
        showing_progress(asked) as show,
    ):
        if which and not isinstance(wanted, str):
            _keep_up(Path(which), wanted, asked, client)
        output = client.collect(
            wanted, timeout=timeout, on_progress=show, save=save, announced=announced
        )
    if isinstance(output, DrawOutput) and style in (Style.FIELDS, Style.JSON):
        report_draw(output, f"{client.url}/draws/{output.request_id}", as_json, csv)
    elif csv is not None:
        fail("--csv is for the results of a draw, and does not go with --hex or --raw")
    else:
        print_output(output, style)


def _most_bytes_a_round(client: "Client") -> int:
    from bellbeacon.format.bodies import MAX_BITS

    limit = client.info().limits.get("max_bits" if api_key() else "anonymous_bits")
    return max(1, min(limit, MAX_BITS) // 8) if isinstance(limit, int) else MAX_BITS // 8


@with_trust(fairness=False)
def bytes_(
    trust: Trust,
    url: Url,
    count: Annotated[int, typer.Option(min=1, metavar="N", help="How many bytes.")],
    error: Annotated[
        str, typer.Option(metavar="BOUND", help="The error bound of each round.")
    ] = "2^-64",
    distance: Distance = DistanceName.purified,
    private: Private = False,
    as_hex: Annotated[
        bool, typer.Option("--hex", help="Print a line of hexadecimal for each round.")
    ] = False,
) -> None:
    """Write new, verified bytes to a pipe or a file, in as few rounds as the beacon allows.

    Everyone can read them unless you say --private. An API key is read from BELLBEACON_API_KEY.
    """
    from bellbeacon import RefusedError

    style = chosen_style(False, as_hex, not as_hex)
    need_key_if(private)
    with open_client(url, trust) as client, until_the_reader_leaves():
        written, most, notice = 0, _most_bytes_a_round(client), None
        while written < count:
            size = min(most, count - written)
            try:
                with showing_progress() as show:
                    output = client.request(
                        8 * size,
                        error=error,
                        distance=distance.value,
                        private=private,
                        on_progress=show,
                    )
            except RefusedError as refusal:
                if refusal.code != "too_many_trials" or size == 1:
                    raise
                most = size * 3 // 4
                continue
            print_output(output, style, quiet=output.notice == notice)
            written, notice = written + size, output.notice
            typer.echo(f"{written:,} of {count:,} bytes, from round {output.round}", err=True)
