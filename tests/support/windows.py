"""Runs `bellbeacon` without what Python lacks on Windows. This is not Windows itself.

Libraries choose their own code by platform as they load, so they are loaded first.
"""

import asyncio
import importlib
import os
import signal
import socket
import stat
import sys

COMMAND = [sys.executable, "-P", __file__]

_LIBRARIES = ("numba", "pydantic_settings", "rich.progress", "scipy.optimize", "typer", "zmq")
_MODULES = ("fcntl", "grp", "pty", "pwd", "resource", "syslog", "termios", "tty", "uvloop")
_NAMES = {
    os: "O_NONBLOCK O_CLOEXEC O_NOFOLLOW O_DIRECTORY fork mkfifo getuid geteuid killpg pread "
    "set_blocking setsid sched_getaffinity",
    signal: "SIGALRM SIGCHLD SIGHUP SIGKILL SIGPIPE SIGQUIT SIGUSR1 SIGUSR2 alarm pthread_sigmask",
    socket: "AF_UNIX MSG_DONTWAIT SO_REUSEPORT",
}


def _unsupported(*_):
    raise NotImplementedError


def _refusing_sockets(function):
    def checked(descriptor, *arguments):
        if stat.S_ISSOCK(os.fstat(descriptor).st_mode):
            raise OSError("on Windows a socket is not a file descriptor")
        return function(descriptor, *arguments)

    return checked


def main():
    for name in _LIBRARIES:
        importlib.import_module(name)
    sys.modules["numba"].njit(lambda: 0)()
    sys.modules.update(dict.fromkeys(_MODULES))
    for module, names in _NAMES.items():
        for name in names.split():
            vars(module).pop(name, None)
    os.read, os.write = _refusing_sockets(os.read), _refusing_sockets(os.write)
    for name in ("add_reader", "add_writer", "add_signal_handler"):
        setattr(asyncio.SelectorEventLoop, name, _unsupported)
    sys.platform = "win32"
    importlib.import_module("bellbeacon.cli.main").main()


if __name__ == "__main__":
    main()
