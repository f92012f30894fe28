"""Checking a draw wherever it is: in a saved file, in a mirror or on a live beacon."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import httpx

from bellbeacon.auditing.location import LiveBeacon, is_url, open_location
from bellbeacon.client.clients import perform
from bellbeacon.client.collection import Collection
from bellbeacon.client.draws.file_loader import FileLoader
from bellbeacon.client.draws.loader import Loader
from bellbeacon.client.draws.mirror_loader import MirrorLoader
from bellbeacon.client.draws.query import OnProgress, RequestQuery, SavePath, named_request
from bellbeacon.client.draws.result_check import ResultCheck
from bellbeacon.client.draws.saved_draw import read_saved
from bellbeacon.client.given_lists import Entries
from bellbeacon.client.io_steps import Deadline, within
from bellbeacon.client.outputs import DrawOutput
from bellbeacon.client.request_state import RequestState
from bellbeacon.client.requirements import Requirements, Several
from bellbeacon.client.session import Session
from bellbeacon.errors import TransportError, VerificationError
from bellbeacon.fetch.policy_file import PolicyLike
from bellbeacon.fetch.transport import new_client
from bellbeacon.folders import Where, state_folder
from bellbeacon.format.draws.pin import parse_link
from bellbeacon.format.resumable_errors import NotReadyError
from bellbeacon.ids import chain_id
from bellbeacon.times import When


def check_draw(
    where: Where,
    request_id: str | None = None,
    *,
    chain: str | None = None,
    require_certified: bool = False,
    require_fair: bool = False,
    policy: PolicyLike | None = None,
    trust_drand: Several = (),
    drand_relays: Several | None = None,
    scan: bool | None = None,
    save: SavePath | None = None,
    timeout: float | None = None,
    on_progress: OnProgress | None = None,
    announced: When | None = None,
    at: When | None = None,
    entries: Entries | None = None,
    weights: Sequence[int] | None = None,
    file: Where | None = None,
    state: Where | bool = False,
) -> DrawOutput:
    """Work out a draw again from its link, from a file that `save` wrote, or by its id or link at
    a mirror or a beacon.

    `file` is a saved draw to check as well, and to compare with the one at `where`. An anchor's
    signature that a file or mirror lacks comes from a drand relay. The other options are those of
    `Client` and its `check_draw`; a mirror is always read whole.
    """
    requirements = Requirements.read(
        require_certified, require_fair, policy, trust_drand, drand_relays
    )
    deadline, chain = Deadline(timeout), chain and chain_id(chain)
    memory = RequestState(state_folder(state), bool(chain))
    if isinstance(where, str) and (link := parse_link(where)):
        if request_id is not None:
            raise ValueError("a link names its draw, so give no id beside it")
        where, request_id = link.beacon, where
    offline = not is_url(where) and not Path(where).is_dir()
    if offline and (scan or file):
        raise ValueError("a saved file has no chain to scan; check at a beacon or a mirror")
    path = where if offline else file
    saved = None if path is None else read_saved(Path(path), chain)
    if (which := request_id or (saved.request_id if saved else None)) is None:
        raise ValueError("a beacon or a mirror has many draws; give the id of one")
    own: dict[str, Any] = {"at": at, "entries": entries, "weights": weights, "scan": scan}
    query = RequestQuery.read(which, deadline, on_progress, save, announced, is_check=True, **own)
    if saved and saved.request_id != query.request_id:
        raise VerificationError(f"{path} holds draw {saved.request_id}, not {query.request_id}")
    chain = saved.keys.chain if saved else chain
    with ExitStack() as stack:
        http = stack.enter_context(new_client(httpx.Client))
        place = None if offline else stack.enter_context(open_location(where, timeout or None))
        if isinstance(place, LiveBeacon):
            session = Session(str(where), chain=chain, requirements=requirements, state=memory)
            output = perform(Collection(session, query, saved).run(), http)
        else:
            loader: Loader
            if place:
                loader = MirrorLoader(place, query.request_id, chain)
            else:
                assert saved is not None
                loader = FileLoader(saved)
            loader.beacon = named_request(which).beacon or None
            check = ResultCheck(loader, query, requirements, memory)
            if place and saved:
                check.compare_with_file(saved, place.name)
            check.hold()
            try:
                output = perform(within(deadline, check.finish()), http)
            except TransportError as error:
                message = f"draw {query.request_id} is not checked: {error}"
                raise NotReadyError(message, None, check.link) from None
    assert isinstance(output, DrawOutput)
    return output
