"""The results of verifying, auditing and mirroring. `dataclasses.asdict` gives their JSON."""

from dataclasses import dataclass
from typing import Literal

from bellbeacon.format.bodies import Distance, SourceKind, Visibility


@dataclass(frozen=True)
class AbortedRound:
    """A round that ended in an abort pulse, with that pulse's time and reason."""

    round: int
    time: str
    reason: str


@dataclass(frozen=True)
class OpenRound:
    """A round that has a plan, but neither a result nor an abort yet."""

    round: int
    time: str
    """The time of its plan."""
    visibility: Visibility
    committed: bool


@dataclass(frozen=True)
class RepeatedDraw:
    """A draw with the same list or label as an earlier one, which may be a second attempt."""

    request_id: str
    round: int
    shares: str
    """What it has in common with an earlier draw: "list" or "label"."""
    earlier_round: int


@dataclass(frozen=True)
class FeedReport:
    """A NIST-format feed that passed every check that could be made. One that fails raises."""

    location: str
    last_chain_index: int
    last_pulse_index: int
    last_time: str
    pulses_checked: int
    """How many were checked in this run."""
    links_unchecked: int
    """Links to a pulse that was not among the saved ones."""
    gaps: int
    precommitments_kept: int
    precommitments_broken: int
    """Each is declared in its pulse's status code. An undeclared one fails the feed."""
    certificates: dict[str, str]
    """Subjects by certificate id."""
    values_tied: int
    """Values that were matched to the bits of a round's signed result."""
    values_waiting: int
    """Values whose round has no result yet."""
    certified: bool
    """Whether values were matched, and every round that the feed used is signed as `hardware`."""
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class LogReport:
    """A checkpoint over exactly the verified chain, which met the policy that was given."""

    origin: str
    size: int
    root: str
    witnesses: dict[str, str | None]
    """Each witness's name in the policy, and the time of its cosignature if that has one."""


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
    """How many were checked in this run. Earlier runs checked the rest."""
    rotations: int
    rounds: int
    rounds_by_source: dict[SourceKind, int]
    certified: bool
    """Whether there are rounds, and the operator signed `hardware` as the source of them all."""
    finished: int
    aborted: int
    aborts: tuple[AbortedRound, ...]
    """The latest 1,000 aborted rounds."""
    open_rounds: tuple[OpenRound, ...]
    warnings: tuple[str, ...]
    nist_feed: FeedReport | None = None
    """The chain's feed in NIST's format, if it has one."""
    log: LogReport | None = None
    """Present only if a policy was given."""
    repeated_draws: tuple[RepeatedDraw, ...] = ()
    """The latest 1,000 draws whose list or label an earlier signed plan had."""


@dataclass(frozen=True)
class AuditStep:
    """One check of an audit, and what it found."""

    name: str
    status: Literal["passed", "failed", "unchecked"]
    detail: str


@dataclass(frozen=True)
class AuditReport:
    """The result of `audit_round`. Only the verdict "passed" vouches for the bits."""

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
    """The round's bits in hex, present only if the audit passed."""
    steps: tuple[AuditStep, ...]
    warnings: tuple[str, ...]
    assumptions: tuple[str, ...]
    """The assumptions that no audit can check."""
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
    """What one run of `mirror_chain` verified, added and could not fetch."""

    directory: str
    location: str
    verified: ChainReport
    pulses_added: int
    files_added: int
    files_pruned: int
    """Files that the source had already deleted."""
    files_missing: tuple[str, ...]
    """Why each could not be fetched. The next run retries them."""
    files_refused: tuple[str, ...]
    """Why each failed its check and was not kept. The next run retries them."""
