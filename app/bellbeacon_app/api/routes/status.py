"""The routes for information, health checks and metrics."""

from importlib.metadata import version

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST
from pydantic import BaseModel, Field
from sqlalchemy import Connection

from bellbeacon.format.bodies import MAX_BITS, MAX_LIST_ENTRIES, Genesis, Rotate
from bellbeacon.format.draws.entry_lists import MAX_LIST_BYTES
from bellbeacon.format.requests.error_bound import MAX_ERROR, MIN_ERROR, format_error
from bellbeacon_app.api.http import limits
from bellbeacon_app.api.http.cache_headers import NEVER, json_response
from bellbeacon_app.api.http.client_limits import streams_per_client
from bellbeacon_app.api.http.problems import Problem
from bellbeacon_app.api.metrics import exposition
from bellbeacon_app.api.responses.estimates import has_drand, refusal
from bellbeacon_app.api.responses.log import log_health, log_info
from bellbeacon_app.api.responses.reserve import reserve_info
from bellbeacon_app.api.schemas.documents import (
    Head,
    Health,
    Info,
    Limits,
    ObstacleResponse,
    PublishedKey,
    SourceResponse,
)
from bellbeacon_app.api.service import TheService
from bellbeacon_app.clock import as_text
from bellbeacon_app.health.status import HealthStatus, of_source, of_sources
from bellbeacon_app.settings import Settings
from bellbeacon_app.store import pulses, retention, sources
from bellbeacon_app.store.sources import SourceStatus

router = APIRouter(tags=["status"])

VERSION = version("bellbeacon")


class StoredRecords(BaseModel):
    first_round: int = Field(
        description="Finished rounds before this one have been pruned, except draws and anchors."
    )


def source_response(status: SourceStatus) -> SourceResponse:
    report, obstacles = status.report, of_source(status)
    return SourceResponse(
        id=status.id,
        certified=status.certified,
        healthy=not obstacles,
        reason="; ".join(each.reason for each in obstacles) or None,
        calibrated=as_text(report.calibrated_ms) if report.calibrated_ms else None,
        max_trials=report.trial_limit,
        **report.model_dump(include={"kind", "state", "chsh", "chsh_error", "trial_rate"}),
    )


def _limits(settings: Settings) -> Limits:
    return Limits(
        max_bits=MAX_BITS,
        min_error=format_error(MIN_ERROR),
        max_error=format_error(MAX_ERROR),
        anonymous_bits=settings.anonymous_bits,
        anonymous_requests_per_minute=settings.anonymous_rate,
        unfinished_requests_per_client=limits.MAX_UNFINISHED_PER_CLIENT,
        queue_length=settings.queue_length,
        body_bytes=limits.MAX_BODY_BYTES,
        list_body_bytes=limits.MAX_LIST_BODY_BYTES,
        list_bytes=MAX_LIST_BYTES,
        list_entries=MAX_LIST_ENTRIES,
        wait_seconds=limits.MAX_WAIT_SECONDS,
        open_streams=settings.max_streams,
        open_streams_per_client=streams_per_client(settings.max_streams),
        header_bytes=limits.MAX_HEADER_BYTES,
        private_lifetime_seconds=settings.private_lifetime,
        record_storage_bytes=settings.record_storage,
    )


def beacon_info(connection: Connection, settings: Settings) -> Info:
    key_pulses = [stored.parsed() for stored in pulses.key_pulses(connection)]
    head = pulses.head(connection)
    if head is None or not key_pulses:
        raise Problem(503, "no_chain", "no worker has made the genesis yet", retry_after=2)
    statuses = sources.statuses(connection)
    return Info(
        chain=key_pulses[0].hash,
        name=key_pulses[0].body_as(Genesis).name,
        version=VERSION,
        head=Head(index=head.index, hash=head.hash, time=as_text(head.time_ms)),
        keys=[
            PublishedKey(index=pulse.index, public_key=pulse.body.public_key)
            for pulse in key_pulses
            if isinstance(pulse.body, Genesis | Rotate)
        ],
        sources=[source_response(status) for status in statuses],
        limits=_limits(settings),
        reserve=reserve_info([status.report for status in statuses]),
        anchors=has_drand(statuses, settings),
        sealing=["x-wing", "x25519"],
        log=log_info(connection),
    )


def beacon_health(connection: Connection) -> Health:
    """Raises a Problem that names the cause if the beacon is stalled or damaged."""
    health_status = HealthStatus.read(connection)
    if failures := health_status.failures():
        raise refusal(failures, retry_after=5)
    log = log_health(connection)
    all_well = not health_status.obstacles and not (log and log.problems)
    return Health(
        status="calibrating"
        if of_sources(health_status.statuses)
        else "ok"
        if all_well
        else "degraded",
        sources=[source_response(status) for status in health_status.statuses],
        log=log,
        obstacles=[
            ObstacleResponse(code=each.code, detail=each.detail, source=each.source)
            for each in health_status.obstacles
        ],
    )


@router.get("/v1/info", response_model=Info)
async def get_info(http: Request, service: TheService) -> Response:
    """The chain's id, its keys and head, the sources and the limits."""
    info = await service.read(beacon_info, service.settings)
    await service.catch_up(info.head.index)
    return json_response(http, info.model_dump_json(), final=False)


@router.get("/v1/records", response_model=StoredRecords)
async def get_stored_records(http: Request, service: TheService) -> Response:
    """Which rounds still have their trials and pad, so that a mirror need not ask for each."""
    stored = StoredRecords(first_round=await service.read(retention.first_stored_round))
    return json_response(http, stored.model_dump_json(), final=False)


@router.get("/healthz", response_model=Health)
async def get_health(http: Request, service: TheService) -> Response:
    """Responds with 503 and the cause if the beacon cannot make bits or its data is damaged."""
    health = await service.read(beacon_health)
    return json_response(http, health.model_dump_json(), final=False)


@router.get("/readyz", status_code=204)
async def get_readiness(service: TheService) -> Response:
    """The status is 204 while this process can read the database. Use it for load balancers."""
    await service.read(pulses.head)
    return Response(status_code=204, headers={"cache-control": NEVER})


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
async def get_metrics(http: Request, service: TheService) -> Response:
    """Prometheus metrics."""
    text = await service.read(exposition, http.app.state.traffic)
    return Response(text, headers={"cache-control": NEVER}, media_type=CONTENT_TYPE_LATEST)
