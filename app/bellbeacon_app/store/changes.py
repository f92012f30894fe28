"""The queries that an API process polls, several times a second, to detect changes."""

from typing import NamedTuple

from sqlalchemy import Connection, bindparam, func, select, true, union_all

from bellbeacon_app.store.schema import draw_lists, pulses, requests

_HEAD = select(pulses).order_by(pulses.c["index"].desc()).limit(1)
_CHAIN_STATE = select(
    func.coalesce(_HEAD.with_only_columns(pulses.c["index"]).scalar_subquery(), -1),
    _HEAD.with_only_columns(pulses.c.hash).scalar_subquery(),
    select(func.count()).where(draw_lists.c.withdrawn == true()).scalar_subquery(),
)
_STATUS = select(requests.c.id, requests.c.status, requests.c.anchor_due_ms)
_OPEN = union_all(
    _STATUS.where(requests.c.status == "queued"),
    _STATUS.where(requests.c.status == "running"),
    _STATUS.where(requests.c.anchor_due_ms.between(0, bindparam("until_ms"))),
)


class ChainState(NamedTuple):
    head_index: int
    head_hash: str | None
    withdrawals: int


class OpenRequest(NamedTuple):
    status: str
    anchor_due_ms: int | None


def chain_state(connection: Connection) -> ChainState:
    return ChainState(*connection.execute(_CHAIN_STATE).one())


def open_requests(connection: Connection, until_ms: int) -> dict[str, OpenRequest]:
    """The unfinished requests and those whose anchor is due by `until_ms`, keyed by id."""
    rows = connection.execute(_OPEN, {"until_ms": until_ms})
    return {request_id: OpenRequest(status, due_ms) for request_id, status, due_ms in rows}
