"""The form for a draw. With JavaScript the browser reads the list, and without it the server."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, nullcontext

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.concurrency import run_in_threadpool
from sqlalchemy import Connection

from bellbeacon.format.bodies import MAX_LIST_ENTRIES
from bellbeacon.format.draws.algorithms import MIN_DRAW_BITS
from bellbeacon.format.draws.entry_lists import MAX_LIST_BYTES
from bellbeacon.lists.reader import Reading, is_workbook
from bellbeacon_app.api.caller import client_address
from bellbeacon_app.api.http.problems import Problem
from bellbeacon_app.api.responses.estimates import can_anchor
from bellbeacon_app.api.service import Service, TheService
from bellbeacon_app.site import queries
from bellbeacon_app.site.draw_form import (
    DRAW_BODY_BYTES,
    MAX_UPLOAD_BYTES,
    UnclearList,
    chosen_list,
    draft_of,
    read_entries,
)
from bellbeacon_app.site.form_pages import REQUEST_DEFAULTS, form_context, submit
from bellbeacon_app.site.forms import Form, read_form
from bellbeacon_app.site.rendering import Context, page, see_other
from bellbeacon_app.site.request_pages import DRAWS_PER_PAGE, Skip
from bellbeacon_app.site.workbook_allowance import WorkbookAllowance

_DEFAULTS = {"kind": "sample", "low": "1", "high": "100"}


@asynccontextmanager
async def _with_allowance(application: FastAPI) -> AsyncIterator[None]:
    application.state.workbook_allowance = WorkbookAllowance()
    yield


router = APIRouter(lifespan=_with_allowance)


async def _form_page(
    http: Request,
    service: Service,
    private: bool,
    form: Form,
    found: Context,
    problem: Problem | None = None,
) -> Response:
    """`found` is what was made of the form so far: `menus`, a `reading` and a `draft`."""
    skip = found.get("skip", 0)

    def gather(connection: Connection) -> Context:
        anchor = "on" if can_anchor(connection, service.settings) else ""
        wanted = Form(REQUEST_DEFAULTS | {"bits": str(MIN_DRAW_BITS), "anchor": anchor})
        return form_context(connection, service, form, wanted) | {
            **dict.fromkeys(("menus", "reading", "draft")),
            **found,
            "draws": queries.draws(connection, skip, DRAWS_PER_PAGE + 1),
            "skip": skip,
            "private": private,
            "fresh": http.method != "POST",
            "draws_per_page": DRAWS_PER_PAGE,
            "draw_bits": MIN_DRAW_BITS,
            "max_entries": MAX_LIST_ENTRIES,
            "max_list_bytes": MAX_LIST_BYTES,
            "max_upload_bytes": MAX_UPLOAD_BYTES,
        }

    return await page(http, "draws.html", gather, problem)


async def _read_here(http: Request, form: Form) -> Reading:
    allowance: WorkbookAllowance = http.app.state.workbook_allowance
    with allowance.spent_by(client_address(http)) if is_workbook(form.upload) else nullcontext():
        return await run_in_threadpool(read_entries, form)


async def _review_or_publish(http: Request, service: Service, private: bool) -> Response:
    form = await read_form(http, DRAW_BODY_BYTES, _DEFAULTS)
    found: Context = {}
    try:
        listed = None
        if private or "chosen" in form.values:
            listed = await run_in_threadpool(chosen_list, form, private)
        elif form.text("kind") in ("sample", "shuffle"):
            found["menus"] = found["reading"] = reading = await _read_here(http, form)
            listed = {"entries": reading.entries, "weights": reading.weights}
        anchor = await service.read(can_anchor, service.settings)
        draft = await run_in_threadpool(draft_of, form, listed, anchor)
        agreed = not draft.needs_a_look or form.text("reviewed") == draft.fingerprint
        if agreed and not form.text("preview"):
            return see_other(f"/draws/{await submit(http, service, form, draft.asked)}")
    except Problem as problem:
        if isinstance(problem, UnclearList):
            found["menus"] = problem.menus
        return await _form_page(http, service, private, form, found, problem)
    return await _form_page(http, service, private, form, found | {"draft": draft})


@router.get("/draws")
async def draw_form(http: Request, service: TheService, skip: Skip = 0) -> Response:
    return await _form_page(http, service, False, Form(dict(_DEFAULTS)), {"skip": skip})


@router.post("/draws")
async def submit_draw(http: Request, service: TheService) -> Response:
    return await _review_or_publish(http, service, private=False)


@router.get("/draws/private")
async def private_draw_form(http: Request, service: TheService) -> Response:
    return await _form_page(http, service, True, Form(dict(_DEFAULTS)), {})


@router.post("/draws/private")
async def submit_private_draw(http: Request, service: TheService) -> Response:
    return await _review_or_publish(http, service, private=True)
