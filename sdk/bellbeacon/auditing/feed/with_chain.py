"""Verifies and mirrors a bellbeacon's feed, reading its chain alongside."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from pydantic import BaseModel

from bellbeacon.atomic_file import replace_file
from bellbeacon.auditing.feed import pulse_readers as places
from bellbeacon.auditing.feed.chain_ties import Ties
from bellbeacon.auditing.feed.pulse_readers import OwnFeed
from bellbeacon.auditing.history import History, SavedHistory
from bellbeacon.auditing.known_chains import file_name_for
from bellbeacon.auditing.location import Location, open_location
from bellbeacon.auditing.mirror import alone_in
from bellbeacon.auditing.reports import ChainReport, FeedReport
from bellbeacon.auditing.verify import PulseProgress, begin, continues, follow
from bellbeacon.errors import BeaconError, VerificationError
from bellbeacon.folders import Where, state_folder
from bellbeacon.format.chain.rounds import RoundPulses
from bellbeacon.format.nist.certificates import Certificate
from bellbeacon.format.nist.pulse import FeedPulse
from bellbeacon.format.pulse import Pulse, to_milliseconds

_MIRROR_STATE = ".nist-state.json"


@dataclass(frozen=True)
class TiedPulse:
    pulse: FeedPulse
    round: int
    slot: int
    """The index of its value among the round's values."""


class _State(BaseModel):
    history: SavedHistory
    ties: Ties


class FeedPass:
    """One pass over a feed, which reads the chain as far as each feed pulse needs."""

    def __init__(self, feed: OwnFeed, location: Location, chain: str) -> None:
        self._feed = feed
        self._location = location
        self._history = begin(location, chain)
        self.ties = Ties.of(self._history.head)
        self.checked = 0

    def resume(self, state: _State, head: FeedPulse) -> None:
        """Resume an earlier pass, if the feed and the chain both continue it."""
        history, last = History.load(state.history), state.ties.head
        if last is None or last.pulse_index > head.pulse_index:
            return
        served = next(self._feed.pulses(last.pulse_index, last.pulse_index))
        if served.output_value == last.output_value and continues(self._location, history):
            self._history, self.ties = history, state.ties

    def save(self, path: Path) -> None:
        state = _State(history=self._history.saved(), ties=self.ties)
        replace_file(path, state.model_dump_json().encode())

    def run(
        self,
        head: FeedPulse,
        *,
        seen: Sequence[FeedPulse] = (),
        chain_is_older: bool = False,
        progress: PulseProgress | None = None,
    ) -> Iterator[TiedPulse]:
        """With `chain_is_older`, stop at a pulse that may depend on the chain's next pulses."""
        chain = follow(self._location, self._history)
        head_ms = to_milliseconds(self._location.head.time)
        last_seen = max((pulse.pulse_index for pulse in seen), default=0)
        for pulse in self._feed.pulses(self.ties.count + 1, head.pulse_index):
            certificate = self._feed.certificate(pulse)
            ready = self._read_up_to(pulse, certificate, chain)
            # A pulse may be signed at any time within its period.
            too_new = chain_is_older and pulse.time_ms + pulse.period >= head_ms
            # Stopping short of a pulse that was seen before would hide a fork.
            if not ready and too_new and pulse.pulse_index > last_seen:
                return
            round, slot = self.ties.feed(pulse, certificate)
            _check_no_fork(pulse, [*seen, head])
            self.checked += 1
            yield TiedPulse(pulse, round, slot)
            if progress:
                progress(pulse.pulse_index, head.pulse_index)
        for step in chain:
            self.ties.note(*step)
        _check_no_fork(head, self.ties.recent)

    def _read_up_to(
        self,
        pulse: FeedPulse,
        certificate: Certificate,
        chain: Iterator[tuple[Pulse, RoundPulses | None]],
    ) -> bool:
        while not self.ties.is_ready_for(pulse, certificate):
            if (step := next(chain, None)) is None:
                return False
            self.ties.note(*step)
        return True


def _check_no_fork(pulse: FeedPulse, seen: Sequence[FeedPulse]) -> None:
    for other in seen:
        if other.pulse_index == pulse.pulse_index and other.output_value != pulse.output_value:
            raise pulse.fault(
                f"the feed has forked: it has the output values {other.output_value} and "
                f"{pulse.output_value}"
            )


def _check_not_rolled_back(name: str, known: FeedPulse | None, head: FeedPulse) -> None:
    if known and head.pulse_index < known.pulse_index:
        raise VerificationError(
            f"the feed has been rolled back: {name} ends at feed pulse {head.pulse_index}, "
            f"but {known.pulse_index} was verified before"
        )


def _remembered(folder: Path) -> dict[Path, _State]:
    states = {}
    for path in folder.glob("[0-9a-f]*"):
        try:
            states[path] = _State.model_validate_json(path.read_bytes())
        except ValueError:
            raise BeaconError(f"the state in {path} is damaged; delete that file") from None
    return states


def _state_path(state: Where | bool, verified: ChainReport) -> Path | None:
    folder = state_folder(state)
    return folder / "nist" / verified.chain / file_name_for(verified.location) if folder else None


def had_feed(verified: ChainReport, state: Where | bool) -> bool:
    """Whether an earlier run verified a feed of this chain at this location."""
    path = _state_path(state, verified)
    return path is not None and path.exists()


def verify_own_feed(
    where: Where,
    verified: ChainReport,
    *,
    state: Where | bool = True,
    from_start: bool = False,
    progress: PulseProgress | None = None,
) -> FeedReport | None:
    """Check the feed of a chain that `verify_main_chain` has just passed, if it has one."""
    with open_location(where) as earlier:
        feed = OwnFeed(earlier)
        if (head := feed.head()) is None:
            return None
        # The chain's head is read after the feed's, so it has every round that the feed names.
        with open_location(where) as location:
            check = FeedPass(feed, location, verified.chain)
            path = _state_path(state, verified)
            states = _remembered(path.parent) if path else {}
            if path in states:
                _check_not_rolled_back(location.name, states[path].ties.head, head)
                if not from_start and not location.is_local:
                    check.resume(states[path], head)
            seen = [each.ties.head for each in states.values() if each.ties.head]
            for other in seen:
                if other.pulse_index <= check.ties.count:
                    _check_no_fork(next(feed.pulses(other.pulse_index, other.pulse_index)), seen)
            for _ in check.run(head, seen=seen, progress=progress):
                pass
            if location.pulse(verified.head_index).hash != verified.head_hash:
                raise VerificationError(f"{location.name} changed its chain while it was checked")
    warnings = []
    if path:
        try:
            check.save(path)
        except OSError as error:
            warnings.append(f"This run's feed is not remembered: {error}")
    return check.ties.report(location.name, check.checked, *warnings)


def mirror_own_feed(
    source: Where, directory: Path, chain: str, *, progress: PulseProgress | None = None
) -> FeedReport | None:
    """Add the source's feed to a mirror that `mirror_main_chain` has just brought up to date."""
    with open_location(source) as origin, alone_in(directory), open_location(directory) as copy:
        feed, copied = OwnFeed(origin), OwnFeed(copy)
        if (head := feed.head()) is None:
            return None
        held = copied.head()
        _check_not_rolled_back(origin.name, held, head)
        check = FeedPass(feed, copy, chain)
        with suppress(OSError, ValueError):
            state = _State.model_validate_json((directory / _MIRROR_STATE).read_bytes())
            if held and state.ties.head == held:
                check.resume(state, head)
        count = check.ties.count
        page = list(copied.pulses(count - count % places.PAGE_PULSES + 1, count))
        seen = [held] if held else []
        for tied in check.run(head, seen=seen, chain_is_older=True, progress=progress):
            page.append(tied.pulse)
            if len(page) == places.PAGE_PULSES:
                _write_page(directory, feed, page, held)
                page = []
        if page:
            _write_page(directory, feed, page, held)
        if check.ties.head is None:
            return None
        replace_file(directory / places.MIRRORED_LAST, check.ties.head.to_json().encode())
        check.save(directory / _MIRROR_STATE)
    return check.ties.report(origin.name, check.checked)


def _write_page(
    directory: Path, feed: OwnFeed, page: list[FeedPulse], held: FeedPulse | None
) -> None:
    # The source may still prove to be a fork until the pass reaches the copy's own head.
    if held and page[-1].pulse_index <= held.pulse_index:
        return
    for pulse in page:
        path = directory / places.mirrored_certificate(pulse.certificate_id)
        if not path.exists():
            replace_file(path, feed.certificate(pulse).pem)
    lines = "".join(f"{pulse.to_json()}\n" for pulse in page)
    replace_file(directory / places.mirrored_page(page[0].pulse_index), lines.encode())
