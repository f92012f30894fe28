"""Keeping a verified static copy of a chain, with the files that its pulses name.

Pulses are written before the manifest that announces them, so readers always see a whole chain.
The state file is written last and only saves time: without it, the copy is verified again.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from pydantic import BaseModel

from bellbeacon.atomic_file import replace_file, replacing
from bellbeacon.auditing import mirror_layout
from bellbeacon.auditing.attachments import (
    Attachment,
    Withdrawn,
    evidence_of,
    lists_of,
    record_size,
    withdrawal_path,
)
from bellbeacon.auditing.history import History, SavedHistory
from bellbeacon.auditing.location import Location, Mirror, open_location
from bellbeacon.auditing.mirror_layout import PAGE_PULSES
from bellbeacon.auditing.mirror_log import LogCopy, SourceLog
from bellbeacon.auditing.mirror_space import prune_records, require_free_space
from bellbeacon.auditing.reports import MirrorReport
from bellbeacon.auditing.verify import (
    PulseProgress,
    begin,
    check_not_rolled_back,
    continues,
    follow,
)
from bellbeacon.auditing.witnessed import log_report
from bellbeacon.errors import BeaconError, TransportError, VerificationError
from bellbeacon.fetch.path_readers import Absent, Folder
from bellbeacon.folders import Where
from bellbeacon.format.chain.rounds import RoundPulses
from bellbeacon.format.log.policy import Policy
from bellbeacon.format.pulse import Pulse

DEFAULT_MAX_TRIALS = 10**9
_STATE = ".mirror-state.json"
_LOCK = ".mirror-lock"
_MAX_WANTED = 10_000
_SAVE_PULSES = 1000
_ORDINARY_PAD_BYTES = 2**26
"""A pad for trace distance grows with the trial cap, and a larger one counts against the limit."""


class _State(BaseModel):
    history: SavedHistory
    wanted: list[Attachment]
    record_bytes: int | None = None


@contextmanager
def alone_in(directory: Path) -> Iterator[None]:
    directory.mkdir(parents=True, exist_ok=True)
    with (directory / _LOCK).open("ab") as lock:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise BeaconError(f"another process is updating the mirror {directory}") from None
        yield


class _Update:
    def __init__(
        self,
        source: Location,
        directory: Path,
        fresh: History,
        max_trials: int,
        record_storage: int | None,
        policy: Policy | None,
    ) -> None:
        self._source = source
        self._directory = directory
        self._max_trials = max_trials
        self._record_storage = record_storage
        self._record_bytes: int | None = None
        """The size of the stored trials and pads. It is known only under a limit."""
        self._history = fresh
        self._page = [fresh.head]
        """The pulses of the last page, up to the head."""
        self._pulses_before = 0
        self._queue: list[Attachment] = []
        self._prunable: set[Attachment] = set()
        """The queued files that the source's first stored round speaks for."""
        self._failed: dict[Attachment, BeaconError] = {}
        self._added = self._pruned = self._withdrawn = self._forgotten = 0
        self._first_stored: int | None = None
        self._policy = policy
        self._log: SourceLog | None = None
        self._log_failure: BeaconError | None = None

    def _enqueue(self, pulse: Pulse, round: RoundPulses | None) -> None:
        if round is None:
            return
        files = lists_of(round.planned) if pulse.kind == "plan" else evidence_of(round)
        files = list(filter(self._lacks, files))
        self._queue += files
        # A beacon keeps the record of a draw after it has pruned the rounds around it.
        if not any(request.draw or request.anchor for request in round.planned.requests):
            self._prunable.update(files)

    def _lacks(self, attachment: Attachment) -> bool:
        return not (self._directory / mirror_layout.attachment_path(attachment)).is_file()

    def read_copy(self) -> None:
        """Load the folder's chain, if it has one, and check that the source continues it."""
        if not (self._directory / mirror_layout.MANIFEST).exists():
            return
        fresh = self._history
        try:
            self._load(Mirror(Folder(self._directory)))
        except BeaconError as error:
            raise VerificationError(f"the mirror {self._directory} is damaged: {error}") from None
        held, served = self._history.verifier.chain, fresh.verifier.chain
        if held != served:
            raise VerificationError(
                f"{self._directory} mirrors chain {held}, but {self._source.name} has {served}"
            )
        if not continues(self._source, self._history):
            head = self._history.head
            for _ in follow(self._source, fresh, [head]):
                pass
            check_not_rolled_back(self._source, head, fresh.head)
            raise VerificationError(
                f"{self._source.name} served two versions of pulse {head.index}"
            )

    def _load(self, copy: Location) -> None:
        self._history = begin(copy, None)
        with suppress(OSError, ValueError, TypeError, VerificationError):
            state = _State.model_validate_json((self._directory / _STATE).read_bytes())
            history = History.load(state.history)
            if continues(copy, history):
                self._history, self._queue = history, state.wanted
                self._record_bytes = state.record_bytes if self._record_storage else None
        for pulse, round in follow(copy, self._history):
            self._enqueue(pulse, round)
        last = copy.head.index
        self._page = list(copy.pulses(last - last % PAGE_PULSES, last))
        self._pulses_before = last + 1

    @contextmanager
    def _noting_log_errors(self) -> Iterator[None]:
        """Unless a policy demands the log, its faults are listed and the pulses are still kept."""
        try:
            yield
        except BeaconError as error:
            if self._policy:
                raise
            if (
                not isinstance(error, Absent)
                or (self._directory / mirror_layout.CHECKPOINT).exists()
            ):
                self._log_failure = error

    def extend(self, progress: PulseProgress | None) -> None:
        self._keep_within_limit()
        with self._noting_log_errors():
            self._log = SourceLog(self._source, self._policy)
        # Whatever stops the run, the pulses in the page were verified and are worth keeping.
        try:
            for pulse, round in follow(self._source, self._history, progress=progress):
                if pulse.index % PAGE_PULSES == 0:
                    self._write_page()
                    self._page = []
                self._page.append(pulse)
                self._enqueue(pulse, round)
                self._fetch_queue()
                if pulse.index % _SAVE_PULSES == 0:
                    self._write_page()
                    self._write_state()
            self._fetch_queue()
        except BeaconError:
            self._write_page()
            self._write_state()
            raise
        self._write_page()
        try:
            if self._log:
                with self._noting_log_errors():
                    LogCopy(self._directory, self._policy).update(self._log)
        finally:
            self._write_state()

    def _write_page(self) -> None:
        head = self._page[-1]
        lines = b"".join(pulse.to_json() + b"\n" for pulse in self._page)
        replace_file(self._directory / mirror_layout.page_path(head.index), lines)
        replace_file(self._directory / mirror_layout.MANIFEST, mirror_layout.manifest(head))

    def _write_state(self) -> None:
        wanted = [*self._failed, *self._queue]
        state = _State(
            history=self._history.saved(), wanted=wanted, record_bytes=self._record_bytes
        )
        replace_file(self._directory / _STATE, state.model_dump_json().encode())

    def _fetch_queue(self) -> None:
        """A file that is absent or wrong is noted; losing the source itself ends the run."""
        while self._queue:
            attachment = self._queue[-1]
            try:
                if self._lacks(attachment):
                    self._fetch(attachment)
            except (Absent, VerificationError) as error:
                self._note(attachment, error)
            except TransportError as error:
                self._source.pulse(0)  # Raises if it is the whole source that has gone.
                self._note(attachment, error)
            self._prunable.discard(self._queue.pop())

    def _fetch(self, attachment: Attachment) -> None:
        if attachment in self._prunable and attachment.round < (self._first_stored or 0):
            raise Absent("it has been pruned", pruned=True)
        most = record_size(self._max_trials)
        limits = {"trials": most, "pad": max(2 * most, _ORDINARY_PAD_BYTES)}
        if attachment.size > limits.get(attachment.kind, attachment.size):
            raise Absent(f"it is over the limit of {self._max_trials:,} trials")
        require_free_space(self._directory, attachment)
        with replacing(self._directory / mirror_layout.attachment_path(attachment)) as file:
            self._source.copy(attachment, file.write)
        self._added += 1
        if self._record_bytes is not None and attachment.kind != "list":
            self._record_bytes += attachment.size
        self._keep_within_limit()

    def _keep_within_limit(self) -> None:
        limit = self._record_storage
        if limit and (self._record_bytes is None or self._record_bytes > limit):
            self._record_bytes = prune_records(self._directory, limit)

    def _note(self, attachment: Attachment, error: BeaconError) -> None:
        if isinstance(error, Withdrawn):
            marker = withdrawal_path(mirror_layout.attachment_path(attachment))
            replace_file(self._directory / marker, b"")
            self._withdrawn += 1
            return
        if isinstance(error, Absent) and error.pruned:
            self._pruned += 1
            if self._first_stored is None:
                self._first_stored = self._source.first_stored_round()
            return
        kind = TransportError if isinstance(error, TransportError) else VerificationError
        named = str(error) if str(attachment) in str(error) else f"{attachment}: {error}"
        self._failed[attachment] = kind(named)
        if len(self._failed) > _MAX_WANTED:
            # Absent files go first, so that a flood of them cannot hide a forged one.
            absent = (key for key, why in self._failed.items() if isinstance(why, TransportError))
            del self._failed[next(absent, attachment)]
            self._forgotten += 1

    def report(self) -> MirrorReport:
        warnings = []
        if self._forgotten:
            warnings.append(
                f"{self._forgotten:,} more files could not be fetched and will not be asked for "
                f"again unless {_STATE} is deleted."
            )
        if self._withdrawn:
            warnings.append(
                "Draw lists that the operator has withdrawn, and that this mirror lacks: "
                f"{self._withdrawn:,}."
            )
        failures = list(self._failed.values())
        if error := self._log_failure:
            kind = TransportError if isinstance(error, TransportError) else VerificationError
            failures.append(kind(f"the log: {error}"))
        verified = self._history.report(self._source.name, *warnings)
        if self._log and self._log.witnessed:
            verified = replace(verified, log=log_report(self._log.witnessed))
        return MirrorReport(
            directory=str(self._directory),
            location=self._source.name,
            verified=verified,
            pulses_added=self._history.head.index + 1 - self._pulses_before,
            files_added=self._added,
            files_pruned=self._pruned,
            files_missing=tuple(str(e) for e in failures if isinstance(e, TransportError)),
            files_refused=tuple(str(e) for e in failures if isinstance(e, VerificationError)),
        )


def mirror_main_chain(
    location: Where,
    directory: Where,
    *,
    chain: str | None = None,
    max_trials: int = DEFAULT_MAX_TRIALS,
    record_storage: int | None = None,
    policy: Policy | None = None,
    progress: PulseProgress | None = None,
) -> MirrorReport:
    """`mirror_chain` without the feed."""
    with open_location(location) as opened:
        update = _Update(
            opened, Path(directory), begin(opened, chain), max_trials, record_storage, policy
        )
        with alone_in(Path(directory)):
            update.read_copy()
            update.extend(progress)
        return update.report()
