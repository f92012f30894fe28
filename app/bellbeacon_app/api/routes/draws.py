"""A draw's list, and its results as a file."""

from typing import Annotated

from fastapi import APIRouter, Path, Request, Response
from sqlalchemy import Connection

from bellbeacon.lists.tables import results_csv
from bellbeacon_app.api.http.cache_headers import IMMUTABLE, Document
from bellbeacon_app.api.http.problems import Problem, not_found
from bellbeacon_app.api.responses.draws import list_withdrawn, places
from bellbeacon_app.api.responses.requests import request_response
from bellbeacon_app.api.schemas.draws import DrawList
from bellbeacon_app.api.service import TheService
from bellbeacon_app.store import draw_lists, requests

router = APIRouter()

_NOT_CHECKED = (
    "Not checked: this file is the beacon's own word, which cannot show that a draw was fair. "
    "Check the draw on its page, or with `bellbeacon draw --check`."
)


def _list_document(connection: Connection, digest: str) -> Document:
    if listed := draw_lists.published(connection, digest):
        return Document.of(DrawList(**listed.document()).model_dump_json())
    if draw_lists.is_withdrawn(connection, digest):
        raise list_withdrawn()
    raise not_found("published list with this hash")


@router.get("/lists/{hash}", response_model=DrawList)
async def get_list(
    http: Request,
    service: TheService,
    list_hash: Annotated[str, Path(alias="hash", pattern=r"^[0-9a-f]{64}$")],
) -> Response:
    """The list of a sample or a shuffle. It is public once a plan pulse names it.

    The status is 410 if the operator has withdrawn it.
    """
    return (await service.read(_list_document, list_hash)).response(http, IMMUTABLE)


def _results(connection: Connection, request_id: str) -> str:
    request = requests.get(connection, request_id)
    if request is None or request.draw is None:
        raise not_found("such draw")
    document = request_response(connection, request, None, with_outcome=False)
    if document.status in ("failed", "cancelled"):
        raise Problem(
            409, "no_outcome", f"the draw has no outcome: its request is {document.status}"
        )
    if document.randomness is None:
        raise Problem(404, "not_yet", "the draw has no outcome yet", retry_after=1)
    assert document.draw and document.notice
    if (drawn := places(connection, document.draw, bytes.fromhex(document.randomness))) is None:
        raise list_withdrawn()
    return results_csv(
        drawn, request.id, document.notice, _NOT_CHECKED if document.anchor else None
    )


@router.get(
    "/requests/{id}/results.csv",
    response_class=Response,
    responses={200: {"content": {"text/csv": {}}}},
)
async def get_results(
    service: TheService, request_id: Annotated[str, Path(alias="id", pattern=r"^[0-9a-f]{32}$")]
) -> Response:
    """A draw's places, prizes, rows and entries, for a spreadsheet.

    An anchored draw's has one more column, `Fairness`, which says that it was not checked.
    """
    headers = {
        "content-disposition": f'attachment; filename="draw-{request_id}.csv"',
        "cache-control": IMMUTABLE,
        "x-robots-tag": "noindex",
    }
    results = await service.read(_results, request_id)
    await service.catch_up()
    return Response(results, 200, headers, "text/csv")
