"""Turns settings into command-line options, so that each is declared once."""

import inspect
import sys
from collections.abc import Callable, Iterable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from bellbeacon.cli.output import fail, failing_on
from bellbeacon_app.errors import SetupError
from bellbeacon_app.settings import Settings, load_settings

Command = Callable[..., None]
STORAGE = ("data_dir", "database_url")
SIGNING = (*STORAGE, "key_file")
_NOT_ON_WINDOWS = (
    "the beacon needs Linux or macOS, so on Windows run it under WSL or Docker; the commands for "
    "clients and labs work here"
)


def _option(name: str, kind: Any, option: Any) -> inspect.Parameter:
    keyword = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, keyword, default=None, annotation=Annotated[kind, option])


def _setting(name: str) -> inspect.Parameter:
    field = Settings.model_fields[name]
    help_text = " ".join((field.description or "").split())
    if field.annotation is bool:
        return _option(
            name, bool | None, typer.Option(f"--{name.replace('_', '-')}", help=help_text)
        )
    option = typer.Option(
        help=help_text,
        show_default=False if field.default is None else str(field.default),
        metavar="VALUE",
    )
    return _option(name, str | None, option)


def with_settings(names: Iterable[str]) -> Callable[[Command], Command]:
    """Give a command these settings as options, in place of its first parameter `settings`."""
    added = [_setting(name) for name in names]
    config_option = typer.Option(envvar="BELLBEACON_CONFIG", help="A TOML file of settings.")

    def decorate(command: Command) -> Command:
        @wraps(command)
        def run(config: Path | None, **arguments: Any) -> None:
            if sys.platform == "win32":
                fail(_NOT_ON_WINDOWS)
            flags = {option.name: arguments.pop(option.name) for option in added}
            given = {name: value for name, value in flags.items() if value is not None}
            with failing_on(SetupError):
                command(load_settings(config, given), **arguments)

        _, *own = inspect.signature(command).parameters.values()
        parameters = [*own, _option("config", Path | None, config_option), *added]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate
