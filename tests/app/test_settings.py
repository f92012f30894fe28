import json
import logging

import pytest

from bellbeacon_app.errors import SetupError
from bellbeacon_app.serve.logging import _Formatter
from bellbeacon_app.settings import Settings, load_settings


def test_a_flag_beats_a_variable_which_beats_the_file(tmp_path, monkeypatch):
    config = tmp_path / "beacon.toml"
    config.write_text(
        'port = 1\nperiod = 1\ncalibration-trials = 1000\nrecord_storage = "unlimited"'
    )
    monkeypatch.setenv("BELLBEACON_PORT", "2")
    monkeypatch.setenv("BELLBEACON_PERIOD", "2")
    settings = load_settings(config, {"port": "3"})
    assert (settings.port, settings.period, settings.calibration_trials) == (3, 2, 1000)
    assert (settings.record_storage, Settings().record_storage) == (None, 2**30)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_file_as_editors_save_it(tmp_path, encoding):
    (config := tmp_path / "beacon.toml").write_bytes('name = "Zoë"\r\n'.encode(encoding))
    assert load_settings(config, {}).name == "Zoë"


@pytest.mark.parametrize(
    ("text", "mentions"),
    [
        ("prot = 1", "sets prot, which is not a setting"),
        ("port = 70000", "port is not valid: it should be less"),
        ('public-url = "beacon"', "public-url is not valid: it must look"),
        ("period = nan", "period is not valid"),
        ('source-id = "../x"', "source-id is not valid: it should match"),
        ("port = ", "not valid TOML"),
        ('trusted-proxy = "::1"', "did you mean trusted-proxies"),
        ('trusted-proxies = "::1, nginx"', "'nginx' is not an address"),
        ('trusted-proxies = "10.0.0.0/33"', "'10.0.0.0/33' is not an address"),
        ('trusted-proxies = "*, ::1"', "is not an address"),
        ('drand-relays = "relay.example.org"', "drand-relays is not valid: it must list"),
        ('public-url = "https://example.org:https"', "public-url is not valid"),
        ('public-url = "https://example.org//other.example.org"', "must not hold //"),
        ('public-url = "https://example.org/a/%2e%2e/b"', "must not hold //"),
        ('public-url = "https://example.org/v1"', "must not end in /v1"),
        ('log-origin = "my log"', "log-origin is not valid: it must look"),
        ('log-origin = "a+b"', "no scheme, space or plus"),
        ('log-origin = "https://example.org/log"', "no scheme, space or plus"),
        ("witness-interval = 0", "witness-interval is not valid"),
        ("nist-chain = 0", "nist-chain is not valid"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, text, mentions):
    (config := tmp_path / "beacon.toml").write_text(text)
    with pytest.raises(SetupError, match=mentions):
        load_settings(config, {})


@pytest.mark.parametrize("name", Settings.model_fields)
def test_every_setting_refuses_what_it_cannot_mean(name):
    free_text = {"name", "operator", "log_origin"}
    # Only opening these can tell; test_operating.py starts the service with each.
    opened = {"host", "data_dir", "database_url", "key_file", "source", "pad_device"}
    opened |= {"drand", "witnesses", "overrule_witnesses", "watch_mirror"}
    switch = Settings.model_fields[name].annotation is bool
    for value in (
        2 if switch else True,
        {"a": 1},
        *([] if name in free_text | opened else ["what?"]),
    ):
        with pytest.raises(SetupError, match=f"setting {name.replace('_', '-')} is not valid"):
            load_settings(None, {name: value})


def test_a_misspelt_variable_stops_the_start(monkeypatch):
    monkeypatch.setenv("BELLBEACON_RECORDS_STORAGE", "unlimited")
    with pytest.raises(SetupError, match="did you mean BELLBEACON_RECORD_STORAGE"):
        load_settings(None, {})


def test_the_variables_of_clients_and_of_kubernetes_are_not_settings(tmp_path, monkeypatch):
    for service in ("", "API_", "DATABASE_", "WORKER_"):
        for name in ("PORT", "PORT_8000_TCP", "PORT_8000_TCP_ADDR", "SERVICE_HOST", "SERVICE_PORT"):
            monkeypatch.setenv(f"BELLBEACON_{service}{name}", "tcp://127.0.0.1:8000")
    monkeypatch.setenv("BELLBEACON_API_KEY", "1")
    (config := tmp_path / "beacon.toml").write_text("port = 9")
    settings = load_settings(None, {})
    assert (settings.port, load_settings(config, {}).port) == (8000, 9)
    assert Settings.model_validate_json(settings.model_dump_json(exclude_unset=True)) == settings


def test_an_invalid_setting_names_where_it_came_from(tmp_path, monkeypatch):
    (config := tmp_path / "beacon.toml").write_text("period = -1")
    with pytest.raises(SetupError, match=r"from the file .*beacon.toml"):
        load_settings(config, {})
    monkeypatch.setenv("BELLBEACON_PERIOD", "-1")
    with pytest.raises(SetupError, match="from the variable BELLBEACON_PERIOD"):
        load_settings(config, {})
    with pytest.raises(SetupError, match="from the option --period"):
        load_settings(config, {"period": "-1"})


def test_a_count_may_be_written_as_people_write_it():
    for text in ("6e7", "60_000_000", "60000000"):
        assert load_settings(None, {"calibration_trials": text}).calibration_trials == 60_000_000


def test_workers_for_one_lab_share_a_source_name_that_hides_its_address():
    here, there, other = (
        Settings(source=f"tcp://{address},key={key}").source_name
        for address, key in (("lab:1", "a"), ("lab:1", "b"), ("lab:2", "a"))
    )
    assert here == there != other
    assert ":" not in here


@pytest.mark.parametrize("as_json", [True, False])
def test_a_strangers_text_cannot_forge_a_log_line(as_json):
    text = "a\nb\x1b[2J"
    line = _Formatter(as_json).format(logging.makeLogRecord({"msg": text, "reason": text}))
    assert line.isprintable()
    assert line.count(json.dumps(text)[1:-1]) == 2
