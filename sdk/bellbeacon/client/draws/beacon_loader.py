"""A request's evidence from a live beacon."""

from contextlib import suppress

from bellbeacon.client.draws.loader import Loader
from bellbeacon.client.io_steps import Fetch, Flow
from bellbeacon.client.log_proofs import fetch_proofs, proofs_for_policy
from bellbeacon.client.session import LONGEST_OUTAGE, Session, document
from bellbeacon.client.status_response import StatusResponse
from bellbeacon.errors import BeaconError
from bellbeacon.fetch.drand_relays import RELAY_LIMITS
from bellbeacon.format.bodies import ListDraw
from bellbeacon.format.draws.entry_lists import MAX_LIST_DOCUMENT_BYTES, parse_list
from bellbeacon.format.evidence import Evidence
from bellbeacon.format.strict_json import validated


class BeaconLoader(Loader):
    serves_signatures = True
    overdue_seconds = LONGEST_OUTAGE

    def __init__(self, evidence: Evidence, session: Session, answer: StatusResponse) -> None:
        super().__init__(evidence)
        self.beacon = session.url
        self._session, self._answer = session, answer

    def add_list(self) -> Flow[None]:
        if isinstance(draw := self.evidence.request.draw, ListDraw):
            path = f"/v1/lists/{draw.list_hash}"
            reply = yield from self._session.send(path, max_bytes=MAX_LIST_DOCUMENT_BYTES)
            if reply.status == 410:
                self.evidence.withdrawn = True
            else:
                self.evidence.listed = parse_list(document(reply), "the draw's list")

    def add_proofs(self) -> Flow[None]:
        self.evidence.add_proofs((yield from proofs_for_policy(self._session, self.evidence.round)))

    def add_proofs_for_file(self) -> Flow[None]:
        with suppress(BeaconError):
            self.evidence.add_proofs((yield from fetch_proofs(self._session, self.evidence.round)))

    def signature(self, ask: bool) -> Flow[str | None]:
        answer = self._answer
        if ask:
            # One try, so that a beacon that has gone does not keep the client from the relays.
            url = f"{self.beacon}/v1/requests/{answer.id}"
            reply = yield Fetch(url, {"seconds": RELAY_LIMITS["seconds"]})
            answer = validated(
                StatusResponse, reply.successful().json(), "the response about the request"
            )
        return answer.anchor.signature if answer.anchor else None
