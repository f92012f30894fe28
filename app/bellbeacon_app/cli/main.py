"""The list of commands. Each module imports heavy code only inside its commands."""

import io
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from bellbeacon.cli.auditing import audit, mirror, verify
from bellbeacon.cli.fetching import draw, latest, request
from bellbeacon_app.cli.extract import extract
from bellbeacon_app.cli.lab import lab, lab_keys
from bellbeacon_app.cli.operating import catch_up, health, keys, rotate_key, serve
from bellbeacon_app.cli.plan import plan
from bellbeacon_app.cli.recordings import inspect, simulate
from bellbeacon_app.cli.settings_options import Command

cli = typer.Typer(
    help="A device-independent quantum randomness beacon.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
_PANELS: dict[str, list[Command]] = {
    "Fetch bits": [request, latest, draw],
    "Check a beacon": [verify, audit, mirror, extract],
    "Connect a lab": [plan, inspect, simulate, lab, lab_keys],
    "Run a beacon": [serve, health, rotate_key, catch_up],
}
for panel, commands in _PANELS.items():
    for command in commands:
        cli.command(rich_help_panel=panel)(command)
cli.add_typer(keys, name="keys", rich_help_panel="Run a beacon")


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"bellbeacon {version('bellbeacon')}")
        raise typer.Exit


@cli.callback()
def _options(
    _version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    # A name that the output's code page lacks must not cost the user a finished result.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def main() -> None:
    cli(prog_name="bellbeacon")
