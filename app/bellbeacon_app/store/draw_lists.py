"""The lists that samples and shuffles draw from."""

import unicodedata
from collections.abc import Sequence

from sqlalchemy import Connection, exists, insert, select

from bellbeacon.format.draws import list_hash
from bellbeacon_app.store.schema import draw_lists, requests


def _family(entries: Sequence[str]) -> str:
    """The same for lists that differ only in order, repeats, letter case or spacing."""
    plain = {"".join(unicodedata.normalize("NFKC", entry).casefold().split()) for entry in entries}
    return list_hash(sorted(plain))


def describe(entries: Sequence[str]) -> dict[str, object]:
    """The list's row. Hashing a long list takes a while, so do it before the queue is locked."""
    return {"hash": list_hash(entries), "family": _family(entries), "entries": list(entries)}


def add(connection: Connection, row: dict[str, object]) -> None:
    """Call with the queue locked."""
    if not connection.scalar(select(exists().where(draw_lists.c.hash == row["hash"]))):
        connection.execute(insert(draw_lists), row)


def published(connection: Connection, digest: str) -> list[str] | None:
    """The list, once a plan pulse has bound it."""
    bound = exists().where(requests.c.list_hash == digest, requests.c.round.is_not(None))
    query = select(draw_lists.c.entries).where(draw_lists.c.hash == digest, bound)
    return connection.scalar(query)  # type: ignore[no-any-return]
