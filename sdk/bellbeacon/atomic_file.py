"""Writes files that readers see whole or not at all, with errors that name the file."""

import errno
import io
import os
import secrets
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

OWNER_ONLY = 0o600


@contextmanager
def errors_naming(name: Path | str) -> Iterator[None]:
    """Put a name on any OSError, since a failed write or sync carries none."""
    try:
        yield
    except OSError as error:
        error.filename = str(name)
        raise


class NamedWriter(io.FileIO):
    """An unbuffered file whose write errors carry the name by which the user knows it."""

    def __init__(self, file: Path | int, mode: str, shown: Path | str, **options: Any) -> None:
        self._shown = shown
        with errors_naming(shown):
            super().__init__(file, mode, **options)

    def write(self, data: Any, /) -> int:
        with errors_naming(self._shown):
            return super().write(data)


def _refuse_existing(path: Path) -> None:
    if os.path.lexists(path):
        raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), str(path))


@contextmanager
def _writing(path: Path, mode: int, overwrite: bool, sync: bool = True) -> Iterator[BinaryIO]:
    # Not `tempfile`, whose files only their owner may read: a web server has to serve these.
    temporary = path.parent / f".{path.name[:50]}.{secrets.token_hex(4)}"
    raw = NamedWriter(temporary, "xb", path, opener=partial(os.open, mode=mode))
    try:
        # Closing the raw file first drops the buffer, so no second error can hide the first.
        with raw:
            yield (file := io.BufferedWriter(raw))
            with errors_naming(path):
                file.flush()
                if sync:
                    os.fsync(raw.fileno())
        if not overwrite:
            _refuse_existing(path)
        with errors_naming(path):
            temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def replacing(
    path: Path, mode: int = 0o666, *, sync: bool = True
) -> AbstractContextManager[BinaryIO]:
    """A file that becomes `path` only if the block ends without an error. Makes its folder.

    Without `sync`, many small files are far quicker to write, but a power cut may damage them.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    return _writing(path, mode, overwrite=True, sync=sync)


def creating(path: Path, mode: int = 0o666) -> AbstractContextManager[BinaryIO]:
    """Like `replacing`, but in an existing folder, and raises FileExistsError for a used name."""
    _refuse_existing(path)
    return _writing(path, mode, overwrite=False)


def replace_file(path: Path, data: bytes, mode: int = 0o666, *, sync: bool = True) -> None:
    with replacing(path, mode, sync=sync) as file:
        file.write(data)
