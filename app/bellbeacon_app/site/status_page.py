"""How the beacon is doing, with plots of its sources and its rounds."""

from dataclasses import dataclass
from typing import Literal

from fastapi import APIRouter, Request, Response
from sqlalchemy import Connection

from bellbeacon.errors import VerificationError
from bellbeacon_app.api.http.problems import Problem
from bellbeacon_app.api.responses.log import log_health
from bellbeacon_app.api.routes.status import beacon_info
from bellbeacon_app.api.schemas.log import LogHealth
from bellbeacon_app.api.service import TheService
from bellbeacon_app.clock import DAY_MS, now_ms
from bellbeacon_app.health.status import HealthStatus, of_sources
from bellbeacon_app.site import plots, queries
from bellbeacon_app.site.plots import Plot
from bellbeacon_app.site.rendering import Context, page
from bellbeacon_app.store import requests, rounds, sources
from bellbeacon_app.store.sources import SourceStatus

router = APIRouter()

_SPANS_MS = {"hour": DAY_MS // 24, "day": DAY_MS, "week": 7 * DAY_MS}


@dataclass(frozen=True)
class _SourcePanel:
    status: SourceStatus
    stopped_ms: int | None
    """When its worker was last heard, if it has none."""
    violation: Plot | None
    rate: Plot | None


def _panel(connection: Connection, status: SourceStatus, since_ms: int) -> _SourcePanel:
    samples = sources.samples(connection, status.id, since_ms)
    chsh = [(s.time_ms, s.chsh, s.chsh_error or 0.0) for s in samples if s.chsh is not None]
    rates = [(s.time_ms, s.trial_rate) for s in samples if s.trial_rate is not None]
    offline = status.report.state == "offline"
    return _SourcePanel(
        status,
        queries.last_heard_ms(connection, status.id) if offline else None,
        plots.violation_plot(chsh, now_ms()) if chsh else None,
        plots.rate_plot(rates, now_ms()) if rates else None,
    )


def _state(health: HealthStatus, log: LogHealth | None) -> str:
    if failures := health.failures():
        return "damaged" if any(each.code == "damaged" for each in failures) else "stalled"
    if of_sources(health.statuses):
        return "calibrating"
    return "degraded" if health.obstacles or (log and log.problems) else "ok"


@router.get("/status")
async def status_page(
    http: Request, service: TheService, span: Literal["hour", "day", "week"] = "day"
) -> Response:
    def gather(connection: Connection) -> Context:
        health, log = HealthStatus.read(connection), log_health(connection)
        try:
            info = beacon_info(connection, service.settings)
        except (Problem, VerificationError):
            info = None
        since_ms = now_ms() - _SPANS_MS[span]
        results = queries.latencies(connection, since_ms)
        aborts = queries.abort_times(connection, since_ms)
        return {
            "state": _state(health, log),
            "obstacles": health.obstacles,
            "source_lifetime_ms": DAY_MS,
            "info": info,
            "log": log,
            "span": span,
            "spans": list(_SPANS_MS),
            "panels": [_panel(connection, each, since_ms) for each in health.statuses],
            "latency": plots.latency_plot(results, aborts, now_ms()) if results or aborts else None,
            "total": rounds.last_number(connection),
            "aborted": rounds.count_aborted(connection),
            "waiting": sum(requests.count_waiting(connection).values()),
            "latest": rounds.latest_result(connection),
        }

    return await page(http, "status.html", gather)
