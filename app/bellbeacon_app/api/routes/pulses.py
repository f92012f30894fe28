"""The chain itself: pages of pulses, single pulses, and the live stream."""

from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from itertools import accumulate
from typing import Annotated

from fastapi import APIRouter, Header, Query, Request, Response
from sse_starlette import EventSourceResponse

from bellbeacon.format.bodies import MAX_INTEGER
from bellbeacon.format.pulse import Envelope
from bellbeacon_app.api.cache import is_hot
from bellbeacon_app.api.chain_watcher import CHAIN
from bellbeacon_app.api.http.cache_headers import IMMUTABLE, REVALIDATE, Document, json_response
from bellbeacon_app.api.http.limits import MAX_PAGE_BYTES, MAX_PULSES_PER_PAGE
from bellbeacon_app.api.http.problems import Problem, not_yet
from bellbeacon_app.api.schemas.documents import PulsePage
from bellbeacon_app.api.service import Number, NumberedRoute, OptionalNumber, Service, TheService
from bellbeacon_app.store import pulses
from bellbeacon_app.store.dialects import DATABASE_ERRORS

router = APIRouter(prefix="/v1", tags=["pulses"], route_class=NumberedRoute)

_CATCH_UP_PULSES = 100
_SEND_SECONDS = 60


def fitting_one_page(texts: Sequence[str]) -> Sequence[str]:
    """As many as fit the page limit, with room for the commas and the frame."""
    sizes = accumulate((len(text.encode()) + 1 for text in texts), initial=100)
    return texts[: sum(size <= MAX_PAGE_BYTES for size in sizes) - 1]


@router.get("/pulses", response_model=PulsePage)
async def list_pulses(
    http: Request,
    service: TheService,
    start: Annotated[int, Query(ge=0, le=MAX_INTEGER)] = 0,
    limit: Annotated[int, Query(ge=1, le=MAX_PULSES_PER_PAGE)] = 100,
) -> Response:
    """Pulses in order. A page ends early at the head of the chain or at 4 MiB."""
    found = await service.read(pulses.page, start, limit)
    await service.catch_up(found[-1].index if found else None)
    page = ",".join(fitting_one_page([pulse.envelope for pulse in found]))
    return json_response(http, f'{{"pulses":[{page}]}}', final=len(found) == limit)


@router.get("/pulses/latest", response_model=Envelope)
async def get_latest_pulse(http: Request, service: TheService) -> Response:
    """The head of the chain."""
    # A verifier takes a head that is older than one it has seen, at any process, for a rollback.
    if not is_hot(http):
        await service.catch_up()
    if not (recent := service.chain_watcher.tail.recent):
        raise not_yet("pulse")
    return Document.of(recent[-1].envelope).response(http, REVALIDATE)


@router.get("/pulses/{index}", response_model=Envelope)
async def get_pulse(http: Request, service: TheService, index: Number) -> Response:
    """One pulse. Pulse 0 is the genesis."""
    pulse = await service.read(pulses.at_index, index)
    if pulse is None:
        raise not_yet(f"pulse {index}")
    await service.catch_up(index)
    return Document.of(pulse.envelope).response(http, IMMUTABLE)


async def _events(service: Service, index: int) -> AsyncIterator[bytes]:
    chain_watcher = service.chain_watcher
    # Ending the stream is safe: the client comes back with the last id that it saw.
    with suppress(Problem, *DATABASE_ERRORS), chain_watcher.place():
        yield b"retry: 1000\n\n"
        while True:
            moved = chain_watcher.next_change(CHAIN)
            found: Sequence[pulses.StoredPulse] | None = chain_watcher.tail.starting_at(index)
            if found is None:
                found = await service.read(pulses.page, index, _CATCH_UP_PULSES)
                await service.catch_up(found[-1].index if found else None)
            if not found:
                await moved.wait()
                continue
            index = found[-1].index + 1
            events = (
                f"id: {each.index}\nevent: pulse\ndata: {each.envelope}\n\n" for each in found
            )
            yield "".join(events).encode()


@router.get(
    "/stream",
    response_class=Response,
    responses={200: {"content": {"text/event-stream": {"schema": {"type": "string"}}}}},
)
async def stream_pulses(
    service: TheService,
    start: OptionalNumber = None,
    last_event_id: Annotated[int | None, Header(ge=0, le=MAX_INTEGER)] = None,
) -> Response:
    """Server-sent `pulse` events, each with its index as id.

    The stream begins after `Last-Event-ID`, else at `start`, else with the next pulse.
    """
    service.chain_watcher.check_room()
    if last_event_id is not None:
        start = last_event_id + 1
    elif start is None:
        await service.catch_up(0)  # A tail that could not be read would start it at the genesis.
        start = service.chain_watcher.tail.head_index + 1
    return EventSourceResponse(_events(service, start), sep="\n", send_timeout=_SEND_SECONDS)
