"""The lists that samples and shuffles draw from."""

from collections.abc import Iterable, Sequence
from typing import Any

from sqlalchemy import Connection, delete, exists, insert, select, update

from bellbeacon.format.draws.entry_lists import EntryList, family
from bellbeacon_app.store.dialects import stored_json
from bellbeacon_app.store.schema import draw_lists, requests

_WITHDRAWN: dict[str, object] = {"entries": [], "weights": None, "withdrawn": True}


def describe(listed: EntryList) -> dict[str, object]:
    """The list's row. Hashing a long list takes a while, so do it before the queue is locked."""
    return {"hash": listed.hash, "family": family(listed.entries), **listed.document()}


def stored_bytes(listed: EntryList) -> int:
    """The size of the list in its row, before any compression by the database."""
    return sum(len(stored_json(part).encode()) for part in (listed.entries, listed.weights) if part)


def describe_withdrawn(digest: str) -> dict[str, object]:
    """The row of a list that is known only by its hash."""
    return {"hash": digest, "family": digest, **_WITHDRAWN}


def add(connection: Connection, row: dict[str, object]) -> None:
    """Call with the queue locked. A list that has been withdrawn stays so."""
    if not connection.scalar(select(exists().where(draw_lists.c.hash == row["hash"]))):
        connection.execute(insert(draw_lists), row)


def delete_unused(connection: Connection, digests: Iterable[str]) -> None:
    """Delete those lists that no plan names and no queued request needs. Lock the queue first."""
    needed = exists().where(
        requests.c.list_hash == draw_lists.c.hash,
        requests.c.round.is_not(None) | (requests.c.status == "queued"),
    )
    # A withdrawn list's row stays, so that the list cannot be submitted again.
    unused = draw_lists.c.hash.in_(digests) & ~draw_lists.c.withdrawn & ~needed
    connection.execute(delete(draw_lists).where(unused))


def published_draw(connection: Connection, digest: str) -> dict[str, Any] | None:
    """The terms of any published draw on this list, unless the list has been withdrawn."""
    query = select(requests.c.draw).join(draw_lists, draw_lists.c.hash == requests.c.list_hash)
    query = query.where(
        draw_lists.c.hash == digest, ~draw_lists.c.withdrawn, requests.c.round.is_not(None)
    )
    return connection.scalar(query.limit(1))  # type: ignore[no-any-return]


def published(connection: Connection, digest: str) -> EntryList | None:
    """The list, from when a plan pulse names it until it is withdrawn."""
    named = exists().where(requests.c.list_hash == digest, requests.c.round.is_not(None))
    query = select(draw_lists.c.entries, draw_lists.c.weights, draw_lists.c.private)
    found = connection.execute(
        query.where(draw_lists.c.hash == digest, ~draw_lists.c.withdrawn, named)
    ).first()
    return EntryList(*found) if found else None


def is_withdrawn(connection: Connection, digest: str) -> bool:
    return bool(
        connection.scalar(select(draw_lists.c.withdrawn).where(draw_lists.c.hash == digest))
    )


def withdraw(connection: Connection, digest: str) -> bool:
    """Delete the entries and weights permanently. False if there is no such list."""
    change = update(draw_lists).where(draw_lists.c.hash == digest).values(_WITHDRAWN)
    return bool(connection.execute(change).rowcount)


def kin(connection: Connection, digest: str) -> Sequence[str]:
    """The lists that still hold the same entries, in any order or with any weights."""
    own = draw_lists.alias()
    same = draw_lists.c.family == select(own.c.family).where(own.c.hash == digest).scalar_subquery()
    query = select(draw_lists.c.hash).where(same, ~draw_lists.c.withdrawn)
    return connection.scalars(query.order_by(draw_lists.c.hash)).all()
