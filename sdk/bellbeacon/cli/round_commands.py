"""`latest`, `round` and `watch`: a beacon's public rounds, verified."""

import re
from itertools import islice
from typing import Annotated

import typer

from bellbeacon.cli.connection import Timeout, Trust, Url, open_client, with_trust
from bellbeacon.cli.output import JsonFlag, fail, until_the_reader_leaves
from bellbeacon.cli.output_report import HexFlag, RawFlag, Style, chosen_style, print_output

MaxAge = Annotated[
    float | None,
    typer.Option(min=0, metavar="SECONDS", help="Fail if a round was planned longer ago."),
]
MinBits = Annotated[int | None, typer.Option(metavar="N", help="Skip shorter rounds.")]
MaxError = Annotated[
    str | None, typer.Option(metavar="BOUND", help="Skip rounds with a larger error bound.")
]


@with_trust()
def latest(
    trust: Trust,
    url: Url,
    max_age: MaxAge = None,
    min_bits: MinBits = 256,
    max_error: MaxError = "2^-64",
    as_json: JsonFlag = False,
    as_hex: HexFlag = False,
    raw: RawFlag = False,
) -> None:
    """Verify and print a beacon's last public round that is strong enough."""
    style = chosen_style(as_json, as_hex, raw)
    with open_client(url, trust) as client:
        output = client.latest(max_age=max_age, min_bits=min_bits, max_error=max_error)
    print_output(output, style)


@with_trust(fairness=False)
def round_(
    trust: Trust,
    url: Url,
    number: Annotated[int | None, typer.Argument(metavar="[N]", help="The round's number.")] = None,
    at: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="The first round from this time on, with a zone."),
    ] = None,
    min_bits: MinBits = 256,
    max_error: MaxError = "2^-64",
    timeout: Annotated[
        float, typer.Option(min=0, metavar="SECONDS", help="Wait this long for it to end.")
    ] = 0,
    as_json: JsonFlag = False,
    as_hex: HexFlag = False,
    raw: RawFlag = False,
) -> None:
    """Verify and print one public round, by its number or by time.

    --min-bits and --max-error apply to --at.
    """
    style = chosen_style(as_json, as_hex, raw)
    with open_client(url, trust) as client:
        if number is not None and at is None:
            output = client.round(number, timeout=timeout)
        elif number is None and at is not None:
            time = float(at) if re.fullmatch(r"[0-9]{9,}(\.[0-9]+)?", at) else at
            output = client.round_at(time, timeout=timeout, min_bits=min_bits, max_error=max_error)
        else:
            fail("give either a round's number or --at")
    print_output(output, style)


@with_trust(fairness=False)
def watch(
    trust: Trust,
    url: Url,
    after: Annotated[
        int | None, typer.Option(metavar="N", help="Start after this round; 0 is the beginning.")
    ] = None,
    count: Annotated[int | None, typer.Option(min=1, help="Stop after this many rounds.")] = None,
    max_age: MaxAge = None,
    min_bits: MinBits = 256,
    max_error: MaxError = "2^-64",
    timeout: Timeout = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print a line of JSON for each.")] = False,
    as_hex: HexFlag = False,
    raw: RawFlag = False,
) -> None:
    """Verify and print each public round as it comes."""
    style = chosen_style(as_json, as_hex, raw)
    with open_client(url, trust) as client, until_the_reader_leaves():
        outputs = client.watch(
            after=after, timeout=timeout, max_age=max_age, min_bits=min_bits, max_error=max_error
        )
        notice = None
        for output in islice(outputs, count):
            print_output(output, Style.JSON_LINE if as_json else style, output.notice == notice)
            notice = output.notice
            if style is Style.FIELDS:
                typer.echo()
