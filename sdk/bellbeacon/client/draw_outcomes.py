"""A draw's outcome, worked out from its verified bits and its list."""

from typing import Any

from pydantic import Field

from bellbeacon.client.results import DrawOutput, Output, Unsigned
from bellbeacon.client.session import Session
from bellbeacon.client.steps import Flow
from bellbeacon.errors import VerificationError
from bellbeacon.format.bodies import Draw, ListDraw
from bellbeacon.format.draws import draw_outcome
from bellbeacon.format.strict_json import validated


class _List(Unsigned):
    entries: list[str] = Field(fail_fast=True)


def fetch_list(session: Session, draw: Draw | None) -> Flow[Any]:
    """The list's document as served, which a saved draw keeps; None if there is no list."""
    if not isinstance(draw, ListDraw):
        return None
    return (yield from session.get(f"/v1/lists/{draw.list_hash}"))


def with_outcome(output: Output, draw: Draw, list_document: Any) -> DrawOutput:
    entries = None
    if isinstance(draw, ListDraw):
        entries = validated(_List, list_document, "the draw's list").entries
    try:
        outcome = draw_outcome(draw, output.randomness, entries)
    except ValueError as error:
        raise VerificationError(f"draw {output.request_id}: {error}") from None
    return DrawOutput(**vars(output), draw=draw, outcome=outcome, entries=entries)
