"""The units and the alerts, as systemd's and Prometheus's own tools read them."""

import os
import re
import subprocess
import sys

import pytest
import yaml

from bellbeacon_app.health.codes import CODES
from tests.support.deployment import DEPLOY, example
from tests.support.programs import program

RULES = yaml.safe_load((DEPLOY / "alerts.yml").read_text())["groups"][0]["rules"]
MINUTES = 30
HEALTHY = {
    'up{job="bellbeacon"}': "1+0",
    "bellbeacon_pulses_total": "1+3",
    "bellbeacon_aborts_total": "7+0",
    'bellbeacon_source_healthy{source="lab"}': "1+0",
    'bellbeacon_source_certified{source="lab"}': "1+0",
    'bellbeacon_source_healthy{source="retired"}': "0+0",
    'bellbeacon_source_certified{source="retired"}': "0+0",
    "bellbeacon_last_result_timestamp_seconds": "0+60",
    "bellbeacon_nist_last_pulse_timestamp_seconds": "0+60",
    'bellbeacon_waiting_requests{lane="anonymous"}': "3+0",
    'bellbeacon_http_answers_total{status="500"}': "1+0",
    'bellbeacon_http_answers_total{status="200"}': "0+99",
    "bellbeacon_healthy": "1+0",
    'bellbeacon_obstacle{code="calibrating"}': "1+0",
    'bellbeacon_obstacle{code="offline"}': "0+0",
    "bellbeacon_log_witness_interval_seconds": "300+0",
    "bellbeacon_log_lag_seconds": "1+0",
    "bellbeacon_log_quorum_lag_seconds": "302+0",
    'bellbeacon_witness_conflict{witness="first"}': "0+0",
}
FAULTS = {
    "BeaconUnreachable": ('up{job="bellbeacon"}', "0+0"),
    "BeaconPartlyServing": ('bellbeacon_obstacle{code="offline"}', "1+0"),
    "BeaconHasNoSource": ('bellbeacon_source_healthy{source="lab"}', "0+0"),
    "BeaconResultsStopped": ("bellbeacon_last_result_timestamp_seconds", "0+0"),
    "BeaconNotCertified": ('bellbeacon_source_certified{source="lab"}', "0+0"),
    "BeaconRoundsAborting": ("bellbeacon_aborts_total", "7+1"),
    "BeaconQueueLong": ('bellbeacon_waiting_requests{lane="anonymous"}', "200+0"),
    "BeaconAnswersFailing": ('bellbeacon_http_answers_total{status="500"}', "1+1"),
    "BeaconLogBehind": ("bellbeacon_log_lag_seconds", "0+60"),
    "BeaconNotWitnessed": ("bellbeacon_log_quorum_lag_seconds", "0+60"),
    "BeaconWitnessDisagrees": ('bellbeacon_witness_conflict{witness="first"}', "1+0"),
    "BeaconFeedStopped": ("bellbeacon_nist_last_pulse_timestamp_seconds", "0+0"),
}


def output_of(name, *arguments):
    done = subprocess.run([program(name), *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_systemd_understands_every_line(tmp_path):
    units = [path.name for path in DEPLOY.glob("bellbeacon-*")]
    for unit in units:
        text = (DEPLOY / unit).read_text()
        (tmp_path / unit).write_text(text.replace("/opt/bellbeacon", sys.prefix))
    # It only warns of a line that it ignores, and may remark on the machine's other units too.
    said = output_of("systemd-analyze", "verify", "--man=no", *(tmp_path / each for each in units))
    assert len(units) == 5 and "bellbeacon" not in said


@pytest.mark.long
def test_the_backup_unit_keeps_seven_whole_dumps(tmp_path, postgres):
    def back_up(url):
        places = {
            "/etc/bellbeacon": DEPLOY,
            "/var/lib/bellbeacon-backups": tmp_path,
            "--dbname=bellbeacon": f"--dbname={url}",
        }
        command = re.search(r"(?m)^ExecStart=(.*)", example("bellbeacon-backup.service", places))
        path = {"PATH": f"{postgres.bin}{os.pathsep}{os.defpath}"}
        return subprocess.run(command[1].split(), env=path).returncode

    old = [tmp_path / f"beacon-2020-01-0{day}.dump" for day in range(1, 8)]
    for file in old:
        file.touch()
    assert back_up(postgres.url("absent")) != 0 and sorted(tmp_path.glob("*.dump")) == old
    assert back_up(postgres.new_database()) == 0
    *kept, new = sorted(tmp_path.iterdir())
    assert kept == old[1:] and new.read_bytes().startswith(b"PGDMP")


def scenario(series, firing):
    samples = [{"labels": f'{{alertname="{name}"}}', "value": 1} for name in firing]
    expression = 'count by (alertname) (ALERTS{alertstate="firing"})'
    return {
        "interval": "1m",
        "input_series": [
            {"series": name, "values": f"{v}x{MINUTES}"} for name, v in series.items()
        ],
        "promql_expr_test": [
            {"expr": expression, "eval_time": f"{MINUTES}m", "exp_samples": samples}
        ],
    }


def test_each_alert_fires_for_its_own_fault_alone(tmp_path):
    assert {rule["alert"] for rule in RULES} == {*FAULTS, "BeaconCannotServe"}
    lasting = [code for code, entry in CODES.items() if entry.severity != "transient"]
    failing = HEALTHY | {"bellbeacon_healthy": "0+0"}
    no_sources = {name: values for name, values in HEALTHY.items() if "source" not in name}
    tests = [
        scenario(HEALTHY, []),
        scenario({}, ["BeaconUnreachable"]),
        scenario(no_sources, ["BeaconHasNoSource"]),
        *(scenario(HEALTHY | dict([fault]), [alert]) for alert, fault in FAULTS.items()),
        *(
            scenario(
                failing | {f'bellbeacon_obstacle{{code="{code}"}}': "1+0"}, ["BeaconCannotServe"]
            )
            for code in lasting
        ),
    ]
    plan = tmp_path / "tests.yml"
    plan.write_text(yaml.safe_dump({"rule_files": [str(DEPLOY / "alerts.yml")], "tests": tests}))
    assert "SUCCESS" in output_of("promtool", "test", "rules", plan)
