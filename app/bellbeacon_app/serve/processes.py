"""`bellbeacon serve`: the API, a worker, or the API with a worker as its child process.

The worker never shares a process with the API, so no computation can delay a response.
"""

import logging
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from typing import NoReturn

from bellbeacon_app.errors import SetupError
from bellbeacon_app.serve.logging import configure_logs
from bellbeacon_app.settings import Settings
from bellbeacon_app.signing.chain import Chain
from bellbeacon_app.store.database import Database, describe_failure
from bellbeacon_app.store.dialects import DATABASE_ERRORS
from bellbeacon_app.worker.shutdown import Shutdown

log = logging.getLogger(__name__)

_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)
_SETUP_FAILED = 78
_OVERTIME_SECONDS = 1
_STARTED = b"started\n"
_CHILD = "from bellbeacon_app.serve.processes import run_child; run_child()"


def _enforce_deadline(shutdown: Shutdown) -> None:
    """A thread that waits for the database cannot be interrupted, but exiting is always safe."""
    while time.monotonic() < shutdown.deadline + _OVERTIME_SECONDS:
        time.sleep(0.25)
    log.error("exiting with work unfinished, because the shutdown deadline has passed")
    os._exit(1)


def _prepare(settings: Settings) -> tuple[Database, Shutdown]:
    configure_logs(settings.log_format)
    shutdown = Shutdown()
    for stop_signal in _STOP_SIGNALS:
        signal.signal(stop_signal, lambda *_: shutdown.request())
    threading.Thread(target=_enforce_deadline, args=[shutdown], daemon=True).start()
    return Database(settings), shutdown


def serve(settings: Settings) -> None:
    database, shutdown = _prepare(settings)
    try:
        database.migrate()
        if settings.role == "engine":
            _work(settings, database, shutdown, lambda: None)
        else:
            _serve_api(settings, database, shutdown)
    except DATABASE_ERRORS as error:
        raise SetupError(f"the database cannot be used: {describe_failure(error)}") from None


def _work(
    settings: Settings, database: Database, shutdown: Shutdown, on_started: Callable[[], None]
) -> NoReturn:
    # Threads of a linear-algebra library only slow the engine's small matrices down.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from bellbeacon_app.worker.main_loop import MainLoop

    MainLoop(settings, Chain(database, settings), shutdown).run(on_started)
    database.close()
    # An extraction may still be running. Its round is committed, and the next worker finishes it.
    os._exit(0)


def _serve_api(settings: Settings, database: Database, shutdown: Shutdown) -> None:
    from bellbeacon_app.serve.http_server import ApiServer, listen

    with listen(settings) as listener:
        child = _Child(settings, shutdown) if settings.role == "all" else None
        server = ApiServer(settings, database, child.request_stop if child else shutdown.request)
        if child:
            child.supervise(on_failure=lambda: server.handle_exit(signal.SIGTERM, None))
        try:
            # From here on no signal is lost, though uvicorn takes them over only once it runs.
            for stop_signal in _STOP_SIGNALS:
                signal.signal(stop_signal, server.handle_exit)
            if not shutdown.requested:
                server.serve_on(listener)
        finally:
            if child:
                child.stop()
            database.close()


class _Child:
    """The worker of `--role all`. It is started again if it crashes, and dies with its parent."""

    def __init__(self, settings: Settings, shutdown: Shutdown) -> None:
        self._settings = settings
        self._shutdown = shutdown
        self._starting = threading.Lock()
        self._process = self._start()

    def _start(self) -> "subprocess.Popen[bytes]":
        # -P keeps files in the working folder from being imported.
        command = [sys.executable, "-P", "-c", _CHILD]
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        assert process.stdin is not None
        process.stdin.write(self._settings.model_dump_json(exclude_unset=True).encode() + b"\n")
        process.stdin.flush()
        return process

    def supervise(self, on_failure: Callable[[], None]) -> None:
        assert self._process.stdout is not None
        if self._process.stdout.readline() != _STARTED and self._process.wait() != 0:
            raise SystemExit(1)
        threading.Thread(target=self._restart_after_crashes, args=[on_failure], daemon=True).start()

    def _restart_after_crashes(self, on_failure: Callable[[], None]) -> None:
        while (code := self._process.wait()) != _SETUP_FAILED:
            self._shutdown.pause(1)
            with self._starting:
                if self._shutdown.requested or code == 0:
                    break
                log.error("the worker crashed and is started again", extra={"exit_code": code})
                self._process = self._start()
        on_failure()

    def request_stop(self) -> None:
        """Let the worker stop while the API does. A signal handler may call this."""
        self._shutdown.request()
        self._process.terminate()

    def stop(self) -> None:
        with self._starting:
            self._shutdown.request()
        self._process.terminate()
        if self._process.wait() == _SETUP_FAILED:
            raise SystemExit(1)


def run_child() -> None:
    settings = Settings.model_validate_json(sys.stdin.buffer.readline())
    database, shutdown = _prepare(settings)

    def die_with_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(1)

    threading.Thread(target=die_with_parent, daemon=True).start()
    told = threading.Event()

    def tell_parent() -> None:
        if not told.is_set():
            told.set()
            os.write(sys.stdout.fileno(), _STARTED)

    try:
        _work(settings, database, shutdown, tell_parent)
    except (SetupError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr, flush=True)
        os._exit(_SETUP_FAILED)
    except DATABASE_ERRORS as error:
        log.error("the database cannot be used", extra={"reason": describe_failure(error)})
        os._exit(1)
