"""Draws the settings, runs the jobs one after another, and writes the trials as CSV."""

import math
import secrets
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from bellbeacon.atomic_file import OWNER_ONLY, creating
from bellbeacon_hw.files.headings import SIMULATED_TITLE
from bellbeacon_hw.files.pairs import PAIR_COLUMN, Provenance, is_fake
from bellbeacon_hw.processor.journal import (
    Job,
    JobFailed,
    Journal,
    ProcessorError,
    journal_path,
    pack_bits,
)
from bellbeacon_hw.processor.layout import LARGEST_ERROR, Pair, choose_pairs, pair_name

# IBM's limit on control instructions allows about three times as many bindings in a job.
SHOTS_PER_JOB = 100_000
# A simulation cannot be interrupted, so its jobs are short.
SHOTS_PER_FAKE_JOB = 1000
MOST_JOBS = 1000

# IBM's own rule of thumb for a job's usage.
_SECONDS_PER_JOB = 2.0
_SECONDS_PER_SHOT = 0.00035
_WRITTEN_SHOTS = 10_000


class Processor(Protocol):
    """Arrays of settings and outcomes have a row for each shot and a column for each qubit."""

    def pair_errors(self) -> dict[Pair, float]:
        """For every coupled pair, the sum of its published gate error and readout errors."""

    def submit(
        self, pairs: list[Pair], settings: NDArray[np.uint8], tag: str, max_seconds: int
    ) -> str:
        """Start a job, and return its id."""

    def find(self, tag: str) -> str | None:
        """The id of the job with this tag, if there is one."""

    def outcomes(self, job_id: str, on_state: Callable[[str], None]) -> NDArray[np.uint8]:
        """Wait for a job. Raises JobFailed if it ends without a result."""


@dataclass(frozen=True)
class Cost:
    """Of the jobs that are still to be submitted."""

    jobs: int
    shots: int
    expected_seconds: float
    max_seconds: int
    """The processor time after which the service cancels a job."""


def _shots_per_job(backend: str) -> int:
    return SHOTS_PER_FAKE_JOB if is_fake(backend) else SHOTS_PER_JOB


def new_journal(processor: Processor, backend: str, trials: int, most_pairs: int) -> Journal:
    if not (pairs := choose_pairs(processor.pair_errors(), most_pairs)):
        raise ProcessorError(
            f"{backend} has no coupled pair of qubits whose errors add up to at most "
            f"{LARGEST_ERROR:.0%}; choose another backend"
        )
    if trials > (most := MOST_JOBS * _shots_per_job(backend) * len(pairs)):
        raise ProcessorError(f"on these pairs of {backend}, the limit is {most:,} trials")
    return Journal(backend=backend, trials=trials, pairs=pairs)


def draw_settings(shots: int, qubits: int) -> NDArray[np.uint8]:
    """A fresh bit from the operating system for each qubit in each shot."""
    bits = np.unpackbits(np.frombuffer(secrets.token_bytes(-(-shots * qubits // 8)), np.uint8))
    return bits[: shots * qubits].reshape(shots, qubits)


class Recorder:
    """Saves the journal before each step that cannot be repeated, so any step may be the last."""

    def __init__(
        self, processor: Processor, journal: Journal, out: Path, max_seconds: int | None
    ) -> None:
        self._processor = processor
        self._journal = journal
        self._out = out
        self._path = journal_path(out)
        self._shots_per_job = _shots_per_job(journal.backend)
        longest = _SECONDS_PER_JOB + _SECONDS_PER_SHOT * min(journal.shots, self._shots_per_job)
        self._max_seconds = max_seconds or max(60, math.ceil(3 * longest))

    def run(self, confirm: Callable[[Cost], None], on_state: Callable[[str], None]) -> None:
        """`confirm` is called once, before the first submission, and raises to prevent it."""
        journal, confirmed = self._journal, False
        self._recover()
        while True:
            if journal.jobs and journal.jobs[-1].outcomes is None:
                self._collect(journal.jobs[-1], on_state)
            if not (shots_left := journal.shots - sum(job.shots for job in journal.jobs)):
                break
            if not confirmed:
                confirm(self._cost(shots_left))
                confirmed = True
            self._submit(min(shots_left, self._shots_per_job))
        self._write()
        self._path.unlink()

    def _cost(self, shots: int) -> Cost:
        jobs = -(-shots // self._shots_per_job)
        seconds = _SECONDS_PER_JOB * jobs + _SECONDS_PER_SHOT * shots
        return Cost(jobs, shots, seconds, self._max_seconds)

    def _recover(self) -> None:
        """Forget an unfinished job that never reached the service, or that ran in this process."""
        jobs = self._journal.jobs
        if jobs and jobs[-1].outcomes is None:
            if is_fake(self._journal.backend) or jobs[-1].id is None:
                jobs[-1].id = self._processor.find(jobs[-1].tag)
            if jobs[-1].id is None:
                jobs.pop()
            self._journal.save(self._path)

    def _submit(self, shots: int) -> None:
        journal = self._journal
        settings = draw_settings(shots, 2 * len(journal.pairs))
        tag = f"bellbeacon-{secrets.token_hex(6)}"
        journal.jobs.append(job := Job(shots=shots, settings=pack_bits(settings), tag=tag))
        journal.save(self._path)
        job.id = self._processor.submit(journal.pairs, settings, tag, self._max_seconds)
        journal.save(self._path)

    def _collect(self, job: Job, on_state: Callable[[str], None]) -> None:
        journal = self._journal
        assert job.id is not None
        name = f"Job {len(journal.jobs)} of {self._cost(journal.shots).jobs} ({job.id})"
        try:
            outcomes = self._processor.outcomes(job.id, lambda state: on_state(f"{name}: {state}"))
            if outcomes.shape != (job.shots, 2 * len(journal.pairs)):
                raise JobFailed(
                    f"job {job.id} returned {outcomes.shape[0]:,} shots of {outcomes.shape[1]} "
                    f"bits, not {job.shots:,} of {2 * len(journal.pairs)}"
                )
        except JobFailed:
            # The provider has seen these settings, so the job that replaces this one gets new ones.
            journal.jobs.pop()
            journal.failed_jobs.append(job.id)
            journal.save(self._path)
            raise
        job.outcomes = pack_bits(outcomes)
        journal.save(self._path)

    def _write(self) -> None:
        journal = self._journal
        names = [pair_name(pair) for pair in journal.pairs]
        ids = [job.id for job in journal.jobs if job.id]
        title = [SIMULATED_TITLE] if is_fake(journal.backend) else []
        title += Provenance(journal.backend, ids, journal.failed_jobs, names).lines()
        rows = np.array(
            [[f"{','.join(f'{cell:04b}')},{name}\n" for cell in range(16)] for name in names],
            object,
        )
        # The outcomes are what the bits are made from, so other users may not read them.
        with creating(self._out, OWNER_ONLY) as file:
            file.write("\n".join([*title, f"x,y,a,b,{PAIR_COLUMN}\n"]).encode())
            for job in journal.jobs:
                assert job.outcomes is not None
                settings = journal.unpack_bits(job, job.settings)
                outcomes = journal.unpack_bits(job, job.outcomes)
                both = 4 * settings + outcomes
                cells = 2 * both[:, ::2] + both[:, 1::2]
                for start in range(0, job.shots, _WRITTEN_SHOTS):
                    lines = rows[np.arange(len(names)), cells[start : start + _WRITTEN_SHOTS]]
                    file.write("".join(lines.ravel()).encode())
