"""How much longer a standard request takes than its trials."""

import tempfile
import time
from contextlib import closing

from benchmarks.harness import Figure
from tests.support.postgres import Postgres
from tests.support.service import Service

TITLE = "Latency of a request"

RATE = 5_000_000
REQUESTS = 3
PAPER_SOURCE = {"source": f"sim:rate={RATE}", "method": "qef", "calibration_trials": None}


def timed_request(service: Service, **body: str) -> tuple[float, float]:
    """The seconds that the client waits, and those that the round's trials last."""
    start = time.monotonic()
    answer = service.request(**body)
    waited = time.monotonic() - start
    pulses = service.http.get(f"/v1/rounds/{answer['round']}").json()["pulses"]
    return waited, pulses["result"]["pulse"]["body"]["trials"] / RATE


def _figures(name: str, database_url: str | None) -> list[Figure]:
    with (
        tempfile.TemporaryDirectory() as folder,
        Service(folder, database_url=database_url, **PAPER_SOURCE) as service,
    ):
        service.request()
        timings = [timed_request(service) for _ in range(REQUESTS)]
    waited, trials = max(timings, key=lambda timing: timing[0] - timing[1])
    method = (
        f"the worst of {REQUESTS} warm requests for 512 bits at 2^-64 (purified), over HTTP; "
        f"the paper's distribution at {RATE:,} trials a second"
    )
    return [
        Figure(f"Time beyond the trials, {name}", waited - trials, "s", method, at_most=1),
        Figure(f"Wait over trial time, {name}", waited / trials, "times", f"{waited:.1f} s in all"),
    ]


def run() -> list[Figure]:
    with closing(Postgres()) as postgres:
        return _figures("SQLite", None) + _figures("PostgreSQL", postgres.new_database())
