"""How every command reports: results on stdout, progress and errors on stderr."""

import json
import logging
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated, Any, NoReturn

import typer

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]


def printable(text: str) -> str:
    """Escape control characters, so that a stranger's text cannot drive the terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def print_json(document: Any) -> None:
    typer.echo(json.dumps(document, indent=2, allow_nan=False))


def print_fields(fields: Mapping[str, object]) -> None:
    width = max(map(len, fields))
    for name, value in fields.items():
        typer.echo(f"{name:<{width}}  {printable(str(value))}")


_warned: set[str] = set()


def warn_once(warning: str) -> None:
    """A warning may be logged when it arises, and come again with the output."""
    if warning not in _warned:
        _warned.add(warning)
        typer.echo(f"Warning: {printable(warning)}", file=sys.stderr)


class _Notices(logging.Handler):
    every_retry = False

    def emit(self, record: logging.LogRecord) -> None:
        if record.name == "bellbeacon.state":
            warn_once(record.getMessage())
        elif record.name == "bellbeacon.retries" and (self.every_retry or sys.stderr.isatty()):
            typer.echo(printable(record.getMessage()), file=sys.stderr)


_NOTICES = _Notices()


def show_notices() -> None:
    """Print what cannot wait for the output. Its other warnings are printed with it."""
    _warned.clear()
    _NOTICES.every_retry = False
    logging.getLogger("bellbeacon").addHandler(_NOTICES)
    logging.getLogger("bellbeacon.retries").setLevel(logging.INFO)


def show_every_retry() -> None:
    """Report retries to a log as well as to a terminal, for a command that runs for long."""
    _NOTICES.every_retry = True


def fail(message: str, code: int = 1) -> NoReturn:
    typer.echo(f"Error: {printable(message)}", err=True)
    raise typer.Exit(code)


@contextmanager
def failing_on(*errors: type[Exception]) -> Iterator[None]:
    """Turn the expected errors, and those of the file system, into one line and exit code 1."""
    try:
        yield
    except BrokenPipeError:
        raise  # The reader has left, as `head` does, and Typer then exits quietly.
    except errors as error:
        fail(str(error))
    except OSError as error:
        fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))


@contextmanager
def until_the_reader_leaves() -> Iterator[None]:
    """A pipe that closes, as `head`'s does, ends the command quietly."""
    try:
        yield
    except BrokenPipeError:
        # Python would otherwise complain as it flushes the stream at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
