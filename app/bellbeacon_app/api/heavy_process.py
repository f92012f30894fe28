"""A low-priority child process for work that takes long, such as a draw of 100,000 entries.

In a thread, such work would hold the interpreter lock and so delay every other request.
"""

import asyncio
import copy
import os
import pickle
import signal
import subprocess
import sys
import traceback
from collections.abc import AsyncIterator, Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from typing import Any, TypeVar

from bellbeacon_app.api.http.client_limits import current_exchange, too_busy
from bellbeacon_app.api.http.limits import MAX_HEAVY_JOBS_PER_CLIENT
from bellbeacon_app.api.http.problems import Problem, as_problem
from bellbeacon_app.settings import Settings
from bellbeacon_app.store.database import Database
from bellbeacon_app.store.dialects import DATABASE_ERRORS

Result = TypeVar("Result")

_CHILD = "from bellbeacon_app.api.heavy_process import serve_jobs; serve_jobs()"
_NICENESS = 10
_JOB_SECONDS = 120


class HeavyProcess:
    """Runs one job at a time, for each client in turn. The process starts with the first job."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._queue = asyncio.Lock()
        self._pipe_thread = ThreadPoolExecutor(1, "heavy")
        self._process: subprocess.Popen[bytes] | None = None

    @asynccontextmanager
    async def reserved(self, job: Hashable) -> AsyncIterator[None]:
        """Wait for the right to call `run`. Requests for the same `job` count as one."""
        exchange = current_exchange()
        jobs = exchange.client.heavy_jobs
        if job not in jobs and len(jobs) >= MAX_HEAVY_JOBS_PER_CLIENT:
            raise too_busy(f"one address may wait for at most {len(jobs)} large draws at a time")
        exchange.end_turn()
        jobs[job] += 1
        try:
            async with exchange.client.heavy_queue, self._queue:
                await exchange.check_connected()
                yield
        finally:
            jobs[job] -= 1
            if not jobs[job]:
                del jobs[job]

    async def run(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """Call `function(database, *arguments)` in the child. All of it must be picklable."""
        loop = asyncio.get_running_loop()
        try:
            async with asyncio.timeout(_JOB_SECONDS):
                reply = await loop.run_in_executor(
                    self._pipe_thread, self._call, (function, arguments)
                )
        except (OSError, EOFError, pickle.UnpicklingError):  # A TimeoutError is an OSError.
            self.close()
            detail = "the process that computes large draws stopped or timed out"
            raise Problem(503, "interrupted", detail, retry_after=2) from None
        if isinstance(reply, Exception):
            raise copy.copy(reply)  # Its traceback must not form a cycle that holds the arguments.
        result: Result = reply
        return result

    def _call(self, job: object) -> Any:
        process, messages = self._process, [job]
        if process is None or process.poll() is not None:
            # -P keeps files in the working folder from being imported.
            command = [sys.executable, "-P", "-c", _CHILD]
            process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
            with suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, process.pid, _NICENESS)
            self._process, messages = process, [self._settings, job]
        assert process.stdin and process.stdout
        for message in messages:
            pickle.dump(message, process.stdin, pickle.HIGHEST_PROTOCOL)
        process.stdin.flush()
        return pickle.load(process.stdout)

    def close(self) -> None:
        if process := self._process:
            self._process = None
            process.kill()
            # The pipes are closed by the thread that may still be using them.
            self._pipe_thread.submit(_reap, process)


def _reap(process: "subprocess.Popen[bytes]") -> None:
    with suppress(OSError), process:
        pass


def _reply(database: Database, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    try:
        return function(database, *arguments)
    except (Problem, *DATABASE_ERRORS) as error:
        return as_problem(error)
    except Exception:
        return RuntimeError(traceback.format_exc())


def serve_jobs() -> None:
    """The child's main loop. It ends when the parent closes the pipe or dies."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    jobs, replies = sys.stdin.buffer, sys.stdout.buffer
    with suppress(EOFError, BrokenPipeError):
        database = Database(pickle.load(jobs))
        while True:
            pickle.dump(_reply(database, *pickle.load(jobs)), replies, pickle.HIGHEST_PROTOCOL)
            replies.flush()
