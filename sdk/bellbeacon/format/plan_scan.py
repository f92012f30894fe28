"""Reads the chain around one request for what no single round can show: a second plan or result
for it, and other draws on the same list or under the same label."""

from dataclasses import dataclass

from bellbeacon.errors import VerificationError
from bellbeacon.format.bodies import ListDraw, Plan, RequestSlice
from bellbeacon.format.entry_lists import plain_form
from bellbeacon.format.pulse import Pulse
from bellbeacon.format.rounds import RoundPulses

NEARBY_PULSES = 3000
_LISTED = 20


@dataclass(frozen=True)
class OtherDraw:
    request_id: str
    round: int
    same_list: bool
    same_label: bool


def draw_marks(request: RequestSlice) -> dict[str, str]:
    """What would show a draw to be another try at an earlier one. A range of numbers would not."""
    if request.draw is None:
        return {}
    marks = {"label": plain_form(request.label or "")}
    if isinstance(request.draw, ListDraw):
        marks["list"] = request.draw.list_hash
    return {kind: mark for kind, mark in marks.items() if mark}


class PlanScan:
    """Takes consecutive pulses. Links tie those up to the verified result to it, unsigned."""

    def __init__(self, round: RoundPulses, request: RequestSlice, whole: bool) -> None:
        assert round.end is not None
        self._own = {pulse.index: pulse.hash for pulse in round.pulses}
        self._number, self._request, self._marks = round.planned.round, request, draw_marks(request)
        self._previous: str | None = None
        self._result_index = round.end.index
        self._first = 1 if whole else max(1, round.plan.index - NEARBY_PULSES)
        self._last = None if whole else round.end.index + NEARBY_PULSES
        self.next_index = self._first
        self.others: list[OtherDraw] = []
        self.other_count = 0

    @property
    def satisfied(self) -> bool:
        return self._last is not None and self.next_index > self._last

    def feed(self, pulse: Pulse) -> None:
        if pulse.index != self.next_index:
            raise VerificationError(f"expected pulse {self.next_index}, but got {pulse.index}")
        forked = self._own.get(pulse.index, pulse.hash) != pulse.hash
        if forked or self._previous not in (None, pulse.previous):
            raise VerificationError(
                f"the chain has forked: at pulse {pulse.index} it is not the one that has round "
                f"{self._number} as it was shown"
            )
        self._previous, self.next_index = pulse.hash, pulse.index + 1
        if pulse.index in self._own:
            if isinstance(pulse.body, Plan):
                self._note_draws(pulse.body)
            return
        if getattr(pulse.body, "round", None) == self._number:
            raise VerificationError(f"pulse {pulse.index} is a second {pulse.kind} for its round")
        if isinstance(pulse.body, Plan):
            if any(request.id == self._request.id for request in pulse.body.requests):
                raise VerificationError(
                    f"request {self._request.id} is in two plans, of rounds {self._number} and "
                    f"{pulse.body.round}, so the operator had two values to choose from"
                )
            self._note_draws(pulse.body)

    def _note_draws(self, plan: Plan) -> None:
        for other in plan.requests if self._marks else ():
            shared = dict(draw_marks(other).items() & self._marks.items())
            if shared and other.id != self._request.id:
                self.other_count += 1
                if len(self.others) < _LISTED:
                    found = OtherDraw(other.id, plan.round, "list" in shared, "label" in shared)
                    self.others.append(found)

    def finish(self) -> bool:
        """Whether the scan went from the genesis to the head."""
        if self.next_index <= self._result_index:
            raise VerificationError(f"the chain ends before the result of round {self._number}")
        return self._first == 1 and not self.satisfied
