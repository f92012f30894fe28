"""Bounded reading by relative path, from a folder or from a web server."""

import time
from collections.abc import Callable
from io import BytesIO
from pathlib import Path
from typing import Protocol

import httpx

from bellbeacon.errors import TransportError, VerificationError
from bellbeacon.fetch.transport import (
    DEFAULT_SECONDS,
    GRACE_SECONDS,
    MAX_DOCUMENT_BYTES,
    Sink,
    fetch,
    log_retry,
)

_SLOWEST_BYTES_PER_SECOND = 2**18
_BUSY = (429, 502, 503, 504)
_ATTEMPTS = 4
_LONGEST_PAUSE = 20


class Absent(TransportError):
    """The place answers, but does not have this file."""

    def __init__(self, message: str, pruned: bool = False) -> None:
        super().__init__(message)
        self.pruned = pruned


class Files(Protocol):
    name: str

    def copy(self, path: str, max_bytes: int, sink: Sink) -> None:
        """Raises Absent, another TransportError, or VerificationError past `max_bytes`."""


def collect(copy: Callable[[Sink], None]) -> bytes:
    buffer = BytesIO()
    copy(buffer.write)
    return buffer.getvalue()


def read_file(files: Files, path: str, max_bytes: int = MAX_DOCUMENT_BYTES) -> bytes:
    return collect(lambda sink: files.copy(path, max_bytes, sink))


class Folder:
    def __init__(self, root: Path) -> None:
        self._root = root
        self.name = str(root.resolve())

    def copy(self, path: str, max_bytes: int, sink: Sink) -> None:
        file = self._root / path
        try:
            # A pipe or a device in a stranger's folder would never end.
            if not file.is_file():
                raise Absent(f"{file} is missing or is not a regular file")
            stream = file.open("rb")
        except OSError as error:
            raise TransportError(f"could not read {file}: {error.strerror}") from None
        with stream:
            size = 0
            while chunk := stream.read(2**20):
                size += len(chunk)
                if size > max_bytes:
                    raise VerificationError(f"{file} is over the limit of {max_bytes:,} bytes")
                sink(chunk)


def location_name(url: str) -> str:
    """The URL without its password, as messages and the state folder name it."""
    scheme, _, rest = url.strip().rstrip("/").partition("://")
    host, slash, path = rest.partition("/")
    return f"{scheme}://{host.rpartition('@')[2]}".lower() + slash + path


class Web:
    def __init__(self, client: httpx.Client, url: str, timeout: float | None = None) -> None:
        """`timeout` is for all reads together."""
        self._end = time.monotonic() + (float("inf") if timeout is None else timeout)
        self._client = client
        self._url = url.rstrip("/")
        self.name = location_name(url)

    def copy(self, path: str, max_bytes: int, sink: Sink) -> None:
        seconds = DEFAULT_SECONDS + max_bytes / _SLOWEST_BYTES_PER_SECOND
        url = f"{self._url}/{path}"
        for attempt in range(1, _ATTEMPTS + 1):
            seconds = min(seconds, self._end + GRACE_SECONDS - time.monotonic())
            if seconds <= 0:
                raise TransportError(f"the timeout passed before {self.name} was read")
            reply = fetch(self._client, url, max_bytes=max_bytes, seconds=seconds, sink=sink)
            pause = attempt if reply.retry_after is None else reply.retry_after
            patience = min(_LONGEST_PAUSE, self._end - time.monotonic())
            if reply.status not in _BUSY or attempt == _ATTEMPTS or pause > patience:
                break
            log_retry(reply, pause)
            time.sleep(pause)
        # Object stores answer 403 for a missing file.
        if reply.status in (403, 404, 410):
            raise Absent(f"{reply.url} answered with status {reply.status}", reply.status == 410)
        reply.successful()
