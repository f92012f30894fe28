"""`bytes`: a stream of verified bytes, for a file or a pipe."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from bellbeacon.cli.connection import (
    Distance,
    DistanceName,
    Private,
    Trust,
    Url,
    api_key,
    need_key_if,
    open_client,
    with_trust,
)
from bellbeacon.cli.output import printable, show_every_retry, until_the_reader_leaves
from bellbeacon.cli.output_report import chosen_style, print_output
from bellbeacon.cli.progress import Show, showing_progress
from bellbeacon.cli.request_tracking import cancel_private

if TYPE_CHECKING:
    from bellbeacon import Client, Info, Output, Progress

_BYTES_FROM_RESERVE = 512
"""As much as the first refill holds. Larger requests would leave more of the stock unused."""
_REPORT_SECONDS = 10
_LONGEST_LIMIT_SECONDS = 900
"""With a count, a longer wait for a limit is an error. An endless stream always waits."""


def _most_bytes(limit: object) -> int:
    from bellbeacon.format.bodies import MAX_BITS

    return max(1, min(limit, MAX_BITS) // 8) if isinstance(limit, int) else MAX_BITS // 8


def _cancelling_if_stopped(
    client: "Client", ask: Callable[..., "Output"], bits: int, on_progress: Show
) -> "Output":
    """Only this process can decrypt a private request's bits, so an interrupt cancels it."""
    waiting: set[str] = set()

    def note(progress: "Progress") -> None:
        waiting.add(progress.request_id)
        on_progress(progress)

    try:
        return ask(bits, on_progress=note)
    except KeyboardInterrupt:
        for request_id in waiting:
            cancel_private(client, request_id)
        raise


def _outputs(
    ask: Callable[..., "Output"], info: "Info", from_reserve: bool, count: int | None
) -> Iterator["Output"]:
    """Ask for `count` bytes, or for ever, in requests of a size that suits the beacon."""
    from bellbeacon import RefusedError

    per_round = _most_bytes(info.limits.get("max_bits" if api_key() else "anonymous_bits"))
    most, left = per_round, count
    if from_reserve and info.reserve:
        most = min(_BYTES_FROM_RESERVE, _most_bytes(info.reserve.get("max_bits")))
    while left != 0:
        size = min(most, left or most)
        try:
            with showing_progress(periodic=True) as show:
                output = ask(8 * size, on_progress=show)
        except RefusedError as refusal:
            if refusal.code == "too_many_trials" and size > 1:
                most = per_round = size * 3 // 4
                continue
            seconds = refusal.retry_after
            if seconds is None or (count and seconds > _LONGEST_LIMIT_SECONDS):
                raise
            typer.echo(f"Waiting {seconds:,} s for a limit: {printable(str(refusal))}", err=True)
            time.sleep(max(1, seconds))
            continue
        yield output
        left = left and left - size
        # A round of its own takes minutes whatever its size, so the next one should be large.
        most = per_round if output.fresh else min(most, _BYTES_FROM_RESERVE)


@with_trust(fairness=False)
def bytes_(
    trust: Trust,
    url: Url,
    count: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="N", help="How many bytes. Without it, until the reader closes the pipe."
        ),
    ] = None,
    error: Annotated[
        str, typer.Option(metavar="BOUND", help="The error bound of each round.")
    ] = "2^-64",
    distance: Distance = DistanceName.purified,
    private: Private = None,
    fresh: Annotated[
        bool,
        typer.Option("--fresh", help="Wait for new rounds, instead of using the beacon's reserve."),
    ] = False,
    as_hex: Annotated[
        bool, typer.Option("--hex", help="Print a line of hexadecimal for each request.")
    ] = False,
) -> None:
    """Write verified random bytes to a pipe or a file.

    With an API key in BELLBEACON_API_KEY they are private, and come from the beacon's reserve.
    Otherwise everyone can read them.
    """
    style = chosen_style(False, as_hex, not as_hex)
    need_key_if(private)
    from_reserve = bool(api_key()) and private is not False and not fresh
    with open_client(url, trust) as client, until_the_reader_leaves():
        show_every_retry()
        method = client.secret if from_reserve else partial(client.request, private=private)
        ask = partial(method, error=error, distance=distance.value)
        if api_key() and private is not False:
            ask = partial(_cancelling_if_stopped, client, ask)
        written, notice, next_report = 0, None, 0.0
        for output in _outputs(ask, client.info(), from_reserve, count):
            print_output(output, style, quiet=output.notice == notice)
            written, notice = written + len(output.randomness), output.notice
            if output.fresh or written == count or time.monotonic() >= next_report:
                next_report = time.monotonic() + _REPORT_SECONDS
                total = f" of {count:,}" if count else ""
                typer.echo(f"{written:,}{total} bytes, from round {output.round}", err=True)
