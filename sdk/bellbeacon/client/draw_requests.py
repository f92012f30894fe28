"""Making a draw, and checking anybody's."""

import operator
from collections.abc import Mapping, Sequence
from typing import Any

from bellbeacon.client.collection import Collection
from bellbeacon.client.draws.query import OnProgress, RequestQuery, SavePath, check_writable
from bellbeacon.client.given_lists import Entries, GivenList
from bellbeacon.client.io_steps import Deadline, Flow, within
from bellbeacon.client.outputs import DrawOutput
from bellbeacon.client.requests import anchor_terms, report_accepted, request_terms, send_request
from bellbeacon.client.session import Session
from bellbeacon.format.bodies import Distance, Draw, Prize
from bellbeacon.format.draws import algorithms
from bellbeacon.format.requests.terms import STANDARD_ERROR_TEXT
from bellbeacon.times import When

Prizes = Mapping[str, int] | Sequence[str | Prize]


def _places(count: int, prizes: Prizes | None, reserves: int) -> dict[str, Any]:
    if isinstance(prizes, str):
        raise ValueError("the prizes must be a sequence of names, not one string")
    if isinstance(prizes, Mapping):
        named = [
            algorithms.named_prize(name, operator.index(many)) for name, many in prizes.items()
        ]
    else:
        named = [
            each if isinstance(each, Prize) else algorithms.named_prize(each)
            for each in prizes or ()
        ]
    winners = None if named and count == 1 else operator.index(count)
    return {"count": winners, "prizes": named, "reserves": operator.index(reserves)}


def _asked(draw: Draw, given: GivenList | None) -> dict[str, Any]:
    asked = draw.model_dump(exclude={"algorithm", "list_hash", "list_size", "tickets", "count"})
    count = {} if draw.kind == "shuffle" else {"count": draw.count - draw.reserves}
    return asked | count | (given.listed.document() if given else {})


def _draw(
    session: Session,
    draw: Draw,
    given: GivenList | None,
    body: dict[str, Any],
    label: str | None,
    timeout: float | None,
    on_progress: OnProgress | None,
    save: SavePath | None,
) -> Flow[DrawOutput]:
    deadline = Deadline(timeout)
    check_writable(save)
    sending = send_request(session, body | {"draw": _asked(draw, given)}, label, draw=draw)
    ticket = yield from within(deadline, sending)
    report_accepted(ticket, on_progress)
    query = RequestQuery(ticket.id, deadline, on_progress, save, ticket, given)
    output = yield from Collection(session, query).run()
    assert isinstance(output, DrawOutput)
    return output


def draw_integers(
    session: Session,
    low: int,
    high: int,
    count: int = 1,
    *,
    distinct: bool = False,
    prizes: Prizes | None = None,
    reserves: int = 0,
    error: str | float = STANDARD_ERROR_TEXT,
    label: str | None = None,
    timeout: float | None = None,
    on_progress: OnProgress | None = None,
    distance: Distance = "purified",
    anchor: bool = False,
    at: When | None = None,
    save: SavePath | None = None,
) -> Flow[DrawOutput]:
    """Publicly draw `count` integers from `low` to `high`, both included.

    They may repeat unless they are `distinct`, or have `prizes` or `reserves` as in `draw_sample`.
    """
    ends = operator.index(low), operator.index(high)
    draw = algorithms.integers_draw(*ends, distinct=distinct, **_places(count, prizes, reserves))
    terms = request_terms(algorithms.MIN_DRAW_BITS, error, False, distance) | anchor_terms(
        anchor, at
    )
    return (yield from _draw(session, draw, None, terms, label, timeout, on_progress, save))


def draw_sample(
    session: Session,
    entries: Entries,
    count: int = 1,
    *,
    weights: Sequence[int] | None = None,
    allow_personal_data: bool = False,
    prizes: Prizes | None = None,
    reserves: int = 0,
    error: str | float = STANDARD_ERROR_TEXT,
    label: str | None = None,
    timeout: float | None = None,
    on_progress: OnProgress | None = None,
    distance: Distance = "purified",
    anchor: bool = False,
    at: When | None = None,
    save: SavePath | None = None,
) -> Flow[DrawOutput]:
    """Publicly draw `count` of the entries, without replacement, and then the `reserves`.

    The entries are text or integers, and become public. If they are slips from `make_slips`, only
    their hashes do. `weights` are their numbers of tickets. `prizes` are names, or names with
    counts, and take the place of `count`. A public list with e-mail addresses or phone numbers
    raises ValueError, unless `allow_personal_data` is true.
    """
    given = GivenList.of(entries, weights)
    if not allow_personal_data:
        given.refuse_personal_data()
    draw = algorithms.list_draw("sample", given.listed, **_places(count, prizes, reserves))
    terms = request_terms(algorithms.MIN_DRAW_BITS, error, False, distance) | anchor_terms(
        anchor, at
    )
    return (yield from _draw(session, draw, given, terms, label, timeout, on_progress, save))


def draw_shuffle(
    session: Session,
    entries: Entries,
    *,
    weights: Sequence[int] | None = None,
    allow_personal_data: bool = False,
    error: str | float = STANDARD_ERROR_TEXT,
    label: str | None = None,
    timeout: float | None = None,
    on_progress: OnProgress | None = None,
    distance: Distance = "purified",
    anchor: bool = False,
    at: When | None = None,
    save: SavePath | None = None,
) -> Flow[DrawOutput]:
    """Publicly put the entries in a random order. They are as in `draw_sample`."""
    given = GivenList.of(entries, weights)
    if not allow_personal_data:
        given.refuse_personal_data()
    draw = algorithms.list_draw("shuffle", given.listed)
    terms = request_terms(algorithms.MIN_DRAW_BITS, error, False, distance) | anchor_terms(
        anchor, at
    )
    return (yield from _draw(session, draw, given, terms, label, timeout, on_progress, save))


def check_draw(
    session: Session,
    request_id: str,
    *,
    timeout: float | None = None,
    on_progress: OnProgress | None = None,
    scan: bool | None = None,
    save: SavePath | None = None,
    announced: When | None = None,
    at: When | None = None,
    entries: Entries | None = None,
    weights: Sequence[int] | None = None,
) -> Flow[DrawOutput]:
    """Work out anybody's draw again from its signed pulses. `request_id` may be its link.

    `announced` is when a pinned link reached you, and `at` when the draw was to take place.
    `entries` and `weights` are your own list, which is compared with the draw's before any wait.

    The chain is read for a second plan or result, and for other draws with the same list or label:
    all of it if `scan` is true or a policy is to judge an anchor, none if `scan` is false or the
    link was announced in time, and otherwise the 3,000 pulses on either side.
    """
    query = RequestQuery.read(
        request_id,
        Deadline(timeout),
        on_progress,
        save,
        announced,
        at=at,
        entries=entries,
        weights=weights,
        is_check=True,
        scan=scan,
    )
    output = yield from Collection(session, query).run()
    assert isinstance(output, DrawOutput)
    return output
