"""A request's evidence from a live beacon."""

from contextlib import suppress

from bellbeacon.client.draws.loader import Loader
from bellbeacon.client.draws.query import RequestQuery
from bellbeacon.client.draws.saved_draw import wanted_for_file
from bellbeacon.client.io_steps import Deadline, Fetch, Flow
from bellbeacon.client.log_proofs import fetch_proofs, proofs_for_policy
from bellbeacon.client.session import LONGEST_OUTAGE, Session, document
from bellbeacon.client.status_response import StatusResponse
from bellbeacon.errors import BeaconError
from bellbeacon.fetch.drand_relays import RELAY_LIMITS
from bellbeacon.format.bodies import ListDraw
from bellbeacon.format.chain.plan_scan import PlanScan
from bellbeacon.format.draws.entry_lists import MAX_LIST_DOCUMENT_BYTES, parse_list
from bellbeacon.format.evidence import Evidence
from bellbeacon.format.log.frontier import GENESIS
from bellbeacon.format.pulse import parse_pulse
from bellbeacon.format.strict_json import validated

_LAGGING_SECONDS = 5.0
_LAGGING_PAUSE = 0.5


class BeaconLoader(Loader):
    serves_signatures = True
    patience_seconds = LONGEST_OUTAGE

    def __init__(
        self, evidence: Evidence, session: Session, query: RequestQuery, answer: StatusResponse
    ) -> None:
        super().__init__(evidence)
        self.beacon = session.url
        self._session, self._query, self._answer = session, query, answer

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

    def add_log_for_file(self) -> Flow[None]:
        evidence = self.evidence
        with suppress(BeaconError):
            evidence.add_proofs((yield from fetch_proofs(self._session, evidence.round)))
            while (wanted := wanted_for_file(evidence)) and (
                page := (yield from self._session.pulses_from(wanted.start))
            ):
                evidence.log_pulses += map(parse_pulse, page[: len(wanted)])

    def add_scan(self, needless: bool) -> Flow[None]:
        """Witnesses show that a result came in time, but only the log shows that no other did."""
        evidence, whole = self.evidence, self._query.scan
        if whole is False or (needless and not whole):
            return
        if whole:
            start, to_head = GENESIS, True
        elif evidence.anchor and self._session.requirements.policy:
            start, to_head = evidence.log_start or GENESIS, evidence.log_start is None
        elif self._query.is_check:
            start, to_head = None, False
        else:
            return
        scan = PlanScan(evidence.round, evidence.request, start, evidence.log_sizes, to_head)
        reach, patience = max(evidence.log_sizes, default=0), Deadline(_LAGGING_SECONDS)
        while not scan.satisfied:
            page = yield from self._session.pulses_from(scan.next_index)
            for envelope in page:
                scan.feed(parse_pulse(envelope))
            if page:
                patience = Deadline(_LAGGING_SECONDS)
            elif scan.next_index < reach and patience.left:
                yield from patience.pause(_LAGGING_PAUSE)  # A replica may be behind the log.
            else:
                break
        scan.finish()
        evidence.scan = scan

    def signature(self, ask: bool) -> Flow[str | None]:
        answer = self._answer
        if ask:
            # One try, so that a beacon that has gone does not keep the client from the relays.
            url = f"{self.beacon}/v1/requests/{answer.id}"
            reply = yield Fetch(url, {"seconds": RELAY_LIMITS["seconds"]})
            answer = validated(
                StatusResponse, reply.successful().json(), "the answer about the request"
            )
        return answer.anchor.signature if answer.anchor else None
