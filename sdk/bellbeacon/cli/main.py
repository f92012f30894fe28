"""The list of commands. Each module imports heavy code only inside its commands.

The service's commands are loaded, through an entry point, only when one of them is run. So the
client starts quickly, and can be installed without them.
"""

import atexit
import gc
import io
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from bellbeacon.cli.audit_commands import audit, mirror, verify
from bellbeacon.cli.bytes_command import bytes_
from bellbeacon.cli.draw_command import draw
from bellbeacon.cli.help_text import TidyHelp
from bellbeacon.cli.output import fail
from bellbeacon.cli.request_commands import collect, request
from bellbeacon.cli.round_commands import latest, round_, watch
from bellbeacon.cli.write_errors import reporting_write_errors
from bellbeacon.errors import needs_full_install

_USUAL_COLLECTING = gc.get_threshold()
_CLIENT_COMMANDS: dict[str, list[Callable[..., None]]] = {
    "Fetch bits": [request, collect, bytes_, latest, round_, watch, draw],
    "Check a beacon": [verify, audit, mirror],
}
SERVICE_COMMANDS = {
    "Check a beacon": {"extract": "Run an extractor on files."},
    "Connect a lab": {
        "record": "Run a Bell test on a quantum processor, and save its trials.",
        "replay": "Turn a recording into audited bits and a report.",
        "plan": "Say how many trials a request would take, from a lab's counts.",
        "inspect": "Say what a file of counts, trials or time tags holds.",
        "simulate": "Write simulated trials or time tags in a lab's formats.",
        "lab": "Serve a lab's trials to a beacon.",
        "lab-keys": "Make the keys that secure the link to a lab.",
    },
    "Run a beacon": {
        "serve": "Run the beacon.",
        "health": "Say whether the beacon's worker is alive.",
        "rotate-key": "Hand the chain over to a new signing key.",
        "backup": "Copy a SQLite database while the beacon runs.",
        "catch-up": "Bring a restored database up to a mirror.",
        "log-info": "Print what a witness's operator needs to add this beacon's log.",
        "withdraw-list": "Delete a draw's list, keeping its hash.",
        "keys": "Create, list and revoke API keys.",
    },
}


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import distributions

        names = ("bellbeacon", "bellbeacon-client")
        versions = (found.version for name in names for found in distributions(name=name))
        typer.echo(f"bellbeacon {next(versions, '(not installed)')}")
        raise typer.Exit


def _options(
    _version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    # A name that the output's code page lacks must not cost the user a finished result.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def client_commands() -> typer.Typer:
    cli = typer.Typer(
        help="A device-independent quantum randomness beacon.",
        cls=TidyHelp,
        callback=_options,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    for panel, commands in _CLIENT_COMMANDS.items():
        for command in commands:
            cli.command(command.__name__.rstrip("_"), rich_help_panel=panel)(command)
    return cli


def _hand_to_service(context: typer.Context) -> None:
    from importlib.metadata import entry_points

    for service in entry_points(group="bellbeacon.commands"):
        commands = service.load()
        gc.set_threshold(*_USUAL_COLLECTING)
        commands(sys.argv[1:], prog_name="bellbeacon")
    fail(needs_full_install(f"`bellbeacon {context.info_name}`"))


def _start_quickly() -> None:
    # httpx would load its own command line, with Click, Rich and Pygments, and does without it.
    sys.modules.setdefault("httpx._main", None)  # type: ignore[arg-type]
    # Imports make many objects and no garbage, and the last collection would only delay the exit.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def main() -> None:
    _start_quickly()
    cli = client_commands()
    for panel, summaries in SERVICE_COMMANDS.items():
        for name, summary in summaries.items():
            cli.command(
                name,
                help=summary,
                rich_help_panel=panel,
                add_help_option=False,
                context_settings={"allow_extra_args": True, "ignore_unknown_options": True},
            )(_hand_to_service)
    try:
        with reporting_write_errors():
            cli(prog_name="bellbeacon")
    except ModuleNotFoundError as error:
        if error.name != "bellbeacon_engine":
            raise
        sys.exit(f"Error: {needs_full_install('`bellbeacon audit`')}")
