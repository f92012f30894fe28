"""Turns any failed write, such as one to a full disk, into one line and a failing exit code."""

import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from bellbeacon.atomic_file import NamedWriter
from bellbeacon.cli.output import printable


class _StandardOutput(NamedWriter):
    """Raises its first error only, since Python would report it again while flushing at exit."""

    _failed = False

    def write(self, data: Any, /) -> int:
        if self._failed:
            return len(data)
        try:
            return super().write(data)
        except OSError:
            self._failed = True
            raise


def _name_standard_output() -> bool:
    stream = sys.stdout
    if stream is not sys.__stdout__:
        return False
    # Only output that is redirected to a file can run out of space.
    if isinstance(stream, io.TextIOWrapper) and stream.seekable() and not stream.isatty():
        raw = _StandardOutput(stream.fileno(), "wb", "standard output", closefd=False)
        sys.stdout = io.TextIOWrapper(
            io.BufferedWriter(raw), stream.encoding, stream.errors, line_buffering=True
        )
    return sys.stdout is not stream


@contextmanager
def reporting_write_errors() -> Iterator[None]:
    """Wraps every command, for the errors that it does not report itself."""
    redirected = _name_standard_output()
    try:
        try:
            yield
        finally:
            if redirected:
                sys.stdout.flush()
    except OSError as error:
        reason = f"{error.filename}: {error.strerror}" if error.filename else str(error)
        sys.exit(f"Error: {printable(reason)}")
