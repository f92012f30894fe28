"""A PostgreSQL primary dies while rounds run, and its synchronous standby takes over."""

import json
import threading
from contextlib import ExitStack, closing, contextmanager

import httpx
import pytest

from bellbeacon import verify_chain
from bellbeacon.format.pulse import parse_pulse
from tests.support.checker import Checker
from tests.support.postgres import Postgres
from tests.support.service import Service, wait_until

pytestmark = pytest.mark.long


@contextmanager
def watching(url):
    """Every pulse that the API serves, as (index, hash), taken as soon as it is there."""
    served, over = [], threading.Event()

    def watch():
        with httpx.Client(base_url=url, trust_env=False, timeout=60) as http:
            while not over.wait(0.02):
                # From the start each time, so that a pulse that changed would show twice.
                for envelope in http.get("/v1/pulses?limit=1000").json().get("pulses", []):
                    if (text := json.dumps(envelope)) not in seen:
                        seen.add(text)
                        pulse = parse_pulse(envelope)
                        served.append((pulse.index, pulse.hash))

    seen, thread = set(), threading.Thread(target=watch)
    thread.start()
    try:
        yield served
        assert thread.is_alive()
    finally:
        over.set()
        thread.join()


def replicated(stack):
    primary = stack.enter_context(closing(Postgres()))
    standby = stack.enter_context(closing(Postgres(standby_of=primary)))
    primary.ask("ALTER SYSTEM SET synchronous_standby_names = '*'")
    # With this, only the service's own setting makes its commits wait for the standby.
    primary.ask("ALTER SYSTEM SET synchronous_commit = local")
    primary.ask("SELECT pg_reload_conf()")
    state = "SELECT sync_state FROM pg_stat_replication"
    wait_until(lambda: primary.ask(state) == [("sync",)], "a synchronous standby")
    return primary, standby


@pytest.mark.parametrize("standby_is", ["cut off", "in step"])
def test_no_fork_and_no_served_pulse_lost(tmp_path, standby_is):
    with ExitStack() as stack:
        primary, standby = replicated(stack)
        # The standby comes first, and must be passed over while it cannot write.
        url = f"postgresql://beacon@127.0.0.1:{standby.port},127.0.0.1:{primary.port}/postgres"
        service = stack.enter_context(Service(tmp_path, database_url=url, period=0.1))
        checker = Checker()
        with watching(service.url) as served:
            wait_until(lambda: len(served) > 9, "rounds on the primary")
            before = verify_chain(service.url, state=tmp_path / "auditor")
            accepted = [service.request(wait=0, bits=8 * n) for n in range(1, 4)]
            checker.accepted.update(request["id"] for request in accepted)
            if standby_is == "cut off":
                standby.stop()
                waiting = "SELECT 1 FROM pg_stat_activity WHERE wait_event = 'SyncRep'"
                # A service that did not wait would serve these pulses, and then lose them.
                too_many = len(served) + 9
                wait_until(lambda: primary.ask(waiting) or len(served) > too_many, "a commit")
            primary.stop("immediate")
            if standby_is == "cut off":
                standby.start()
            assert service.http.get("/readyz").status_code == 503
            count = len(served)
            standby.run("pg_ctl", "-D", standby.data, "-w", "promote")
            wait_until(lambda: len(served) > count + 9, "rounds on the standby")
            assert {service.collect(each)["status"] for each in accepted} <= {"done", "failed"}
            assert service.request()["status"] == "done"
        after = verify_chain(service.url, chain=before.chain, state=tmp_path / "auditor")
        assert after.finished > before.finished
        assert "the worker crashed" not in service.log()
        assert service.stop() == 0
        with service.database() as database:
            checker.check(database, settled=False)
    assert served == [(index, checker.pulses[index].hash) for index in range(len(served))]
