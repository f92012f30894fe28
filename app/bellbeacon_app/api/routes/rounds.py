"""Rounds, and the trials and pads that an audit needs."""

from collections.abc import AsyncIterator, Iterator
from itertools import count
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import AwareDatetime
from sqlalchemy import Connection

from bellbeacon.format.bodies import MAX_BITS, Commit, Plan, Visibility
from bellbeacon.format.chain.rounds import RoundStatus
from bellbeacon.format.pulse import to_milliseconds
from bellbeacon.format.requests.error_bound import parse_error
from bellbeacon.format.requests.terms import MIN_PUBLIC_BITS, STANDARD_ERROR_TEXT
from bellbeacon_app.api.chain_watcher import CHAIN
from bellbeacon_app.api.http.cache_headers import (
    IMMUTABLE,
    NEVER,
    REVALIDATE,
    Document,
    is_cached,
    json_response,
)
from bellbeacon_app.api.http.client_limits import current_exchange
from bellbeacon_app.api.http.limits import MAX_ROUNDS_PER_PAGE
from bellbeacon_app.api.http.problems import Problem, not_found, not_yet
from bellbeacon_app.api.responses.rounds import round_text, round_texts
from bellbeacon_app.api.routes.pulses import fitting_one_page
from bellbeacon_app.api.schemas.documents import RoundPage, RoundResponse
from bellbeacon_app.api.service import (
    Number,
    NumberedRoute,
    OptionalNumber,
    Service,
    TheService,
    Wait,
)
from bellbeacon_app.store import records, rounds
from bellbeacon_app.store.rounds import Round, Strength

router = APIRouter(prefix="/v1/rounds", tags=["rounds"], route_class=NumberedRoute)

_BATCH_ROUNDS = 20
_BYTES: dict[int | str, dict[str, Any]] = {200: {"content": {"application/octet-stream": {}}}}


MinBits = Annotated[int | None, Query(ge=1, le=MAX_BITS, description="Skip shorter rounds.")]
MaxError = Annotated[
    str | None, Query(examples=["2^-64"], description="Skip rounds with a larger error bound.")
]


def _strength(min_bits: int | None, max_error: str | None) -> Strength:
    try:
        return Strength(min_bits or 0, 1 if max_error is None else parse_error(max_error))
    except ValueError as refusal:
        raise Problem(422, "invalid_request", f"max_error: {refusal}") from None


@router.get("/latest", response_model=RoundResponse)
async def get_latest_round(
    http: Request,
    service: TheService,
    min_bits: MinBits = MIN_PUBLIC_BITS,
    max_error: MaxError = STANDARD_ERROR_TEXT,
) -> Response:
    """The public round whose result was published last, of those that are strong enough."""
    tail, strength = service.chain_watcher.tail, _strength(min_bits, max_error)
    if tail.latest_round and tail.latest_document and strength.is_met_by(tail.latest_round):
        return tail.latest_document.response(http, REVALIDATE)
    if tail.latest_round is None:
        raise not_yet("public result")
    found = await service.read(rounds.latest_result, strength)
    if found is None:
        raise not_yet("such public result")
    return Document.of(await _text_of(service, found)).response(http, REVALIDATE)


async def _text_of(service: Service, round_: Round) -> str:
    await service.catch_up(round_.end_index)
    return (await service.read(round_texts, [round_]))[0]


def _page(connection: Connection, found: list[Round], next_start: int | None) -> Document:
    def texts() -> Iterator[str]:
        for start in range(0, len(found), _BATCH_ROUNDS):
            yield from round_texts(connection, found[start : start + _BATCH_ROUNDS])

    page = fitting_one_page(texts())
    if len(page) < len(found):
        next_start = found[len(page)].number
    next_json = b"%d" % next_start if next_start else b"null"
    return Document.of(b'{"rounds":[%s],"next":%s}' % (b",".join(page), next_json))


def _missing(number: int) -> Problem:
    return not_yet(f"round {number}") if number else not_found("round 0; rounds count from 1")


def _existing(connection: Connection, number: int) -> Round:
    if (round_ := rounds.get(connection, number)) is None:
        raise _missing(number)
    return round_


@router.get("/next", response_model=RoundResponse)
async def get_next_round(
    http: Request,
    service: TheService,
    after: OptionalNumber = None,
    wait: Wait = 60,
    min_bits: MinBits = MIN_PUBLIC_BITS,
    max_error: MaxError = STANDARD_ERROR_TEXT,
) -> Response:
    """The first public result that is published after round `after`'s last pulse, or after now."""
    chain_watcher, strength = service.chain_watcher, _strength(min_bits, max_error)
    await service.catch_up()
    if after is None:
        index = chain_watcher.tail.head_index
    else:
        index = (await service.read(_existing, after)).pulse_indexes[-1] if after else 0

    async def look() -> str | None:
        nonlocal index
        tail = chain_watcher.tail
        latest, since = tail.latest_round, tail.starting_at(index + 1)
        if latest is None or (latest.end_index or 0) <= index:
            return None
        # All long polls for the same new result are served from memory.
        is_only_result = since and sum(pulse.kind == "result" for pulse in since) == 1
        if is_only_result and tail.latest_document and strength.is_met_by(latest):
            return tail.latest_document.body.decode()
        exchange = current_exchange()
        await exchange.take_turn()
        if found := await service.read(rounds.first_result_after, index, strength):
            return await _text_of(service, found)
        exchange.end_turn()
        index = max(index, latest.end_index or 0)  # The next search need not repeat this one.
        return None

    text = await service.wait_for(http, CHAIN, look, wait)
    if text is None:
        raise not_yet("later public result")
    return json_response(http, text, final=False)


@router.get("", response_model=RoundPage)
async def list_rounds(
    http: Request,
    service: TheService,
    start: OptionalNumber = None,
    limit: Annotated[int, Query(ge=1, le=MAX_ROUNDS_PER_PAGE)] = 20,
    order: Literal["asc", "desc"] = "asc",
    since: AwareDatetime | None = None,
    until: AwareDatetime | None = None,
    status: RoundStatus | None = None,
    visibility: Visibility | None = None,
    min_bits: MinBits = None,
    max_error: MaxError = None,
) -> Response:
    """Rounds by number, from `start`. `since` and `until` are inclusive bounds on the plan's time.

    A page may be short or empty. The list ends only where `next` is null.
    """
    found, next_start = await service.read(
        rounds.search_page,
        limit=limit,
        start=start,
        descending=order == "desc",
        since_ms=to_milliseconds(since) + (since.microsecond % 1000 > 0) if since else None,
        until_ms=to_milliseconds(until) if until else None,
        status=status,
        visibility=visibility,
        strength=_strength(min_bits, max_error),
    )
    await service.catch_up(max((round_.end_index or 0 for round_ in found), default=None))
    return (await service.read(_page, found, next_start)).response(http, NEVER)


@router.get("/{number}", response_model=RoundResponse)
async def get_round(http: Request, service: TheService, number: Number) -> Response:
    """One round with its pulses so far."""
    if (found := await service.read(rounds.with_envelopes, number)) is None:
        raise _missing(number)
    round_, text = found[0], round_text(*found)
    await service.catch_up(round_.end_index)
    response = json_response(http, text, final=round_.end_index is not None)
    if round_.end_index is None:
        response.headers["retry-after"] = "1"
    return response


@router.get("/{number}/trials", response_class=Response, responses=_BYTES)
async def get_trials(http: Request, service: TheService, number: Number) -> Response:
    """All settings, then all outcomes, each at two bits a trial. The status is 410 once pruned."""
    return await _download(http, service, number, "trials")


@router.get("/{number}/pad", response_class=Response, responses=_BYTES)
async def get_pad(http: Request, service: TheService, number: Number) -> Response:
    """The seed pad. The status is 410 once it has been pruned."""
    return await _download(http, service, number, "pad")


async def _download(http: Request, service: Service, number: int, part: records.Part) -> Response:
    round_ = await service.read(_existing, number)
    if round_.visibility == "private" or round_.status == "aborted":
        raise not_found(f"published {part} for a private or aborted round")
    if round_.status != "done":
        raise not_yet(f"published {part} for round {number}")
    await service.catch_up(round_.end_index)
    size = await service.read(records.size, number, part)
    if not size:
        raise Problem(410, "pruned", f"round {number}'s record has been pruned; try a mirror")
    pulses = await service.read(rounds.pulses_of, round_)
    digests = {
        "trials": pulses["commit"].body_as(Commit).trials_hash,
        "pad": pulses["plan"].body_as(Plan).seed.pad_hash,
    }
    headers = {"cache-control": IMMUTABLE, "etag": f'"{digests[part]}"'}
    if is_cached(http, headers["etag"]):
        return Response(status_code=304, headers=headers)

    async def chunks() -> AsyncIterator[bytes]:
        # If the record is pruned meanwhile, Content-Length shows that the body was cut short.
        for position in count():
            await current_exchange().take_turn()
            if (chunk := await service.read(records.chunk, number, part, position)) is None:
                return
            yield chunk

    headers["content-length"] = str(size)
    headers["content-disposition"] = f'attachment; filename="round-{number}-{part}.bin"'
    return StreamingResponse(chunks(), headers=headers, media_type="application/octet-stream")
