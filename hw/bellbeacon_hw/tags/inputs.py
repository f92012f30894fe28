"""A live stream of bytes from a named pipe, a socket or a growing file.

Files and TCP use nothing that Windows lacks. There, a socket is not a file descriptor.
"""

import contextlib
import io
import os
import socket
import stat
import sys
from pathlib import Path

from bellbeacon_hw.address import split_address
from bellbeacon_hw.file_reading import FileError

_READ_BYTES = 1 << 20
_CONNECT_SECONDS = 0.5


def widen_pipe(descriptor: int) -> None:
    """Enlarge a pipe, since Linux's default 64 KiB hold only some tens of milliseconds of tags."""
    if sys.platform == "linux":
        import fcntl

        with contextlib.suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, _READ_BYTES)


class _Connection:
    def __init__(self, connection: socket.socket) -> None:
        connection.setblocking(False)
        self._connection = connection

    def read(self) -> bytes:
        try:
            data = self._connection.recv(_READ_BYTES)
        except BlockingIOError:
            return b""
        if not data:
            raise EOFError
        return data

    def close(self) -> None:
        self._connection.close()


class _Opened:
    def __init__(self, path: Path, file: io.FileIO) -> None:
        self._path = path
        self._file = file

    def close(self) -> None:
        self._file.close()

    def _was_replaced(self) -> bool:
        return not os.path.samestat(os.fstat(self._file.fileno()), self._path.stat())


class _Pipe(_Opened):
    def __init__(self, path: Path) -> None:
        super().__init__(path, io.FileIO(os.open(path, os.O_RDONLY | os.O_NONBLOCK)))
        widen_pipe(self._file.fileno())
        self._started = False

    def read(self) -> bytes:
        data = self._file.read(_READ_BYTES)
        # A pipe also reads as ended before a writer has opened it.
        if data == b"" and (self._started or self._was_replaced()):
            raise EOFError
        self._started |= bool(data)
        return data or b""


class GrowingFile(_Opened):
    def __init__(self, path: Path) -> None:
        super().__init__(path, io.FileIO(path))

    def read(self) -> bytes:
        data = self._file.read(_READ_BYTES)
        if not data and (self._was_replaced() or self.size < self._file.tell()):
            raise EOFError
        return data

    @property
    def size(self) -> int:
        return os.fstat(self._file.fileno()).st_size

    def seek(self, position: int) -> None:
        self._file.seek(position)


Input = _Connection | _Pipe | GrowingFile
"""`read` returns the bytes that have arrived, possibly none, and raises EOFError at the end."""


def open_input(place: str) -> Input:
    """Raises OSError or FileError if `place` cannot be opened now."""
    if place.startswith("tcp://"):
        return _Connection(socket.create_connection(split_address(place), _CONNECT_SECONDS))
    mode = Path(place).stat().st_mode
    if stat.S_ISREG(mode):
        return GrowingFile(Path(place))
    if not hasattr(os, "O_NONBLOCK"):
        raise FileError("on this system an input has to be a file or tcp://HOST:PORT")
    if stat.S_ISFIFO(mode):
        return _Pipe(Path(place))
    if not stat.S_ISSOCK(mode):
        raise FileError("this is not a file, a named pipe or a socket")
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(_CONNECT_SECONDS)
        connection.connect(place)
        return _Connection(connection.dup())
