"""The wait for a 256-bit key from the reserve, on PostgreSQL, while rounds run back to back.

Each key is timed in turns with a call of a bare handler, so both see the same load.
"""

import json
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path

import httpx

from bellbeacon import Client
from benchmarks import readers
from benchmarks.harness import Figure
from tests.support.postgres import Postgres
from tests.support.programs import program
from tests.support.service import COMMAND, DEADLINE, Service, bearer, clean_environment, wait_until

TITLE = "Keys from the reserve"

KEYS = 600
_WARM_UP = 20
_COMMAND_RUNS = 20
_CLIENTS = 8
_STREAMED_BYTES = 16_384
_SECRET = {"visibility": "private", "fresh": False, "bits": 256}
_PAPER_SOURCE = dict.fromkeys(["source", "method", "calibration_trials"])

Pairs = Sequence[Sequence[float]]
"""For each turn, the seconds of a key and those of the bare handler."""


@contextmanager
def _bare_handler(database_url: str) -> Iterator[str]:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        descriptor = listener.fileno()
        command = [sys.executable, "-m", "benchmarks.bare_commit", database_url, str(descriptor)]
        with subprocess.Popen(command, pass_fds=[descriptor]) as process:
            try:
                yield f"http://127.0.0.1:{listener.getsockname()[1]}"
            finally:
                process.kill()


def _seconds(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def _in_turns(key: Callable[[], object], bare: Callable[[], object], count: int) -> Pairs:
    return [(_seconds(key), _seconds(bare)) for _ in range(_WARM_UP + count)][_WARM_UP:]


def _figures(name: str, pairs: Pairs) -> list[Figure]:
    keys, bare = zip(*pairs, strict=True)
    median, bare_median = (1000 * statistics.median(each) for each in (keys, bare))
    p99, bare_p99 = readers.p99_ms(keys), readers.p99_ms(bare)
    method = f"{len(pairs)} keys, one after another"
    return [
        Figure(f"Median wait, {name}", median, "ms", method),
        Figure(f"p99 wait, {name}", p99, "ms", method),
        Figure(f"Keys a second, {name}", len(keys) / sum(keys), "/s", "one client"),
        Figure(
            f"Median over a bare commit, {name}",
            median / bare_median,
            "times",
            f"a FastAPI handler that commits one row takes {bare_median:.2f} ms",
            at_most=6,
        ),
        Figure(
            f"p99 over a bare commit, {name}",
            p99 / bare_p99,
            "times",
            f"that handler's p99 is {bare_p99:.2f} ms",
            at_most=20,
        ),
    ]


def _command_figures(url: str, environment: dict[str, str], runs: int) -> list[Figure]:
    def fetch(count: int) -> None:
        command = [*COMMAND, "bytes", url, "--count", str(count)]
        done = subprocess.run(command, env=environment, capture_output=True, check=True)
        assert len(done.stdout) == count

    waits = [_seconds(lambda: fetch(32)) for _ in range(runs)]
    method = f"{runs} runs of `bytes --count 32`, each with Python's start"
    streamed = _STREAMED_BYTES / 32 / _seconds(lambda: fetch(_STREAMED_BYTES))
    return [
        Figure("Median wait, command", 1000 * statistics.median(waits), "ms", method),
        Figure("Longest wait, command", 1000 * max(waits), "ms", method),
        Figure("Keys a second, command", streamed, "/s", f"one run for {_STREAMED_BYTES:,} bytes"),
    ]


def _measure(service: Service, api_key: str, bare_url: str, count: int) -> Iterator[Figure]:
    environment = clean_environment(BELLBEACON_API_KEY=api_key, XDG_STATE_HOME=str(service.folder))
    with httpx.Client(trust_env=False, timeout=DEADLINE) as http:

        def over_http(_: object = None) -> None:
            url = f"{service.url}/v1/requests?wait=60"
            document = http.post(url, json=_SECRET, headers=bearer(api_key)).json()
            assert document["randomness"] and not document["fresh"]

        def bare() -> None:
            assert http.post(f"{bare_url}/v1/requests", json=_SECRET).json()["id"]

        yield from _figures("HTTP", _in_turns(over_http, bare, count))
        with Client(service.url, api_key=api_key) as client:
            yield from _figures("Python", _in_turns(client.secret, bare, count))
        script = [program("node"), Path(__file__).with_suffix(".js"), service.url, bare_url]
        printed = subprocess.check_output([*script, str(count)], env=environment)
        yield from _figures("JavaScript", json.loads(printed))
        yield from _command_figures(service.url, environment, min(count, _COMMAND_RUNS))
        with ThreadPoolExecutor(_CLIENTS) as clients:
            together = _seconds(lambda: list(clients.map(over_http, range(count))))
        yield Figure(f"Keys a second, {_CLIENTS} HTTP clients", count / together, "/s", "threads")


def run(count: int = KEYS) -> list[Figure]:
    needed_bits = 256 * (4 * (count + _WARM_UP) + _COMMAND_RUNS) + 8 * _STREAMED_BYTES
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Postgres()) as postgres,
        _bare_handler(postgres.new_database()) as bare_url,
        Service(
            folder,
            database_url=postgres.new_database(),
            reserve_bits=needed_bits + 65_536,
            **_PAPER_SOURCE,
        ) as service,
    ):
        api_key = service.create_key()
        wait_until(
            lambda: service.http.get("/v1/info").json()["reserve"]["stock_bits"] >= needed_bits,
            "a full reserve",
            seconds=600,
        )
        with readers.back_to_back_rounds(service) as rounds:
            figures = list(_measure(service, api_key, bare_url, count))
    method = "standard rounds of the paper's distribution, at the simulator's full speed"
    return [*figures, Figure("Rounds meanwhile", len(rounds), "rounds", method)]
