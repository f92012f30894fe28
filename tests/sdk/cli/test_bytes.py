"""`bytes` with a reserve: its source, the endless stream, and what it says while it waits."""

import subprocess

import pytest

from bellbeacon.cli import bytes_command, progress
from bellbeacon.client import clients
from tests.support.auditing import run
from tests.support.forked import ForkedService
from tests.support.mock_beacon import URL, problem
from tests.support.service import COMMAND, DEADLINE, clean_environment


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with ForkedService(tmp_path_factory.mktemp("service"), reserve_bits=16_384) as running:
        running.key = running.create_key()
        yield running


def plan_errors(service):
    return {each["error"] for each in service.http.get("/v1/rounds").json()["rounds"]}


def test_an_api_key_draws_on_the_reserve_unless_fresh_bytes_are_wanted(service, monkeypatch):
    monkeypatch.setenv("BELLBEACON_API_KEY", service.key)
    done = run("bytes", service.url, "--count", 1100)
    assert len(done.stdout_bytes) == 1100 and "1,100 of 1,100 bytes" in done.stderr
    assert plan_errors(service) == {"2^-65"}
    assert len(run("bytes", service.url, "--count", 40, "--fresh").stdout_bytes) == 40
    assert plan_errors(service) == {"2^-65", "2^-64"}


def test_without_a_count_it_runs_until_its_reader_leaves(service):
    environment = clean_environment(BELLBEACON_API_KEY=service.key)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*COMMAND, "bytes", service.url], env=environment, **pipes) as command:
        data = command.stdout.read(4096)
        command.stdout.close()
        assert command.wait(DEADLINE) == 0 and b"Error" not in command.stderr.read()
    assert len({data[at : at + 16] for at in range(0, 4096, 16)}) == 256


@pytest.fixture
def mocked(beacon, monkeypatch):
    """The command talks to a mock beacon with a reserve, and sleeps in no time."""
    beacon.add_refill()
    http = beacon.client()._pool
    monkeypatch.setattr(clients, "new_client", lambda kind: http)
    monkeypatch.setattr(bytes_command, "time", clients.time)
    monkeypatch.setenv("BELLBEACON_API_KEY", "key")
    return beacon


def test_it_says_when_it_waits_for_a_limit(mocked, sleeps):
    refusals = [problem(429, "quota_exceeded", 600), problem(429, "rate_limited", 20)]
    mocked.edit("/v1/requests", lambda answer: refusals.pop() if refusals else answer)
    done = run("bytes", URL, "--count", 8)
    assert len(done.stdout_bytes) == 8 and sleeps[-1] == 600
    assert "Trying again in 20" in done.stderr and "Waiting 600 s for a limit" in done.stderr


def test_with_a_count_it_does_not_wait_hours_for_a_quota(mocked):
    mocked.edit("/v1/requests", lambda _: problem(429, "quota_exceeded", 80_000))
    done = run("bytes", URL, "--count", 8)
    assert done.exit_code == 1 and "quota_exceeded" in done.stderr


def test_a_log_shows_the_reason_and_the_estimate(mocked, monkeypatch):
    monkeypatch.setattr(progress, "_FIRST_LINE_SECONDS", 0)
    news = [{"status": "queued", "reason": "no stock", "estimated_seconds": 700}] * 2
    mocked.edit("/v1/requests", lambda got: {"id": got["id"], **news.pop()} if news else got)
    said = run("bytes", URL, "--count", 8).stderr
    assert "no stock" in said and "about 700 s left" in said


def test_an_interrupt_cancels_the_private_request_that_waits(mocked, monkeypatch):
    def queued_until_deleted(asked, answer):
        status = "cancelled" if asked.method == "DELETE" else "queued"
        return {"id": answer["id"], "status": status} if "requests" in asked.url.path else answer

    def interrupt(seconds):
        raise KeyboardInterrupt

    mocked.tamper = queued_until_deleted
    monkeypatch.setattr(clients.time, "sleep", interrupt)
    assert "is cancelled" in run("bytes", URL, "--count", 8).stderr
    assert mocked.seen[-1].method == "DELETE"
