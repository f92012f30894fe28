"""How the beacon is doing, with plots of its sources and its rounds."""

from dataclasses import dataclass
from typing import Literal

from fastapi import APIRouter, Request, Response
from sqlalchemy import Connection

from bellbeacon_app.api.http.problems import Problem
from bellbeacon_app.api.responses.log import log_health
from bellbeacon_app.api.routes.status import beacon_health, beacon_info
from bellbeacon_app.api.service import TheService
from bellbeacon_app.clock import DAY_MS, now_ms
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
    violation: Plot | None
    rate: Plot | None


def _panel(connection: Connection, status: SourceStatus, since_ms: int) -> _SourcePanel:
    samples = sources.samples(connection, status.id, since_ms)
    chsh = [(s.time_ms, s.chsh, s.chsh_error or 0.0) for s in samples if s.chsh is not None]
    rates = [(s.time_ms, s.trial_rate) for s in samples if s.trial_rate is not None]
    return _SourcePanel(
        status,
        plots.violation_plot(chsh, now_ms()) if chsh else None,
        plots.rate_plot(rates, now_ms()) if rates else None,
    )


@router.get("/status")
async def status_page(
    http: Request, service: TheService, span: Literal["hour", "day", "week"] = "day"
) -> Response:
    def gather(connection: Connection) -> Context:
        try:
            answer = beacon_health(connection)
            health, cause = str(answer.status), "; ".join(each.detail for each in answer.obstacles)
        except Problem as problem:
            health, cause = "damaged" if problem.code == "damaged" else "stalled", problem.detail
        try:
            info = beacon_info(connection, service.settings)
        except Problem:
            info = None
        since_ms = now_ms() - _SPANS_MS[span]
        results = queries.latencies(connection, since_ms)
        aborts = queries.abort_times(connection, since_ms)
        return {
            "health": health,
            "cause": cause,
            "info": info,
            "log": log_health(connection),
            "span": span,
            "spans": list(_SPANS_MS),
            "panels": [_panel(connection, each, since_ms) for each in sources.statuses(connection)],
            "latency": plots.latency_plot(results, aborts, now_ms()) if results or aborts else None,
            "total": rounds.last_number(connection),
            "aborted": rounds.count_aborted(connection),
            "waiting": sum(requests.count_waiting(connection).values()),
            "latest": rounds.latest_result(connection),
        }

    return await page(http, "status.html", gather)
