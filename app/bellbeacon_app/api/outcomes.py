"""A draw's outcome, results file and list. Each is computed once and kept as compact bytes."""

import hashlib
import json
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, fields
from operator import attrgetter

from pydantic import TypeAdapter
from pydantic_core import to_json
from sqlalchemy import Connection

from bellbeacon.format.bodies import Draw, ListDraw
from bellbeacon.format.draws.places import Place, places_of
from bellbeacon.format.provenance import notice
from bellbeacon.lists.csv_output import results_csv
from bellbeacon_app.api.http.cache_headers import Document
from bellbeacon_app.api.responses.draws import list_withdrawn
from bellbeacon_app.api.schemas.documents import RequestResponse
from bellbeacon_app.api.schemas.draws import DrawList
from bellbeacon_app.api.service import Service
from bellbeacon_app.store import draw_lists

PLACES_PER_PAGE = 1000
_HEAVY_ENTRIES = 5000
_NOT_CHECKED = (
    "Not checked: this file is the beacon's own word, which cannot show that a draw was fair. "
    "Check the draw on its page, or with `bellbeacon draw --check`."
)
_OUTCOME_FIELDS = {"outcome", "rows", "list_withdrawn"}
_place_fields = attrgetter(*(field.name for field in fields(Place)))
_DRAW: TypeAdapter[Draw] = TypeAdapter(Draw)


def _is_heavy(draw: Draw) -> bool:
    return (draw.list_size if isinstance(draw, ListDraw) else draw.count) > _HEAVY_ENTRIES


def _unpack(page: bytes) -> list[Place]:
    return [Place(*place) for place in json.loads(zlib.decompress(page))]


@dataclass(frozen=True)
class Outcome:
    members: bytes
    """The outcome's fields of a `RequestResponse`, as JSON without the opening brace."""
    digest: bytes
    pages: list[bytes]
    """The places, compressed. There are none if a weighted list has been withdrawn."""

    @property
    def size(self) -> int:
        return len(self.members) + sum(map(len, self.pages))

    def places_from(self, first: int) -> list[Place]:
        """One page of places, starting at this one. Places count from 1."""
        page, skipped = divmod(first - 1, PLACES_PER_PAGE)
        needed = self.pages[page : page + 1 + bool(skipped)]
        return [place for each in needed for place in _unpack(each)][skipped:][:PLACES_PER_PAGE]


def _compute_outcome(connection: Connection, draw: Draw, randomness: str) -> Outcome:
    from_list = isinstance(draw, ListDraw)
    listed = (
        draw_lists.published(connection, draw.list_hash) if isinstance(draw, ListDraw) else None
    )
    places = places_of(draw, bytes.fromhex(randomness), listed)
    values = [place.value for place in places if place.value is not None]
    members = to_json(
        {
            "outcome": None if listed and listed.private else values or None,
            "rows": [place.row for place in places if place.row] or None,
            "list_withdrawn": from_list and listed is None,
        }
    )[1:]
    pages = [
        zlib.compress(to_json(list(map(_place_fields, places[n : n + PLACES_PER_PAGE]))), 1)
        for n in range(0, len(places), PLACES_PER_PAGE)
    ]
    return Outcome(members, hashlib.sha256(members).digest(), pages)


async def outcome_of(service: Service, request: RequestResponse) -> Outcome | None:
    """None unless the request is a finished draw."""
    draw = request.draw
    if draw is None or request.randomness is None:
        return None
    withdrawn = isinstance(draw, ListDraw) and await service.read(
        draw_lists.is_withdrawn, draw.list_hash
    )
    key = "outcome", request.id, request.randomness, withdrawn
    return await service.compute_once(
        key, _compute_outcome, draw, request.randomness, heavy=_is_heavy(draw)
    )


async def with_outcome(service: Service, request: RequestResponse) -> Document:
    """The request's JSON, with the outcome if it is a finished draw."""
    if (outcome := await outcome_of(service, request)) is None:
        return Document.of(request.model_dump_json())
    start = request.model_dump_json(exclude=_OUTCOME_FIELDS).encode()[:-1] + b","
    return Document(start + outcome.members, Document.etag_of(start + outcome.digest))


@dataclass(frozen=True)
class ResultsFile:
    """The CSV file, compressed: its rows repeat the draw's id and source, and can reach 70 MB."""

    length: int
    blocks: list[bytes]

    @property
    def size(self) -> int:
        return sum(map(len, self.blocks))

    def chunks(self) -> Iterator[bytes]:
        return map(zlib.decompress, self.blocks)


def _write_results(_: Connection, request: RequestResponse, pages: list[bytes]) -> ResultsFile:
    assert request.source
    fairness = _NOT_CHECKED if request.anchor else None
    length, blocks = 0, list[bytes]()
    for page in pages:
        text = results_csv(
            _unpack(page), request.id, notice(request.source.kind), fairness
        ).encode()
        if blocks:  # Only the first page keeps its header row.
            text = text.partition(b"\n")[2]
        length += len(text)
        blocks.append(zlib.compress(text, 1))
    return ResultsFile(length, blocks)


async def results_file(service: Service, request: RequestResponse) -> ResultsFile:
    """Call only for a finished draw."""
    outcome = await outcome_of(service, request)
    assert outcome and request.draw
    if not outcome.pages:
        raise list_withdrawn()
    key, heavy = ("results", request.id, outcome.digest), request.draw.count > _HEAVY_ENTRIES
    return await service.compute_once(key, _write_results, request, outcome.pages, heavy=heavy)


@dataclass(frozen=True)
class PublishedList:
    document: Document
    first_page: bytes

    @property
    def size(self) -> int:
        return len(self.document.body) + len(self.first_page)

    def first_entries(self) -> DrawList:
        return DrawList.model_validate_json(self.first_page)


def _read_list(connection: Connection, list_hash: str) -> PublishedList:
    if (listed := draw_lists.published(connection, list_hash)) is None:
        raise list_withdrawn()
    whole = listed.document()
    start = {name: whole[name][:PLACES_PER_PAGE] for name in whole.keys() - {"private"}}
    return PublishedList(Document.of(DrawList(**whole).model_dump_json()), to_json(whole | start))


async def published_list(service: Service, list_hash: str) -> PublishedList | None:
    """None unless a plan pulse names the list and the operator has not withdrawn it."""
    if (draw := await service.read(draw_lists.published_draw, list_hash)) is None:
        return None
    heavy = _is_heavy(_DRAW.validate_python(draw))
    return await service.compute_once(("list", list_hash), _read_list, list_hash, heavy=heavy)
