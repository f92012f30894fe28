"""`bellbeacon serve` and the operator's commands, as real processes."""

import json
import socket
import stat

import psutil
import pytest

from bellbeacon import Client, audit_round
from bellbeacon_engine.calibration import calibrate
from bellbeacon_engine.planning import plan_round
from tests.support.service import Service, bearer, run_command, wait_until
from tests.support.stepped import assert_problem

pytestmark = pytest.mark.long


def test_the_default_beacon_serves_one_request_and_sixteen_for_little_more(tmp_path, postgres):
    defaults = dict.fromkeys(["source", "method", "calibration_trials"])
    database_url = postgres.new_database()
    with Service(tmp_path, role="api", database_url=database_url) as api:
        waiting = [api.request(wait=0) for _ in range(16)]
        with Service(tmp_path, role="engine", database_url=database_url, **defaults):
            answers = [api.collect(request) for request in waiting]
            single = api.request()
        assert {(answer["status"], answer["round"]) for answer in answers} == {("done", 1)}
        assert [answer["offset"] for answer in answers] == list(range(0, 8192, 512))
        assert (single["error"], len(single["randomness"]), single["round"]) == ("2^-64", 128, 2)
        plan = api.http.get("/v1/rounds/1").json()["pulses"]["plan"]["pulse"]["body"]
        assert audit_round(api.url, 1).verdict == "passed"

    # Each calibration window differs a little, so one request is planned on the batch's own.
    alone = plan_round(calibrate(plan["calibration_counts"], 0.001), 512, 2**-64)
    assert plan["max_trials"] <= 1.4 * alone.max_trials


@pytest.fixture(scope="module")
def service(tmp_path_factory, new_database_url):
    folder = tmp_path_factory.mktemp("serve")
    with Service(folder, database_url=new_database_url(), period=3600) as running:
        wait_until(lambda: running.http.get("/v1/rounds/latest").status_code == 200)
        yield running


def test_the_schedule_publishes_without_being_asked(service):
    first = service.http.get("/v1/rounds/1").json()
    assert (first["status"], first["bits"], first["certified"]) == ("done", 512, False)


def test_the_key_is_for_its_owner_alone(service):
    assert stat.S_IMODE(service.settings.key_path.stat().st_mode) == 0o600


def test_a_pinned_client_keeps_working_across_a_key_rotation(service):
    old_key = service.settings.key_path.read_bytes()
    with Client(service.url, chain=service.http.get("/v1/info").json()["chain"]) as client:
        before = client.request()
        rotated = json.loads(service.operate("rotate-key", "--json").stdout)
        after = client.request()
        assert client.round(before.round).randomness == before.randomness
    assert after.round > before.round
    assert service.http.get("/v1/info").json()["keys"][-1]["public_key"] == rotated["public_key"]
    assert old_key not in service.settings.key_path.read_bytes()


def test_api_keys_from_the_command_line(service):
    made = json.loads(service.operate("keys", "create", "Zoë", "--daily-bits=600", "--json").stdout)
    request = service.request(made["key"], visibility="private")
    assert request["status"] == "done"
    over_quota = service.http.post("/v1/requests", headers=bearer(made["key"]))
    assert_problem(over_quota, 429, "quota_exceeded")

    revoked = json.loads(service.operate("keys", "revoke", made["id"], "--json").stdout)
    assert revoked["id"] == made["id"] and revoked["revoked"] >= made["created"]
    assert_problem(
        service.http.post("/v1/requests", headers=bearer(made["key"])), 401, "unknown_key"
    )
    listed = service.operate("keys", "list").stdout
    assert f"{made['id']}  revoked  Zoë" in listed
    assert made["key"] not in listed


def test_the_worker_is_started_again_and_never_outlives_the_service(tmp_path):
    with Service(tmp_path) as service:
        (worker,) = psutil.Process(service.process.pid).children()
        worker.kill()
        assert service.request()["status"] == "done"
        (worker,) = psutil.Process(service.process.pid).children()
    wait_until(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE)


@pytest.mark.parametrize(("trusted_proxies", "second"), [(None, 429), ("127.0.0.0/8", 202)])
def test_a_forwarded_address_counts_only_from_a_named_proxy(tmp_path, trusted_proxies, second):
    with Service(tmp_path, role="api", anonymous_rate=1, trusted_proxies=trusted_proxies) as api:
        answers = [
            api.http.post("/v1/requests", headers={"X-Forwarded-For": address})
            for address in ("192.0.2.1", "192.0.2.2")
        ]
    assert [answer.status_code for answer in answers] == [202, second]


def test_the_classical_cheat_is_refused_by_name(tmp_path):
    service = Service(tmp_path, source="sim:local", calibration_trials=10**6).start(ready=False)
    try:
        service.wait_for_state("no_violation")
        assert_problem(service.http.post("/v1/requests"), 503, "no_violation", "no Bell violation")
    finally:
        assert service.stop() == 0


@pytest.mark.parametrize(
    ("option", "mentions"),
    [
        ("--source=simm", "unknown source"),
        ("--port={busy}", "cannot listen"),
        ("--database-url=mysql://x/y", "postgresql://"),
        ("--database-url=postgresql://u:secret@127.0.0.1:{closed}/x", "database cannot be used"),
    ],
)
def test_a_mistake_stops_the_service_with_one_clear_line(tmp_path, option, mentions):
    with socket.create_server(("127.0.0.1", 0)) as busy, socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        option = option.format(busy=busy.getsockname()[1], closed=closed.getsockname()[1])
        done = run_command("serve", f"--data-dir={tmp_path}", "--port=0", option)
    assert done.returncode == 1
    (line,) = done.stderr.splitlines()
    assert mentions in line
    assert "secret" not in line
