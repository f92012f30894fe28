"""The page of one public request, and of one draw."""

import re
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from sqlalchemy import Connection

from bellbeacon.format.bodies import MAX_DRAW_COUNT, MAX_INTEGER, ListDraw
from bellbeacon.format.draws.entry_lists import draw_marks
from bellbeacon.format.draws.pin import pin_of
from bellbeacon.format.requests.terms import UNFINISHED, RequestStatus
from bellbeacon_app.api.http.problems import Problem, not_found
from bellbeacon_app.api.outcomes import PLACES_PER_PAGE, outcome_of, published_list
from bellbeacon_app.api.responses.requests import request_response
from bellbeacon_app.api.service import TheService
from bellbeacon_app.clock import now_ms
from bellbeacon_app.site import queries
from bellbeacon_app.site.rendering import Context, page
from bellbeacon_app.site.search import public_request
from bellbeacon_app.site.views import RoundView, anchor_view, round_view, witness_view
from bellbeacon_app.store import draw_lists, rounds
from bellbeacon_app.store.requests import Request as StoredRequest

router = APIRouter()

Skip = Annotated[int, Query(ge=0, le=MAX_INTEGER)]
DRAWS_PER_PAGE = 20
_LONGEST_REFRESH_SECONDS = 60


def _pin(view: RoundView | None, request_id: str, given: str | None) -> str | None:
    """The request's pin, or None before its result. Raises if `given` is any other pin."""
    pulses = view.pulses if view else {}
    result = pulses.get("result")
    pin = pin_of(pulses["plan"].hash, result.hash, request_id) if result else None
    if given is None or given.lower() == pin:
        return pin
    if not re.fullmatch("[0-9a-fA-F]{64}", given):
        detail = "it must end in 64 letters and digits. Copy all of it, with nothing after it"
        raise Problem(404, "damaged_link", detail)
    held = "another plan or result than the link names" if pin else "no result for this request"
    detail = (
        f"this beacon shows {held}. Either the link was changed on its way, or what it announced "
        "has been replaced. Do not rely on any outcome: keep the link, and tell whoever sent it"
    )
    raise Problem(409, "wrong_pin", detail)


def _request(connection: Connection, http: Request, request_id: str) -> Context:
    request = public_request(connection, request_id)
    if request is None:
        raise not_found("public request with this id")
    round_ = rounds.get(connection, request.round) if request.round else None
    if round_ and round_.end_index and request.status == "running":
        # The round ended between the two reads.
        request = public_request(connection, request_id) or request
    answer = request_response(connection, request, None)
    view = round_view(connection, round_) if round_ else None
    given = http.path_params.get("pin")
    return {
        "pin": _pin(view, request.id, given),
        "pinned": given is not None,
        # A pin that is shown after the draw proves nothing, but could pass for an announced one.
        "announceable": (request.anchor_due_ms or 0) > now_ms(),
        "request": request,
        "answer": answer,
        "round": view,
        "anchor": anchor_view(view, request) if view else None,
        "witnessed": witness_view(connection, round_.pulse_indexes[-1]) if round_ else None,
        "due_ms": request.anchor_due_ms,
        "refresh": _refresh_seconds(request, answer.status),
    }


def _refresh_seconds(request: StoredRequest, status: RequestStatus) -> int:
    """The page of a distant draw refreshes rarely, and more often as its time approaches."""
    if status not in UNFINISHED:
        return 0
    return min(_LONGEST_REFRESH_SECONDS, max(1, ((request.anchor_due_ms or 0) - now_ms()) // 2000))


@router.get("/requests/{request_id}")
@router.get("/requests/{request_id}/{pin}")
async def request_page(http: Request, request_id: str) -> Response:
    return await page(
        http, "request.html", lambda connection: _request(connection, http, request_id)
    )


@router.get("/draws/{request_id}")
@router.get("/draws/{request_id}/{pin}")
async def draw_page(
    http: Request,
    service: TheService,
    request_id: str,
    start: Annotated[int, Query(ge=1, le=MAX_DRAW_COUNT)] = 1,
    skip: Skip = 0,
) -> Response:
    """`start` is the first place of the outcome to show; `skip` pages through the other draws."""
    context = await service.read(_request, http, request_id)
    request, answer = context["request"], context["answer"]
    draw = answer.draw
    if draw is None or start > draw.count:
        raise not_found("such draw" if draw is None else f"place {start} in this draw")
    outcome = await outcome_of(service, answer)
    listed = await published_list(service, draw.list_hash) if isinstance(draw, ListDraw) else None

    def gather(connection: Connection) -> Context:
        withdrawn = isinstance(draw, ListDraw) and draw_lists.is_withdrawn(
            connection, draw.list_hash
        )
        total, earlier = queries.count_similar(connection, request)
        return context | {
            "marks": draw_marks(draw, request.label),
            "start": start,
            "page_length": PLACES_PER_PAGE,
            "outcome": outcome.places_from(start) if outcome else [],
            "listed": listed.first_entries() if listed else None,
            "withdrawn": withdrawn,
            "others": queries.draws(connection, skip, DRAWS_PER_PAGE, queries.similar_to(request)),
            "other_count": total,
            "earlier_count": earlier,
            "skip": skip,
            "draws_per_page": DRAWS_PER_PAGE,
        }

    return await page(http, "draw.html", gather)
