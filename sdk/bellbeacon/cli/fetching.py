"""`request` and `latest`: verified bits from a beacon."""

from typing import TYPE_CHECKING, Annotated

import typer

from bellbeacon.cli.connecting import (
    Certified,
    Chain,
    Error,
    Label,
    Timeout,
    Url,
    api_key,
    open_client,
    progress_bar,
)
from bellbeacon.cli.describing import output_document, output_fields
from bellbeacon.cli.output import JsonFlag, fail, print_fields, print_json

if TYPE_CHECKING:
    from bellbeacon import Output


def request(
    url: Url,
    bits: Annotated[int, typer.Option(help="How many bits.")] = 512,
    error: Error = "2^-64",
    label: Label = None,
    private: Annotated[
        bool, typer.Option("--private", help="Deliver the bits to you alone; needs an API key.")
    ] = False,
    require_certified: Certified = False,
    timeout: Timeout = None,
    chain: Chain = None,
    as_json: JsonFlag = False,
) -> None:
    """Ask a beacon for new bits, wait, verify and print them.

    Everyone can read the bits unless you say --private. An API key is read from BELLBEACON_API_KEY.
    """
    if private and not api_key():
        fail("--private needs an API key in the environment variable BELLBEACON_API_KEY")
    with open_client(url, chain, require_certified) as client, progress_bar() as show:
        output = client.request(
            bits, error=error, label=label, private=private, timeout=timeout, on_progress=show
        )
    _report(output, as_json)


def latest(
    url: Url,
    max_age: Annotated[
        float | None,
        typer.Option(min=0, metavar="SECONDS", help="Fail if the round was planned longer ago."),
    ] = None,
    require_certified: Certified = False,
    chain: Chain = None,
    as_json: JsonFlag = False,
) -> None:
    """Verify and print a beacon's last public round."""
    with open_client(url, chain, require_certified) as client:
        output = client.latest(max_age=max_age)
    _report(output, as_json)


def _report(output: "Output", as_json: bool) -> None:
    if as_json:
        print_json(output_document(output))
    else:
        print_fields(output_fields(output))
