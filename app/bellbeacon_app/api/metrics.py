"""Prometheus metrics. All but the HTTP counters come from the database, so any process has them."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import get_args

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from sqlalchemy import Connection

from bellbeacon_app.api.responses.log import log_health
from bellbeacon_app.clock import now_ms
from bellbeacon_app.health.codes import CODES
from bellbeacon_app.health.status import HealthStatus, of_source
from bellbeacon_app.queueing.refills import sustained_bits_per_minute
from bellbeacon_app.store import damage, pulses, records, requests, rounds, totals
from bellbeacon_app.store import feed as nist_store
from bellbeacon_app.store.sources import SourceState


@dataclass
class Traffic:
    """This process's responses by route and status. Plain counters keep the busiest route quick."""

    responses: Counter[tuple[str, int]] = field(default_factory=Counter)


def _gauge(name: str, description: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"bellbeacon_{name}", description, labels=labels)


def _chain_metrics(connection: Connection) -> Iterator[Metric]:
    head, latest = pulses.head(connection), rounds.latest_result(connection)
    counters = {
        "pulses": ("Pulses on the chain.", head.index + 1 if head else 0),
        "rounds": ("Rounds planned.", rounds.last_number(connection)),
        "aborts": ("Rounds aborted.", rounds.count_aborted(connection)),
    }
    for name, (description, count) in counters.items():
        yield CounterMetricFamily(f"bellbeacon_{name}", description, count)
    gauges: dict[str, tuple[str, float]] = {
        "open_rounds": ("Rounds that have not ended.", len(rounds.unfinished(connection))),
        "record_bytes": ("Stored trial records and pads.", records.stored_bytes(connection)),
    }
    backup_ms = totals.get(connection, "backup_ms")
    gauges["last_backup_timestamp_seconds"] = ("The last good backup, or 0.", backup_ms / 1000)
    unmirrored = pulses.at_index(connection, totals.get(connection, "mirrored_pulses"))
    gauges["mirror_lag_seconds"] = (
        "The age of the oldest pulse that the watched mirror lacks.",
        (now_ms() - unmirrored.time_ms) / 1000 if unmirrored else 0,
    )
    if latest and latest.ended_ms:
        latency = (latest.ended_ms - latest.planned_ms) / 1000
        gauges["last_result_timestamp_seconds"] = (
            "The last public result.",
            latest.ended_ms / 1000,
        )
        gauges["last_round_seconds"] = ("That round's time from plan to result.", latency)
    if checked_ms := damage.finished_ms(connection):
        gauges["storage_checked_timestamp_seconds"] = (
            "When the check of stored pulses and records last reached the end.",
            checked_ms / 1000,
        )
    if feed_pulse := nist_store.head(connection):
        seconds = feed_pulse.time_ms / 1000
        gauges["nist_last_pulse_timestamp_seconds"] = ("The feed's last pulse.", seconds)
    for name, (description, value) in gauges.items():
        yield GaugeMetricFamily(f"bellbeacon_{name}", description, value)
    waiting = _gauge("waiting_requests", "Requests in the queue.", "lane")
    for lane, count in requests.count_waiting(connection).items():
        waiting.add_metric([lane], count)
    yield waiting
    damaged = _gauge("damaged", "Stored things that failed their check.", "kind")
    kinds = Counter("record" if each.round else "pulse" for each in damage.known(connection))
    for kind in ("pulse", "record"):
        damaged.add_metric([kind], kinds[kind])
    yield damaged


def _health_metrics(health: HealthStatus) -> Iterator[Metric]:
    yield GaugeMetricFamily("bellbeacon_healthy", "1 if /healthz passes.", not health.failures())
    obstacles = _gauge("obstacle", "1 while this holds up requests or fails /healthz.", "code")
    present = {obstacle.code for obstacle in health.obstacles}
    for code in CODES:
        obstacles.add_metric([code], code in present)
    yield obstacles


def _source_metrics(health: HealthStatus) -> Iterator[Metric]:
    states = _gauge("source_state", "1 for the state that the source is in.", "source", "state")
    descriptions = {
        "healthy": "1 if a round can start.",
        "certified": "1 if the source is hardware.",
        "chsh": "The CHSH value of the calibration window.",
        "signalling_p": "The p-value of the window's test for signalling.",
        "trials_per_second": "The rate of public trials.",
        "disk_free_ratio": "The free share of the disk that holds its worker's data folder.",
        "calibration_age_seconds": "The age of the window's newest trial.",
        "reserve_bits": "Private bits that the source's worker has in stock.",
        "reserve_bits_per_minute": "The most that refills of its reserve can sustain.",
    }
    gauges = [_gauge(f"source_{name}", text, "source") for name, text in descriptions.items()]
    for status in health.statuses:
        report = status.report
        for state in get_args(SourceState):
            states.add_metric([status.id, state], state == report.state)
        age = (now_ms() - report.calibrated_ms) / 1000 if report.calibrated_ms else None
        values = (
            not of_source(status),
            status.certified,
            report.chsh,
            report.signalling_p,
            report.trial_rate,
            None if report.state == "offline" else report.disk_free,
            age,
            report.reserve.stock if report.reserve else None,
            sustained_bits_per_minute(report),
        )
        for gauge, value in zip(gauges, values, strict=True):
            if value is not None:
                gauge.add_metric([status.id], value)
    yield from (states, *gauges)


def _log_metrics(connection: Connection) -> Iterator[Metric]:
    if (health := log_health(connection)) is None:
        return
    of_log = {
        "size": "Pulses under the newest checkpoint.",
        "lag_seconds": "The age of the oldest pulse that no checkpoint covers.",
        "witness_interval_seconds": "The least time between two requests to one witness.",
        "quorum_size": "Pulses under the newest checkpoint that met the quorum.",
        "quorum_lag_seconds": "The age of the oldest pulse that no quorum has cosigned.",
    }
    for name, description in of_log.items():
        yield GaugeMetricFamily(f"bellbeacon_log_{name}", description, getattr(health, name))
    of_witness = {
        "size": (GaugeMetricFamily, "Pulses that the witness has cosigned."),
        "lag_seconds": (GaugeMetricFamily, "The age of the oldest pulse that it has not cosigned."),
        "conflict": (GaugeMetricFamily, "1 if it claims to have seen another history."),
        "failures": (CounterMetricFamily, "Requests for a cosignature that failed."),
    }
    for name, (kind, description) in of_witness.items():
        family = kind(f"bellbeacon_witness_{name}", description, labels=["witness"])
        for witness in health.witnesses:
            family.add_metric([witness.name], getattr(witness, name))
        yield family


class _Snapshot(Collector):
    def __init__(self, connection: Connection, traffic: Traffic) -> None:
        self._connection = connection
        self._traffic = traffic

    def collect(self) -> Iterator[Metric]:
        yield from _chain_metrics(self._connection)
        health = HealthStatus.read(self._connection)
        yield from _health_metrics(health)
        yield from _source_metrics(health)
        yield from _log_metrics(self._connection)
        responses = CounterMetricFamily(
            "bellbeacon_http_answers", "This process's responses.", labels=["route", "status"]
        )
        for (route, status), count in list(self._traffic.responses.items()):
            responses.add_metric([route, str(status)], count)
        yield responses


def exposition(connection: Connection, traffic: Traffic) -> bytes:
    return generate_latest(_Snapshot(connection, traffic))
