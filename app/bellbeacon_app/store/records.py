"""Trial records and seed pads, in chunks, so that they commit together with their pulse."""

from typing import Literal

from sqlalchemy import Connection, delete, func, insert, select, update

from bellbeacon_app.store import totals
from bellbeacon_app.store.schema import record_chunks as chunks
from bellbeacon_app.store.schema import rounds

Part = Literal["trials", "pad"]
CHUNK_BYTES = 1 << 20


def put(connection: Connection, number: int, trials: bytes, pad: bytes) -> None:
    for part, data in (("trials", trials), ("pad", pad)):
        for position, start in enumerate(range(0, len(data), CHUNK_BYTES)):
            piece = data[start : start + CHUNK_BYTES]
            connection.execute(
                insert(chunks), {"round": number, "part": part, "position": position, "data": piece}
            )
    _set_size(connection, number, len(trials) + len(pad))


def remove(connection: Connection, number: int) -> None:
    _set_size(connection, number, 0)
    connection.execute(delete(chunks).where(chunks.c.round == number))


def _set_size(connection: Connection, number: int, size: int) -> None:
    match = rounds.c.number == number
    query = select(rounds.c.record_bytes).where(match).with_for_update()
    totals.add(connection, "record_bytes", size - connection.execute(query).scalar_one())
    connection.execute(update(rounds).where(match).values(record_bytes=size))


def size(connection: Connection, number: int, part: Part) -> int:
    query = select(func.sum(func.length(chunks.c.data)))
    return connection.scalar(query.where(chunks.c.round == number, chunks.c.part == part)) or 0


def chunk(connection: Connection, number: int, part: Part, position: int) -> bytes | None:
    query = select(chunks.c.data).where(
        chunks.c.round == number, chunks.c.part == part, chunks.c.position == position
    )
    return connection.scalar(query)  # type: ignore[no-any-return]


def whole(connection: Connection, number: int, part: Part) -> bytes:
    pieces: list[bytes] = []
    while (piece := chunk(connection, number, part, len(pieces))) is not None:
        pieces.append(piece)
    return b"".join(pieces)


def stored_bytes(connection: Connection) -> int:
    return totals.get(connection, "record_bytes")
