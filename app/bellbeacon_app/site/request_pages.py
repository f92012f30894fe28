"""The page of one public request, and of one draw."""

from dataclasses import replace
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from sqlalchemy import Connection

from bellbeacon.format.bodies import MAX_DRAW_COUNT, MAX_INTEGER, Draw, ListDraw
from bellbeacon.format.draws import draw_numbers
from bellbeacon_app.api.problems import not_found
from bellbeacon_app.api.request_answers import request_answer
from bellbeacon_app.site import queries
from bellbeacon_app.site.rendering import Context, page
from bellbeacon_app.site.search import public_request
from bellbeacon_app.site.views import round_view
from bellbeacon_app.store import draw_lists, rounds

router = APIRouter()

Skip = Annotated[int, Query(ge=0, le=MAX_INTEGER)]
DRAWS_PER_PAGE = 20
_PLACES_PER_PAGE = 1000


def _request(connection: Connection, request_id: str) -> Context:
    request = public_request(connection, request_id)
    if request is None:
        raise not_found("public request with this id")
    round_ = rounds.get(connection, request.round) if request.round else None
    if round_ and round_.end_index and request.status == "running":
        # The round ended between the two reads.
        request = public_request(connection, request_id) or request
    # Kept from the API's answer, which would work out all of a long outcome.
    answer = request_answer(connection, replace(request, draw=None), None)
    answer.draw = queries.DRAW.validate_python(request.draw) if request.draw else None
    return {
        "request": request,
        "answer": answer,
        "round": round_view(connection, round_) if round_ else None,
    }


def _places(draw: Draw, randomness: str, start: int) -> list[int]:
    """One page of the outcome. A shorter draw is the beginning of a longer one."""
    shorter: Context = {"count": min(draw.count, start - 1 + _PLACES_PER_PAGE)}
    if draw.kind == "shuffle":
        shorter["kind"] = "sample"
    return draw_numbers(draw.model_copy(update=shorter), bytes.fromhex(randomness))[start - 1 :]


@router.get("/requests/{request_id}")
async def request_page(http: Request, request_id: str) -> Response:
    return await page(http, "request.html", lambda connection: _request(connection, request_id))


@router.get("/draws/{request_id}")
async def draw_page(
    http: Request,
    request_id: str,
    start: Annotated[int, Query(ge=1, le=MAX_DRAW_COUNT)] = 1,
    skip: Skip = 0,
) -> Response:
    """`start` is the first place of the outcome to show; `skip` pages through the other draws."""

    def gather(connection: Connection) -> Context:
        context = _request(connection, request_id)
        request, answer = context["request"], context["answer"]
        if answer.draw is None or start > answer.draw.count:
            raise not_found("such draw" if answer.draw is None else f"place {start} in this draw")
        entries = []
        if isinstance(answer.draw, ListDraw):
            entries = draw_lists.published(connection, answer.draw.list_hash) or []
        numbers = _places(answer.draw, answer.randomness, start) if answer.randomness else []
        total, earlier = queries.count_like(connection, request)
        return context | {
            "start": start,
            "page_length": _PLACES_PER_PAGE,
            "outcome": [entries[number] for number in numbers] if entries else numbers,
            "positions": numbers,
            "entries": entries[:_PLACES_PER_PAGE],
            "others": queries.draws(connection, skip, DRAWS_PER_PAGE, queries.like(request)),
            "other_count": total,
            "earlier_count": earlier,
            "skip": skip,
            "draws_per_page": DRAWS_PER_PAGE,
        }

    return await page(http, "draw.html", gather)
