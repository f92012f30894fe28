"""Tables with a `pair` column, whose trials come from several pairs of qubits on one processor."""

import re
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from bellbeacon_engine.crosstalk import BetweenPairs, Dependence, within_pairs
from bellbeacon_hw.source import Block

PAIR_COLUMN = "pair"
MOST_PAIRS = 256
RECORDED_TITLE = "# Recorded by bellbeacon on a quantum processor"

# A spreadsheet may have quoted the line, or padded it with delimiters.
_FACT = re.compile(r"""(?i)\W*#\s*(backend|jobs|failed jobs|qubits):(.*)""")


@dataclass(frozen=True)
class Provenance:
    """What `bellbeacon record` writes above the header row."""

    backend: str
    jobs: list[str]
    failed_jobs: list[str]
    qubits: list[str]
    """The pairs in their order within a shot, each as in q3-q4 with Alice's qubit first."""

    def lines(self) -> list[str]:
        return [
            RECORDED_TITLE,
            f"# Backend: {self.backend}",
            f"# Jobs: {' '.join(self.jobs)}",
            *([f"# Failed jobs: {' '.join(self.failed_jobs)}"] if self.failed_jobs else []),
            f"# Qubits: {' '.join(self.qubits)}",
        ]


def is_fake(backend: str) -> bool:
    """Whether this is one of Qiskit's simulations of a processor."""
    return backend.startswith("fake_")


def read_provenance(title_lines: list[str]) -> Provenance | None:
    if not any(RECORDED_TITLE in line for line in title_lines):
        return None
    matches = filter(None, map(_FACT.match, title_lines))
    facts = {match[1].lower(): re.findall(r"[\w-]+", match[2]) for match in matches}
    return Provenance(
        " ".join(facts.get("backend", [])),
        facts.get("jobs", []),
        facts.get("failed jobs", []),
        facts.get("qubits", []),
    )


@dataclass(frozen=True, kw_only=True)
class PairedBlock(Block):
    pairs: NDArray[np.uint8]
    """For each trial, the index of its pair in `names`."""
    names: list[str]
    """The pairs that have occurred so far, in the order of their first trials."""
    provenance: Provenance | None


def first_out_of_order(block: PairedBlock, trials_before: int) -> int | None:
    """The first trial, counted from 1, at which the pairs do not take their turns."""
    turns = (trials_before + np.arange(block.cells.size)) % max(1, len(block.names))
    wrong = np.flatnonzero(block.pairs != turns)
    return trials_before + int(wrong[0]) + 1 if wrong.size else None


@dataclass
class PairTests:
    """Counts the trials of each pair, and tests them for cross-talk."""

    counts: dict[str, list[int]] = field(default_factory=dict)
    provenance: Provenance | None = None
    _trials: int = 0
    _between: BetweenPairs | None = None

    def feed(self, block: PairedBlock) -> None:
        if not block.cells.size:
            return
        pairs, self.provenance = len(block.names), block.provenance
        if not self._trials and pairs > 1:
            self._between = BetweenPairs(pairs)
        # Only the order of the rows shows which trials share a shot.
        in_order = first_out_of_order(block, self._trials) is None
        if not in_order or (self._trials and pairs != len(self.counts)):
            self._between = None
        if self._between:
            self._between.feed(block.cells)
        self._trials += block.cells.size
        added = np.bincount(16 * block.pairs.astype(int) + block.cells, minlength=16 * pairs)
        for name, row in zip(block.names, added.reshape(pairs, 16), strict=True):
            self.counts[name] = (row + self.counts.get(name, 0)).tolist()

    @property
    def within(self) -> Dependence | None:
        return within_pairs(np.array(list(self.counts.values()))) if self.counts else None

    @property
    def between(self) -> Dependence | None:
        """None unless the trials come shot by shot, from at least two pairs."""
        return self._between.strongest() if self._between else None

    def describe(self, found: Dependence) -> str:
        names = [repr(name[:40]) for name in self.counts]
        outcome_pair, outcome_side = divmod(found.outcome_qubit, 2)
        setting_pair, setting_side = divmod(found.setting_qubit, 2)
        setting = f"setting {'xy'[setting_side]}"
        if setting_pair != outcome_pair:
            setting += f" of pair {names[setting_pair]}"
        return (
            f"in pair {names[outcome_pair]}, outcome {'ab'[outcome_side]} against {setting}: "
            f"G = {found.g:.1f}, p = {found.p:.2g} allowing for {found.tests:,} tests"
        )

    @property
    def crosstalk(self) -> str | None:
        """The reason to refuse the recording, if there is one."""
        for found in (self.within, self.between):
            if found and found.significant:
                return f"the trials show signalling {self.describe(found)}"
        return None
