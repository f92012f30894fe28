"""A live stream of bytes from a named pipe, a socket or a growing file."""

import contextlib
import os
import socket
import stat
import sys
from pathlib import Path

from bellbeacon_hw.address import split_address
from bellbeacon_hw.file_reading import FileError

_READ_BYTES = 1 << 20
_CONNECT_SECONDS = 0.5


def _connect(family: socket.AddressFamily, address: str) -> int:
    if family is socket.AF_UNIX:
        connection = socket.socket(family)
    else:
        connection = socket.create_connection(split_address(address), _CONNECT_SECONDS)
    with connection:
        if family is socket.AF_UNIX:
            connection.settimeout(_CONNECT_SECONDS)
            connection.connect(address)
        connection.setblocking(False)
        return connection.detach()


def widen_pipe(descriptor: int) -> None:
    """Linux's usual 64 KiB hold a few hundredths of a second of tags."""
    if sys.platform == "linux":
        import fcntl

        with contextlib.suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, _READ_BYTES)


class Input:
    """Raises OSError or FileError if `place` cannot be opened now."""

    def __init__(self, place: str) -> None:
        self._path = Path(place)
        self._started = False
        mode = 0 if place.startswith("tcp://") else self._path.stat().st_mode
        self.is_file = stat.S_ISREG(mode)
        self._is_pipe = stat.S_ISFIFO(mode)
        if self.is_file or self._is_pipe:
            self._descriptor = os.open(place, os.O_RDONLY | os.O_NONBLOCK)
            if self._is_pipe:
                widen_pipe(self._descriptor)
        elif not mode or stat.S_ISSOCK(mode):
            self._descriptor = _connect(socket.AF_UNIX if mode else socket.AF_INET, place)
        else:
            raise FileError("this is not a file, a named pipe or a socket")

    def read(self) -> bytes:
        """What has arrived, which is nothing once the stream is drained. EOFError at its end."""
        try:
            data = os.read(self._descriptor, _READ_BYTES)
        except BlockingIOError:
            return b""
        if data:
            self._started = True
        elif self._has_ended():
            raise EOFError
        return data

    @property
    def size(self) -> int:
        return os.fstat(self._descriptor).st_size

    def seek(self, position: int) -> None:
        os.lseek(self._descriptor, position, os.SEEK_SET)

    def close(self) -> None:
        os.close(self._descriptor)

    def _has_ended(self) -> bool:
        if not (self.is_file or self._is_pipe):
            return True
        if not os.path.samestat(os.fstat(self._descriptor), self._path.stat()):
            return True
        if self.is_file:
            return self.size < os.lseek(self._descriptor, 0, os.SEEK_CUR)
        # A pipe also reads as empty before its writer has come.
        return self._started
