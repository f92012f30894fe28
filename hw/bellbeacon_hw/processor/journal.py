"""The file beside an unfinished recording, from which `bellbeacon record` resumes it."""

import base64
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field, ValidationError

from bellbeacon.atomic_file import OWNER_ONLY, replace_file
from bellbeacon_hw.file_reading import FileError
from bellbeacon_hw.processor.layout import Pair


class ProcessorError(Exception):
    """The backend or its service could not do what was asked."""


class JobFailed(ProcessorError):
    """A job has ended without a result, so waiting for it again is useless."""


def pack_bits(bits: NDArray[np.uint8]) -> str:
    return base64.b64encode(np.packbits(bits).tobytes()).decode()


class Job(BaseModel):
    shots: int = Field(gt=0)
    settings: str
    """One bit for each shot and qubit, in base64."""
    tag: str
    """Finds the job at the service if the command ended before it could save the id."""
    id: str | None = None
    outcomes: str | None = None


class Journal(BaseModel):
    version: Literal[1] = 1
    backend: str
    trials: int
    """As the user asked. The last shot may add a few."""
    pairs: list[Pair] = Field(min_length=1)
    jobs: list[Job] = []
    failed_jobs: list[str] = []

    @property
    def shots(self) -> int:
        return -(-self.trials // len(self.pairs))

    def unpack_bits(self, job: Job, text: str) -> NDArray[np.uint8]:
        """A job's settings or outcomes, with a row for each shot and a column for each qubit."""
        bits = np.unpackbits(np.frombuffer(base64.b64decode(text), np.uint8))
        return bits[: 2 * len(self.pairs) * job.shots].reshape(job.shots, 2 * len(self.pairs))

    def save(self, path: Path) -> None:
        replace_file(path, self.model_dump_json().encode(), OWNER_ONLY)


def journal_path(recording: Path) -> Path:
    return recording.with_name(f"{recording.name}.jobs")


def load_journal(path: Path) -> Journal | None:
    if not path.exists():
        return None
    try:
        journal = Journal.model_validate_json(path.read_bytes())
        for job in journal.jobs:
            journal.unpack_bits(job, job.settings)
            journal.unpack_bits(job, job.outcomes or job.settings)
    except (ValidationError, ValueError):
        raise FileError(f"{path} is damaged; delete it to start a new recording") from None
    return journal
