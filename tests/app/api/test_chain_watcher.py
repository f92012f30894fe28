from fastapi.testclient import TestClient

from bellbeacon_app.api import chain_watcher
from bellbeacon_app.recovery import integrity
from bellbeacon_app.serve.app import build_application
from tests.support.damage import in_envelope, rewrite
from tests.support.service import wait_until
from tests.support.stepped import assert_problem, stepped_beacon


def test_the_chain_watcher_outlives_a_round_that_it_cannot_read(tmp_path, monkeypatch, caplog):
    with stepped_beacon(tmp_path) as beacon:
        request = beacon.submit()
        with monkeypatch.context() as patch:
            patch.setattr(chain_watcher, "round_texts", lambda *_: 1 / 0)
            beacon.step_until("ready")
            wait_until(lambda: "the end of the chain cannot be read" in caplog.text)
        latest = wait_until(lambda: beacon.http.get("/v1/rounds/latest").json().get("randomness"))
        assert latest == beacon.status(request)["randomness"]


def test_a_result_that_comes_while_the_tail_is_read_is_in_the_tail_too(tmp_path):
    """Otherwise `next` would take it for the one result that the tail has, and skip that."""
    with stepped_beacon(tmp_path) as beacon:
        for _ in range(2):
            beacon.serve()
        with beacon.database.read() as connection:
            tail = chain_watcher._extended(connection, chain_watcher.Tail(), head_index=3)
    assert tail.head_index == tail.latest_round.end_index == 6


def test_a_repair_reaches_the_pulses_in_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(chain_watcher, "IMMUTABLE_SECONDS", 0)
    with stepped_beacon(tmp_path) as beacon:
        beacon.serve()
        paths = "/v1/pulses/latest", "/v1/rounds/latest"
        whole = [beacon.http.get(path).text for path in paths]
        row = rewrite(beacon.database, 3, in_envelope('"randomness":"'))
        with TestClient(build_application(beacon.settings, beacon.database)) as http:
            assert http.get(paths[0]).text != whole[0]
            rewrite(beacon.database, 3, lambda _: row)
            assert [http.get(path).text for path in paths] == whole


def test_the_api_starts_on_a_pulse_that_it_cannot_read_and_names_it(tmp_path):
    with stepped_beacon(tmp_path) as beacon:
        bits = beacon.serve()["randomness"]
        row = rewrite(beacon.database, 3, lambda row: {"envelope": row["envelope"][:-1]})
        integrity.record_damage(beacon.database)
        with TestClient(build_application(beacon.settings, beacon.database)) as http:
            assert_problem(http.get("/healthz"), 503, "damaged", "pulse 3")
            rewrite(beacon.database, 3, lambda _: row)
            wait_until(lambda: http.get("/v1/rounds/latest").json().get("randomness") == bits)
