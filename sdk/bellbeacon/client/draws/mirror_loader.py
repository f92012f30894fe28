"""A request's evidence from a mirror, which has no index of requests and so is read whole."""

from contextlib import closing, suppress

from bellbeacon.auditing.attachments import Withdrawn, lists_of, read_list
from bellbeacon.auditing.location import Location
from bellbeacon.auditing.reuse import UsedValues
from bellbeacon.auditing.verify import verified_pulses
from bellbeacon.client.draws.loader import Loader
from bellbeacon.client.io_steps import Flow
from bellbeacon.errors import RefusedError
from bellbeacon.fetch.path_readers import Absent
from bellbeacon.format.bodies import ListDraw
from bellbeacon.format.chain.keys import KeyHistory
from bellbeacon.format.evidence import Evidence
from bellbeacon.format.resumable_errors import NotReadyError


def _found_in(mirror: Location, request_id: str, chain: str | None) -> Evidence:
    key_pulses, found = [], None
    with closing(UsedValues()) as used:
        for pulse, round in verified_pulses(mirror, chain):
            if round is None:
                key_pulses.append(pulse)
                continue
            used.note(pulse, round)
            if any(request.id == request_id for request in round.planned.requests):
                found = round
    if found is None:
        raise RefusedError(f"no plan in {mirror.name} has request {request_id}", "not_found")
    if found.end is None:
        raise NotReadyError(f"{mirror.name} has no result for round {found.planned.round} yet")
    return Evidence(KeyHistory(key_pulses[0], key_pulses[1:]), found, request_id)


class MirrorLoader(Loader):
    def __init__(self, mirror: Location, request_id: str, chain: str | None) -> None:
        super().__init__(_found_in(mirror, request_id, chain))
        self._mirror = mirror

    def add_list(self) -> Flow[None]:
        yield from ()
        evidence, draw = self.evidence, self.evidence.request.draw
        for attachment in lists_of(evidence.round.planned):
            if isinstance(draw, ListDraw) and attachment.hash == draw.list_hash:
                try:
                    evidence.listed = read_list(attachment, self._mirror.read(attachment))
                except Withdrawn:
                    evidence.withdrawn = True

    def add_proofs(self) -> Flow[None]:
        yield from ()
        pulses = self.evidence.round.pulses
        with suppress(Absent):
            self.evidence.add_proofs([self._mirror.proof(pulses[end].index) for end in (0, -1)])
