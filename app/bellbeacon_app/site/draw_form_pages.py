"""The draw form's routes. The browser reads files, and the server reads only pasted text."""

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from sqlalchemy import Connection

from bellbeacon.format.bodies import MAX_LIST_ENTRIES
from bellbeacon.format.draws.algorithms import MIN_DRAW_BITS
from bellbeacon.format.draws.entry_lists import MAX_LIST_BYTES
from bellbeacon_app.api.http.limits import MAX_LIST_BODY_BYTES
from bellbeacon_app.api.http.problems import Problem
from bellbeacon_app.api.responses.estimates import can_anchor
from bellbeacon_app.api.service import Service, TheService
from bellbeacon_app.site import queries
from bellbeacon_app.site.draw_form import LIST_KINDS, chosen_list, draft_of, pasted_list
from bellbeacon_app.site.draw_time import check_time, default_time
from bellbeacon_app.site.form_pages import REQUEST_DEFAULTS, form_context, submit
from bellbeacon_app.site.forms import Form, read_form
from bellbeacon_app.site.rendering import Context, page, see_other
from bellbeacon_app.site.request_pages import DRAWS_PER_PAGE, Skip

_DEFAULTS = {
    "kind": "sample",
    "low": "1",
    "high": "49",
    "dice_count": "1",
    "dice_low": "1",
    "dice_high": "6",
}

router = APIRouter()


async def _form_page(
    http: Request,
    service: Service,
    private: bool,
    form: Form,
    found: Context,
    problem: Problem | None = None,
) -> Response:
    """`found` is what has been read from the form so far: a `reading` and a `draft`."""
    skip = found.get("skip", 0)

    def gather(connection: Connection) -> Context:
        anchor = "on" if can_anchor(connection, service.settings) else ""
        wanted = Form(REQUEST_DEFAULTS | {"bits": str(MIN_DRAW_BITS), "anchor": anchor})
        return form_context(connection, service, form, wanted) | {
            **dict.fromkeys(("reading", "draft")),
            **found,
            "draws": queries.draws(connection, skip, DRAWS_PER_PAGE + 1),
            "skip": skip,
            "private": private,
            "fresh": http.method != "POST",
            "draws_per_page": DRAWS_PER_PAGE,
            "draw_bits": MIN_DRAW_BITS,
            "max_entries": MAX_LIST_ENTRIES,
            "max_list_bytes": MAX_LIST_BYTES,
        }

    return await page(http, "draws.html", gather, problem)


async def _review_or_publish(http: Request, service: Service, private: bool) -> Response:
    """A draw is published only with the fingerprint of a summary that showed exactly that draw."""
    form = await read_form(http, MAX_LIST_BODY_BYTES, _DEFAULTS)
    found: Context = {}
    try:
        listed = None
        if private or "chosen" in form.values:
            listed = await run_in_threadpool(chosen_list, form, private)
        elif form.text("kind") in LIST_KINDS:
            found["reading"] = reading = await run_in_threadpool(pasted_list, form)
            listed = {"entries": reading.entries, "weights": reading.weights}
        anchor = await service.read(can_anchor, service.settings)
        draft = await run_in_threadpool(draft_of, form, listed, anchor)
        publishing = form.text("reviewed") == draft.fingerprint and not form.text("preview")
        if draft.at_ms is not None:
            await service.read(check_time, service.settings, draft.at_ms, publishing)
        if publishing:
            return see_other(f"/draws/{await submit(http, service, form, draft.asked)}")
    except Problem as problem:
        return await _form_page(http, service, private, form, found, problem)
    return await _form_page(http, service, private, form, found | {"draft": draft})


@router.get("/draws")
async def draw_form(http: Request, service: TheService, skip: Skip = 0) -> Response:
    return await _form_page(http, service, False, Form(_DEFAULTS | default_time()), {"skip": skip})


@router.post("/draws")
async def submit_draw(http: Request, service: TheService) -> Response:
    return await _review_or_publish(http, service, private=False)


@router.get("/draws/private")
async def private_draw_form(http: Request, service: TheService) -> Response:
    return await _form_page(http, service, True, Form(_DEFAULTS | default_time()), {})


@router.post("/draws/private")
async def submit_private_draw(http: Request, service: TheService) -> Response:
    return await _review_or_publish(http, service, private=True)
