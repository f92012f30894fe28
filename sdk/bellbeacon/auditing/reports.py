"""What verifying, auditing and mirroring return. `dataclasses.asdict` makes JSON of each."""

from dataclasses import dataclass
from typing import Literal

from bellbeacon.format.bodies import Distance, SourceKind, Visibility


@dataclass(frozen=True)
class AbortedRound:
    round: int
    time: str
    reason: str


@dataclass(frozen=True)
class OpenRound:
    round: int
    time: str
    """That of its plan."""
    visibility: Visibility
    committed: bool


@dataclass(frozen=True)
class RepeatedDraw:
    request_id: str
    round: int
    shares: str
    """What an earlier draw had too: "list" or "label"."""
    earlier_round: int


@dataclass(frozen=True)
class FeedReport:
    """A NIST-format feed that passed every check that could be made. One that fails raises."""

    location: str
    last_chain_index: int
    last_pulse_index: int
    last_time: str
    pulses_checked: int
    """In this run."""
    links_unchecked: int
    """Those that name a pulse that was not among the saved ones."""
    gaps: int
    precommitments_kept: int
    precommitments_broken: int
    """Each is admitted by its pulse's status code. Any other fails the feed."""
    certificates: dict[str, str]
    """Subjects by certificate id."""
    values_tied: int
    """Values that are the very bits of a round's signed result."""
    values_waiting: int
    """Values whose round has no result yet."""
    certified: bool
    """Whether values are tied, and every round that the feed drew on was signed as `hardware`."""
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class LogReport:
    """A checkpoint over exactly the verified chain, which met the policy that was given."""

    origin: str
    size: int
    root: str
    witnesses: dict[str, str | None]
    """When each cosigned, if it says, by its name in the policy."""


@dataclass(frozen=True)
class ChainReport:
    """A chain that passed every check. A chain that fails one raises VerificationError."""

    location: str
    chain: str
    name: str
    head_index: int
    head_hash: str
    head_time: str
    pulses_checked: int
    """In this run. The others were checked before, and the head links to them."""
    rotations: int
    rounds: int
    rounds_by_source: dict[SourceKind, int]
    certified: bool
    """Whether there are rounds, and the operator signed `hardware` as the source of them all."""
    finished: int
    aborted: int
    aborts: tuple[AbortedRound, ...]
    """The latest 1,000."""
    open_rounds: tuple[OpenRound, ...]
    warnings: tuple[str, ...]
    nist_feed: FeedReport | None = None
    """The chain's feed in NIST's format, if it has one."""
    log: LogReport | None = None
    """Only if a policy was given."""
    repeated_draws: tuple[RepeatedDraw, ...] = ()
    """The latest 1,000 draws whose list or label an earlier signed plan had."""


@dataclass(frozen=True)
class AuditStep:
    name: str
    status: Literal["passed", "failed", "unchecked"]
    detail: str


@dataclass(frozen=True)
class AuditReport:
    location: str
    chain: str
    round: int
    verdict: Literal["passed", "failed", "incomplete"]
    """An audit has passed only if every step ran and passed."""
    source_id: str
    source_kind: SourceKind
    certified: bool
    """Whether the audit passed and the operator signed `hardware` as the source."""
    bits: int
    error: str
    randomness: str | None
    """Only if the audit passed."""
    steps: tuple[AuditStep, ...]
    warnings: tuple[str, ...]
    assumptions: tuple[str, ...]
    """What no audit can show."""
    distance: Distance = "purified"
    notes: tuple[str, ...] = ()
    """How to read `randomness`, such as how it relates to the values of anchored requests."""


SkipReason = Literal["private", "aborted", "open", "pruned"]


@dataclass(frozen=True)
class AuditSummary:
    """The outcome of auditing every round whose trial record is stored. Numbers count rounds."""

    location: str
    chain: str
    verdict: Literal["passed", "failed", "incomplete"]
    """It is "passed" only if at least one round was audited, and every audited round passed."""
    rounds: int
    passed: int
    certified: int
    failed: int
    incomplete: int
    skipped: dict[SkipReason, int]
    problems: tuple[AuditReport, ...]
    """The first 1,000 rounds that failed, and the first 1,000 that are incomplete."""
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class MirrorReport:
    directory: str
    location: str
    verified: ChainReport
    pulses_added: int
    files_added: int
    files_pruned: int
    """Those that the location had already deleted."""
    files_missing: tuple[str, ...]
    """Why each could not be had. The next run asks again."""
    files_refused: tuple[str, ...]
    """Why each failed its check and was not kept. The next run asks again."""
