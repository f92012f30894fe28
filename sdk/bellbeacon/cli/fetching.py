"""`request` and `bytes`: new, verified bits from a beacon."""

from typing import TYPE_CHECKING, Annotated

import typer

from bellbeacon.cli.connecting import (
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
from bellbeacon.cli.describing import HexFlag, RawFlag, chosen_style, print_output
from bellbeacon.cli.output import JsonFlag, until_the_reader_leaves
from bellbeacon.cli.progress import showing_progress

if TYPE_CHECKING:
    from bellbeacon import Client


@with_trust()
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
    timeout: Timeout = None,
    as_json: JsonFlag = False,
    as_hex: HexFlag = False,
    raw: RawFlag = False,
) -> None:
    """Ask a beacon for new bits, wait, verify and print them.

    Everyone can read the bits unless you say --private. An API key is read from BELLBEACON_API_KEY.
    """
    style, at = chosen_style(as_json, as_hex, raw), echoed_time(at)
    need_key_if(private)
    with (
        open_client(url, trust) as client,
        showing_progress(None if private else f"{client.url}/requests") as show,
    ):
        output = client.request(
            bits,
            error=error,
            distance=distance.value,
            label=label,
            private=private,
            anchor=anchor,
            at=at,
            timeout=timeout,
            on_progress=show,
        )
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
