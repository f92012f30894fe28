"""Verifying a whole chain as a stream, and comparing it with what was seen before."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace

from bellbeacon.auditing.history import History
from bellbeacon.auditing.location import Location, open_location
from bellbeacon.auditing.reports import ChainReport, LogReport
from bellbeacon.auditing.reuse import UsedValues
from bellbeacon.auditing.state_folder import Memory
from bellbeacon.auditing.witnessed import check_root, log_report, witnessed_head
from bellbeacon.errors import TransportError, VerificationError
from bellbeacon.folders import Where, state_folder
from bellbeacon.format.bodies import Plan
from bellbeacon.format.chain.checker import ChainVerifier
from bellbeacon.format.chain.rounds import RoundPulses
from bellbeacon.format.log.policy import Policy
from bellbeacon.format.pulse import Pulse, SignedPulse
from bellbeacon.ids import chain_id

PulseProgress = Callable[[int, int], object]
"""Called with the index just verified and the index of the latest pulse."""
_SAVE_PULSES = 10_000


class ConflictError(VerificationError):
    """A fork or a rollback. Both pulses are validly signed pulses of the one chain."""

    def __init__(self, message: str, remembered: SignedPulse, served: SignedPulse) -> None:
        super().__init__(message, remembered, served)
        self.remembered = remembered
        self.served = served

    def __str__(self) -> str:
        return str(self.args[0])


def begin(location: Location, chain: str | None) -> History:
    pinned = None if chain is None else chain_id(chain)
    return History(ChainVerifier(location.pulse(0), pinned))


def continues(location: Location, history: History, seen: Sequence[Pulse] = ()) -> bool:
    """Whether the location has the history's head, and every pulse of `seen` up to it."""
    head = history.head
    return head.index <= location.head.index and all(
        location.pulse(index).hash == hash
        for index, hash in {(pulse.index, pulse.hash) for pulse in (head, *seen)}
        if index <= head.index
    )


def follow(
    location: Location,
    history: History,
    seen: Sequence[Pulse] = (),
    progress: PulseProgress | None = None,
) -> Iterator[tuple[Pulse, RoundPulses | None]]:
    """Verify the pulses after the history's head, and compare them with those `seen` before."""
    for pulse in location.pulses(history.head.index + 1, location.head.index):
        round = history.feed(pulse)
        for earlier in seen:
            if earlier.index == pulse.index and earlier.hash != pulse.hash:
                raise ConflictError(
                    f"the chain has forked: the operator signed two pulses with index "
                    f"{pulse.index}, {earlier.hash} and {pulse.hash}",
                    earlier,
                    pulse,
                )
        yield pulse, round
        if progress:
            progress(pulse.index, location.head.index)
    if history.head.hash != location.head.hash:
        raise VerificationError(
            f"the pulse served as the latest is not pulse {history.head.index} of the chain"
        )


def check_not_rolled_back(location: Location, remembered: Pulse, served: Pulse) -> None:
    if served.index < remembered.index:
        raise ConflictError(
            f"the chain has been rolled back: {location.name} ends at pulse {served.index}, "
            f"but pulse {remembered.index} was verified before",
            remembered,
            served,
        )


class Verification:
    """One verification of a location. After `run`, `history` reaches the location's head."""

    def __init__(
        self,
        location: Location,
        chain: str | None,
        state: Where | bool,
        from_start: bool,
        policy: Policy | None = None,
    ) -> None:
        self.location = location
        self.history = begin(location, chain)
        self.warnings: list[str] = []
        self.log: LogReport | None = None
        self._policy = policy
        self._memory: Memory | None = None
        self._seen: list[Pulse] = []
        self._remembered = self.history.head
        self._resumable: History | None = None
        if folder := state_folder(state):
            self._recall(Memory(folder, location.name), chain is not None, from_start)

    def _recall(self, memory: Memory, pinned: bool, from_start: bool) -> None:
        chain = self.history.verifier.chain
        if not pinned:
            memory.known_chain.check(chain)
        self._memory, self._seen = memory, memory.heads(chain)
        if earlier := memory.history(chain):
            self._remembered = earlier.head
            # If they disagree, verifying from the genesis finds the conflicting signed pulses.
            usable = not from_start and (earlier.edge or not self._policy)
            if usable and continues(self.location, earlier, self._seen):
                self._resumable = earlier

    def run(self, progress: PulseProgress | None) -> None:
        # This comes first, so that a fork that the witnesses have not seen is never saved.
        witnessed = witnessed_head(self.location, self._policy) if self._policy else None
        with closing(UsedValues()) as used:
            if self._memory and self._resumable and self._memory.recall_used(self._resumable, used):
                self.history = self._resumable
            try:
                for pulse, round in follow(self.location, self.history, self._seen, progress):
                    if round:
                        used.note(pulse, round)
                    if isinstance(pulse.body, Plan):
                        self.history.note_repeats(used.repeats(pulse.body))
                    if pulse.index % _SAVE_PULSES == 0:
                        self._save(used)
            except TransportError:
                self._save(used)
                raise
            check_not_rolled_back(self.location, self._remembered, self.history.head)
            if witnessed:
                check_root(
                    witnessed.checkpoint, self.history.edge.root() if self.history.edge else None
                )
                self.log = log_report(witnessed)
            self._save(used)

    def _save(self, used: UsedValues) -> None:
        # Saving a shorter history would forget the head that proves a rollback.
        if self._memory is None or self.history.head.index < self._remembered.index:
            return
        try:
            self._memory.save(self.history, used)
        except OSError as error:
            self._memory = None
            self.warnings.append(
                f"This run is not remembered, so a later rollback may pass unnoticed: {error}"
            )


def verify_main_chain(
    location: Where,
    *,
    chain: str | None = None,
    state: Where | bool = True,
    from_start: bool = False,
    policy: Policy | None = None,
    progress: PulseProgress | None = None,
) -> ChainReport:
    """`verify_chain` without the feed."""
    with open_location(location) as opened:
        verification = Verification(opened, chain, state, from_start or opened.is_local, policy)
        verification.run(progress)
        report = verification.history.report(opened.name, *verification.warnings)
        return replace(report, log=verification.log)


def verified_pulses(
    location: Location, chain: str | None = None
) -> Iterator[tuple[Pulse, RoundPulses | None]]:
    """Verify and yield every pulse from the genesis on, each with its round so far."""
    history = begin(location, chain)
    yield history.head, None
    yield from follow(location, history)
