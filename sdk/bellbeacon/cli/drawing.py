"""`draw`: a public draw, or the check of one."""

import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bellbeacon.cli.connecting import (
    Anchor,
    At,
    Distance,
    DistanceName,
    Label,
    Timeout,
    Trust,
    echoed_time,
    open_client,
    with_trust,
)
from bellbeacon.cli.describing import output_document, output_fields, print_warnings
from bellbeacon.cli.draw_check import checked_draw
from bellbeacon.cli.output import JsonFlag, fail, failing_on, print_fields, print_json, printable
from bellbeacon.cli.progress import showing_progress

if TYPE_CHECKING:
    from bellbeacon import DrawOutput

_LIST_PANEL = "Reading the list"
_HINTS = {
    "column": "choose one with --column",
    "whole_lines": "take each line as one entry with --whole-lines",
    "header": "say --header or --no-header",
    "encoding": "name its code page with --encoding, such as cp1252",
}


@with_trust()
def draw(
    trust: Trust,
    url: Annotated[
        str | None,
        typer.Argument(metavar="URL", help="The beacon's address; with --check, also a mirror."),
    ] = None,
    low: Annotated[int | None, typer.Option(help="The smallest integer.")] = None,
    high: Annotated[int | None, typer.Option(help="The largest integer.")] = None,
    sample: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw from this list; - is standard input.")
    ] = None,
    shuffle: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Shuffle this list; - is standard input.")
    ] = None,
    check: Annotated[
        str | None,
        typer.Option(
            metavar="ID|FILE", help="Check an existing draw, by its id or its saved file."
        ),
    ] = None,
    count: Annotated[
        int | None, typer.Option(help="How many integers or entries.", show_default="1")
    ] = None,
    label: Label = None,
    anchor: Anchor = False,
    at: At = None,
    distance: Distance = DistanceName.purified,
    save: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write all that it takes to check the draw offline."),
    ] = None,
    scan: Annotated[
        bool | None,
        typer.Option(help="With --check: read the whole chain for a second plan or result."),
    ] = None,
    column: Annotated[
        str | None,
        typer.Option(help="A column's heading, or its number from 1.", rich_help_panel=_LIST_PANEL),
    ] = None,
    header: Annotated[
        bool | None,
        typer.Option(help="Whether the first row is a heading.", rich_help_panel=_LIST_PANEL),
    ] = None,
    whole_lines: Annotated[
        bool,
        typer.Option("--whole-lines", help="Never split a line.", rich_help_panel=_LIST_PANEL),
    ] = False,
    encoding: Annotated[
        str | None,
        typer.Option(help="The code page, if it is not Unicode.", rich_help_panel=_LIST_PANEL),
    ] = None,
    dry_run: Annotated[
        bool,
        typer.Option(
            "--dry-run", help="Print the list; send nothing.", rich_help_panel=_LIST_PANEL
        ),
    ] = False,
    timeout: Timeout = None,
    as_json: JsonFlag = False,
) -> None:
    """Draw integers, or from a list, in public; or check an existing draw.

    A list may have 100,000 entries and 1 MiB of text. It becomes public, and so does the label.
    """
    from bellbeacon import NotReadyError

    if page := re.fullmatch(r"(.+)/draws/([0-9a-f]{32})\b.*", check or url or ""):
        fail(
            f"that is a draw's page; to check it, run: bellbeacon draw {page[1]} --check {page[2]}"
        )
    path, in_range = sample or shuffle, (low, high) != (None, None)
    if in_range + sum(mode is not None for mode in (sample, shuffle, check)) != 1:
        fail("give exactly one of --low with --high, --sample, --shuffle and --check")
    if count is not None and not (in_range or sample):
        fail("--count goes with --sample, or with --low and --high")
    if check is not None and (anchor or (label, at) != (None, None)):
        fail("--label, --anchor and --at do not go with --check")
    if check is None and scan is not None:
        fail("--scan goes with --check")
    if not path and (whole_lines or dry_run or (column, header, encoding) != (None, None, None)):
        fail("the options for reading a list go with --sample or --shuffle")
    if check is not None:
        _report_draw(
            *checked_draw(url, check, trust, scan=scan, save=save, timeout=timeout), as_json
        )
        return
    if url is None:
        fail("give the beacon's address, as in: bellbeacon draw URL --low 1 --high 6")
    at = echoed_time(at)
    entries: list[str] = []
    if path:
        entries = _entries(
            path, column=column, header=header, whole_lines=whole_lines, encoding=encoding
        )
    if dry_run:
        _report_list(entries, as_json)
        return
    count = 1 if count is None else count
    with open_client(url, trust) as client, showing_progress(f"{client.url}/draws") as show:
        options: dict[str, Any] = {"timeout": timeout, "on_progress": show, "save": save}
        options |= {"anchor": anchor, "at": at, "distance": distance.value}
        try:
            if sample:
                output = client.draw_sample(entries, count, label=label, **options)
            elif shuffle:
                output = client.draw_shuffle(entries, label=label, **options)
            elif low is None or high is None:
                fail("give both --low and --high")
            else:
                output = client.draw_integers(low, high, count, label=label, **options)
        except NotReadyError as error:
            fail(f"{error}. Do not draw again: give that id to --check for the outcome")
    _report_draw(output, f"{client.url}/draws/{output.request_id}", as_json)


def _entries(path: Path, **options: Any) -> list[str]:
    from bellbeacon.cli.list_reader import MAX_FILE_BYTES, ListError, read_list, repeat_warning

    with failing_on(), sys.stdin.buffer if str(path) == "-" else path.open("rb") as file:
        data = file.read(MAX_FILE_BYTES + 1)
    try:
        entries = read_list(data, **options)
    except ListError as error:
        hints = " or ".join(_HINTS[choice] for choice in error.choices)
        fail(f"{error}; {hints}" if hints else str(error))
    summary = f"Entries read: {len(entries):,}, from {entries[0][:60]!r} to {entries[-1][:60]!r}"
    typer.echo(summary, err=True)
    if warning := repeat_warning(entries):
        typer.echo(f"Warning: {warning}", err=True)
    return entries


def _print_numbered(items: list[int] | list[str]) -> None:
    width = len(str(len(items)))
    lines = (f"{place:>{width}}. {printable(str(item))}" for place, item in enumerate(items, 1))
    typer.echo("\n" + "\n".join(lines))


def _report_list(entries: list[str], as_json: bool) -> None:
    from bellbeacon import list_hash

    if as_json:
        print_json({"list_hash": list_hash(entries), "entries": entries})
    else:
        print_fields({"List hash": list_hash(entries)})
        _print_numbered(entries)


def _report_draw(output: "DrawOutput", page: str | None, as_json: bool) -> None:
    print_warnings(output)
    draw = output.draw
    if as_json:
        extra = {"draw": draw.model_dump(), "page": page}
        print_json({"outcome": output.outcome, **output_document(output), **extra})
        return
    if draw.kind == "integers":
        terms = {"Draw": f"integers from {draw.low} to {draw.high}"}
    else:
        what = f"{draw.kind}, {draw.count:,} of {draw.list_size:,} entries"
        terms = {"Draw": what, "List hash": draw.list_hash}
    print_fields({**output_fields(output), **terms, **({"Page": page} if page else {})})
    _print_numbered(output.outcome)
