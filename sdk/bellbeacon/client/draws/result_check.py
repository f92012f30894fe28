"""From a request's result to its output, whichever loader found it.

The order matters. The result is remembered, reported and saved before anything more is fetched,
since the operator can stall any fetch until it knows whether it has won.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from bellbeacon.client import io_steps
from bellbeacon.client.draws.anchor_wait import AnchorWait
from bellbeacon.client.draws.file_loader import scan_of_file
from bellbeacon.client.draws.judged_output import judged_output
from bellbeacon.client.draws.loader import Loader
from bellbeacon.client.draws.query import RequestQuery
from bellbeacon.client.draws.saved_draw import lacks_part_of_the_log, write_saved
from bellbeacon.client.io_steps import Flow
from bellbeacon.client.outputs import NOT_COMPARED, Output
from bellbeacon.client.request_state import RequestState
from bellbeacon.client.requirements import Requirements
from bellbeacon.client.round_outputs import check_not_aborted
from bellbeacon.errors import NotFairError, RefusedError, VerificationError
from bellbeacon.format.bodies import ListDraw
from bellbeacon.format.draws.anchors import AnchorRound
from bellbeacon.format.draws.pin import link_to
from bellbeacon.format.evidence import Evidence, Knowledge
from bellbeacon.format.ticket import Sighting, joined
from bellbeacon.format.verdict import (
    MARGIN,
    Verdict,
    announced_in_time,
    check_identity,
    is_trusted,
    judge,
)

_COSIGNING_SECONDS = 5.0
_UNPINNED = (
    "An id alone does not show that this is the draw's first result. If you were given a link with "
    "a pin, or a time for --at, check with that."
)
_LOG_MISSING = (
    "The saved file lacks part of the log, so witnesses can show this draw to be fair only at the "
    "beacon or a mirror."
)


class ResultCheck:
    def __init__(
        self, loader: Loader, query: RequestQuery, requirements: Requirements, state: RequestState
    ) -> None:
        self._loader, self._query, self._requirements, self._state = (
            loader,
            query,
            requirements,
            state,
        )
        self._evidence = evidence = loader.evidence
        record = state.recall(evidence.keys.chain, evidence.request_id)
        self._known = Knowledge(
            ticket=query.ticket or record.ticket,
            own_list=query.given.listed if query.given else None,
            pin=query.pin,
            seen=record.seen,
            method=record.method or "any",
            announced=query.announced,
            at=query.at,
            policy=requirements.policy,
            trusted_drand=requirements.trusted_drand,
        )
        self._written: object = None
        self.link: str | None = None

    def compare_with_file(self, saved: Evidence, place: str) -> None:
        """The file must hold by itself, and then supplies what the place may have lost."""
        saved.scan = scan_of_file(saved)
        judge(saved, replace(self._known, policy=None, seen=None))
        evidence = self._evidence
        if saved.sighting() != evidence.sighting():
            raise VerificationError(
                f"the file and {place} have different signed pulses for this draw"
            )
        evidence.listed, evidence.signature = saved.listed, saved.signature

    def hold(self) -> None:
        """Take the round as the one answer to the request. It may be private, or aborted."""
        evidence, query = self._evidence, self._query
        request, own = evidence.request, self._known.own_list
        if own and isinstance(request.draw, ListDraw) and own.is_named_by(request.draw):
            evidence.listed = evidence.listed or own
        check_identity(evidence, self._known)
        if query.is_check and request.draw is None:
            raise RefusedError(f"request {request.id} is not a draw", "not_a_draw")
        if evidence.anchor and evidence.pin and self._loader.beacon:
            self.link = link_to(self._loader.beacon, request, evidence.pin)
        self._note(evidence.sighting(io_steps.now()))
        check_not_aborted(evidence.round)
        self._requirements.check_source(evidence.round.planned)

    def finish(self) -> Flow[Output]:
        """The output of a public request that is held."""
        evidence, loader, anchor = self._evidence, self._loader, self._evidence.anchor
        self._save()
        if anchor:
            drand = AnchorWait(anchor, loader, self._requirements.relays_for(anchor.network))
            yield from self._look_ahead(anchor, drand)
            self._save()
        yield from loader.add_list()
        check_identity(evidence, self._known)
        self._save()
        yield from loader.add_proofs()
        yield from self._save_log()
        yield from loader.add_scan(bool(anchor and announced_in_time(anchor, self._known)))
        if anchor and evidence.signature is None:
            so_far = self._judged()
            news = self._news() | {"reason": None if so_far.fair else so_far.reason}
            yield from self._await_cosignatures(anchor)
            evidence.signature = yield from drand.wait(self._query, **news)
            yield from self._save_log()
        output = judged_output(evidence, self._judged(), self._query.given, self.link)
        return replace(output, warnings=tuple(self._warnings(output)))

    def _look_ahead(self, anchor: AnchorRound, drand: AnchorWait) -> Flow[None]:
        """A signature that is out already exposes a slow clock, which would hide a backdating."""
        evidence = self._evidence
        if evidence.signature is None:
            evidence.signature = yield from drand.look(ask_beacon=False)
        else:
            judge(evidence, Knowledge())  # A false signature must not be remembered as early.
        if evidence.signature and io_steps.now() < anchor.due:
            self._note(evidence.sighting().model_copy(update={"signature_early": True}))

    def _await_cosignatures(self, anchor: AnchorRound) -> Flow[None]:
        """Only for the file's sake: a checker with a policy has waited for them already."""
        if self._query.save and self._loader.serves_signatures and not self._requirements.policy:
            spare = (anchor.due - MARGIN - io_steps.now()).total_seconds()
            yield from self._query.deadline.pause(min(spare, _COSIGNING_SECONDS))
            yield from self._save_log()

    def _judged(self) -> Verdict:
        verdict = judge(self._evidence, self._known)
        if verdict.fair and self._known.method == "policy":
            self._state.keep_method(self._evidence.keys.chain, self._evidence.request_id, "any")
        if self._requirements.fair and not verdict.fair:
            raise NotFairError(f"request {self._evidence.request_id} is {verdict.reason}")
        return verdict

    def _note(self, seen: Sighting) -> None:
        evidence, due = self._evidence, None
        if evidence.request.draw or evidence.request.anchor:
            due = io_steps.now()
        if due and evidence.anchor:
            # Not before now, or a backdated result would be forgotten at once.
            due = max(due, evidence.anchor.due)
        seen = self._state.note(evidence.keys.chain, evidence.request_id, seen, due)
        ticket = self._query.ticket
        seen = joined(ticket.seen if ticket else None, seen, evidence.request_id)
        self._known = replace(self._known, seen=seen)
        if self._loader.beacon:
            self._query.report(**self._news())

    def _news(self) -> dict[str, object]:
        anchor = self._evidence.anchor
        ended = "failed" if self._evidence.round.status == "aborted" else "done"
        return {
            "status": "running" if anchor else ended,
            "seen": self._known.seen,
            "link": self.link,
            "announce_by": anchor.due - MARGIN
            if anchor and is_trusted(anchor, self._known)
            else None,
        }

    def _save(self) -> None:
        evidence = self._evidence
        has_list = bool(evidence.listed), evidence.withdrawn
        contents = has_list, len(evidence.proofs), len(evidence.log_pulses), evidence.signature
        if self._query.save is not None and contents != self._written:
            write_saved(Path(self._query.save), evidence)
            self._written = contents

    def _save_log(self) -> Flow[None]:
        if self._query.save is not None:
            self._save()
            yield from self._loader.add_log_for_file()
            self._save()

    def _warnings(self, output: Output) -> Iterator[str]:
        known, request = self._known, self._evidence.request
        yield from self._state.warnings
        if (request.draw or request.anchor) and not (known.ticket or known.own_list):
            yield NOT_COMPARED
        if output.fair and not (known.ticket or known.pin or known.at or known.policy):
            yield _UNPINNED
        yield from output.warnings
        if self._query.save and lacks_part_of_the_log(self._evidence):
            yield _LOG_MISSING
