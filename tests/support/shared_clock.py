"""The real command in a process of its own, on a clock that it shares with a mock operator.

A wait for drand then takes no time, and no verdict depends on how busy the machine is.
"""

import subprocess
import sys
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler
from pathlib import Path

import httpx

from tests.support.web import running

START = datetime(2026, 1, 31, 13, tzinfo=UTC)


class SharedClock:
    def __init__(self, file):
        self.file = Path(file)

    def monotonic(self):
        return float(self.file.read_text()) if self.file.exists() else 0.0

    def now(self):
        return START + timedelta(seconds=self.monotonic())

    def sleep(self, seconds):
        self.file.write_text(repr(self.monotonic() + seconds))

    def run(self, *arguments, slow=0):
        """The command's own calendar is `slow` seconds behind."""
        command = [sys.executable, "-m", __name__, self.file, slow, *arguments]
        root = Path(__file__).parents[2]
        return subprocess.run(list(map(str, command)), capture_output=True, text=True, cwd=root)


@contextmanager
def on_loopback(beacon):
    """The URL of a mock beacon. Its drand relay is at URL/relay."""

    class Handler(BaseHTTPRequestHandler):
        def log_message(self, *_):
            pass

        def do_GET(self):
            host = "relay.test" if self.path.startswith("/relay/") else "beacon.test"
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            options = {"headers": self.headers.items(), "content": body}
            answer = beacon.handle(
                httpx.Request(self.command, f"http://{host}{self.path}", **options)
            )
            self.send_response(answer.status_code)
            for name, value in answer.headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(answer.content)

        do_POST = do_DELETE = do_GET

    with running(Handler) as url:
        yield url


if __name__ == "__main__":
    from bellbeacon.cli.main import main
    from bellbeacon.client import clients, io_steps

    clients.time = io_steps.time = clock = SharedClock(sys.argv.pop(1))
    behind = timedelta(seconds=float(sys.argv.pop(1)))
    io_steps.now = lambda: clock.now() - behind
    main()
