"""The extraction stage: from a round's record and pad to its bits."""

import hashlib
from collections.abc import Callable, Sequence

import numpy as np

from bellbeacon.auditing.audit import extract_as_planned
from bellbeacon.errors import VerificationError
from bellbeacon.format.bodies import Commit, Plan, Result
from bellbeacon.format.chain.seed import derive_seed
from bellbeacon.format.pulse import Pulse
from bellbeacon_engine.record import read_record
from bellbeacon_engine.statistics import count_cells


def check_stored(planned: Pulse, committed: Pulse, record: bytes, pad: bytes) -> None:
    """Raise if the stored trials or pad do not match the hashes in the pulses."""
    plan, commit = planned.body_as(Plan), committed.body_as(Commit)
    hashes = hashlib.sha256(record).hexdigest(), hashlib.sha256(pad).hexdigest()
    if hashes != (commit.trials_hash, plan.seed.pad_hash):
        raise VerificationError(
            f"round {plan.round}: the stored trials or pad are not the committed ones"
        )


def extract_bits(
    planned: Pulse,
    record: bytes,
    trials: int,
    pad: bytes,
    drand_signature: str | None,
    progress: Callable[[float], None] | None = None,
) -> bytes:
    seed = derive_seed(pad, planned, drand_signature)
    return extract_as_planned(planned.body_as(Plan), record, trials, seed, progress)


def counts_of(record: bytes, trials: int) -> list[int]:
    counts = np.zeros(16, np.int64)
    for cells in read_record(record, trials):
        counts += count_cells(cells)
    return list(map(int, counts))


def make_result(
    planned: Pulse,
    record: bytes,
    counts: Sequence[int],
    pad: bytes,
    drand_signature: str | None,
    progress: Callable[[float], None] | None = None,
) -> Result:
    plan, trials = planned.body_as(Plan), sum(counts)
    return Result(
        round=plan.round,
        trials=trials,
        counts=list(counts),
        randomness=extract_bits(planned, record, trials, pad, drand_signature, progress).hex(),
        certified=plan.certified,
        drand_signature=drand_signature,
    )
