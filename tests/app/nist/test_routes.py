import json

import pytest

from bellbeacon.format.nist.certificates import read_certificate
from tests.app.nist.rig import Rig, Time


@pytest.fixture(scope="module")
def rig(tmp_path_factory, new_database_url):
    """Pulses 1 to 3, a gap of ten minutes, and pulses 4 and 5."""
    folder, url = tmp_path_factory.mktemp("feed"), new_database_url()
    with Time(step=30) as clock, Rig(folder, clock, database_url=url) as rig:
        rig.emit(3)
        clock.ms += 600_000
        rig.emit(2)
        yield rig


def index_at(rig, path):
    answer = rig.http.get(f"/beacon/2.0/{path}")
    if answer.status_code == 404:
        assert answer.headers["cache-control"] == "no-store"
        return None
    return answer.json()["pulse"]["pulseIndex"]


@pytest.mark.parametrize(
    ("route", "pulse", "before_at_after"),
    [
        ("", 1, (1, 1, 2)),
        ("", 3, (3, 3, 4)),
        ("", 5, (5, 5, None)),
        ("next/", 1, (1, 2, 2)),
        ("next/", 3, (3, 4, 4)),
        ("next/", 5, (5, None, None)),
        ("previous/", 1, (None, None, 1)),
        ("previous/", 4, (3, 3, 4)),
        ("previous/", 5, (4, 4, 5)),
    ],
)
def test_time_routes_around_a_pulse(rig, route, pulse, before_at_after):
    time = rig.pulses()[pulse - 1].time_ms
    found = (index_at(rig, f"pulse/time/{route}{time + shift}") for shift in (-1, 0, 1))
    assert tuple(found) == before_at_after


def test_pulses_by_index(rig):
    expected = {
        "pulse/last": 5,
        "chain/last/pulse/last": 5,
        "chain/1/pulse/last": 5,
        "chain/last/pulse/2": 2,
        "chain/1/pulse/1": 1,
        "chain/1/pulse/0": None,
        "chain/1/pulse/6": None,
        "chain/2/pulse/1": None,
        "chain/2/pulses": None,
        f"pulse/time/{2**53 - 1}": None,
    }
    assert {path: index_at(rig, path) for path in expected} == expected
    page = rig.http.get("/beacon/2.0/chain/1/pulses?start=4").json()["pulses"]
    assert page == [json.loads(pulse.to_json())["pulse"] for pulse in rig.pulses()[3:]]


def test_only_answers_that_cannot_change_are_immutable(rig):
    time = rig.pulses()[-1].time_ms
    expected = {
        "chain/1/pulse/5": True,
        f"pulse/time/{time}": True,
        "pulse/last": False,
        "chain/1/pulses": False,
        f"pulse/time/previous/{time + 90_000}": False,
    }
    caching = {
        path: rig.http.get(f"/beacon/2.0/{path}").headers["cache-control"] for path in expected
    }
    assert {path: "immutable" in value for path, value in caching.items()} == expected


def test_a_certificate_is_served_by_its_hash_in_either_case(rig):
    wanted = rig.pulses()[0].certificate_id
    for name in (wanted, wanted.upper()):
        certificate = read_certificate(rig.http.get(f"/beacon/2.0/certificate/{name}").content)
        assert (certificate.id, certificate.key.key_size) == (wanted, 4096)
    for name in ("0" * 128, "%00", "é"):
        assert rig.http.get(f"/beacon/2.0/certificate/{name}").status_code == 404


@pytest.mark.parametrize(
    "path", ["pulse/time/-1", "pulse/time/noon", f"chain/1/pulse/{10**30}", "chain/one/pulse/1"]
)
def test_malformed_numbers_are_refused(rig, path):
    answer = rig.http.get(f"/beacon/2.0/{path}")
    assert (answer.status_code, answer.json()["code"]) == (422, "invalid_request")


@pytest.mark.parametrize("route", ["", "next/", "previous/"])
def test_a_time_in_seconds_is_refused(rig, route):
    seconds = rig.pulses()[2].time_ms // 1000
    answer = rig.http.get(f"/beacon/2.0/pulse/time/{route}{seconds}")
    assert answer.status_code == 422
    assert f"in milliseconds, as {seconds}000" in answer.json()["detail"]
    assert index_at(rig, "pulse/time/0") == 1


def test_a_pulse_from_a_clock_that_runs_ahead_waits_for_its_time(rig, monkeypatch):
    last = rig.pulses()[-1].time_ms
    monkeypatch.setattr(rig.clock, "ms", last - 1)
    paths = ("pulse/last", "chain/1/pulse/5", f"pulse/time/{last}", f"pulse/time/previous/{2**50}")
    assert [index_at(rig, path) for path in paths] == [4, None, None, 4]
    assert len(rig.http.get("/beacon/2.0/chain/1/pulses").json()["pulses"]) == 4
