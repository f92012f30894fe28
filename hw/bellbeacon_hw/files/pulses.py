"""Which laser pulses had a click, from an outcome in NIST's processed trials."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bellbeacon_hw.file_reading import FileError, Note
from bellbeacon_hw.formats import PulseCoding


def pulse_mask(pulses: str) -> int:
    """The mask for laser pulses written as 5, 3-7 or 0+3-7, counted from 0."""
    mask = 0
    for part in re.split("[+,]", pulses):
        match = re.fullmatch(r"\s*(\d{1,2})(?:-(\d{1,2}))?\s*", part)
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (1, 0)
        if not first <= last <= 63:
            raise ValueError(f"pulses are written as 5, 3-7 or 0+3-7, up to 63, not {pulses!r}")
        mask |= (2 << last) - (1 << first)
    return mask


def masks_from_sums(sums: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """NIST's writer stores Σ (2^j − 1) over the clicks' pulses j, plus 1 if that is positive.

    Each term exceeds all the smaller ones together, so taking the largest first undoes the sum.
    Every value gets a reading, since refusing one would drop a trial for its outcome.
    """
    # The writer never stores 1, which is how files without pulses write a click.
    masks: NDArray[np.uint64] = (sums == 1).astype(np.uint64)
    rest = sums - (sums > 0)
    for pulse in range(min(63, int(rest.max(initial=0)).bit_length()), 0, -1):
        term = np.uint64((1 << pulse) - 1)
        masks[rest >= term] |= np.uint64(1 << pulse)
        rest %= term
    return masks


class Clicks:
    """Turns outcomes into 0 or 1, each by its own value alone.

    The coding is never guessed from the data, or one trial could change the reading of another.
    """

    def __init__(self, pulses: str | None, coding: PulseCoding | None, note: Note) -> None:
        self.mask = None if pulses is None else pulse_mask(pulses)
        self._coding = coding
        if coding and pulses is None:
            raise ValueError("--pulse-coding needs --pulses, the pulses that count")
        if coding is PulseCoding.SUM and self.mask and self.mask & 1:
            note("NIST's sums cannot express a click in pulse 0, so there it reads as no click.")

    def of(self, outcomes: NDArray[np.unsignedinteger[Any]]) -> NDArray[np.uint8]:
        if self.mask is None:
            if outcomes.dtype != np.uint8 or outcomes.max() > 1:
                raise FileError(
                    "the outcomes name laser pulses; give the pulses that count, as in 3-7"
                )
            return np.ascontiguousarray(outcomes, np.uint8)
        values, mask = np.ascontiguousarray(outcomes), np.uint64(self.mask)
        clicks: NDArray[np.bool_] = values & mask != 0
        if self._coding is not PulseCoding.MASK:
            # The two codings agree on a single click.
            several = np.flatnonzero(values & (values - 1) != 0)
            as_sums = masks_from_sums(values[several].astype(np.uint64)) & mask != 0
            if self._coding is PulseCoding.SUM:
                clicks[several] = as_sums
            elif (as_sums != clicks[several]).any():
                raise FileError(
                    "some outcomes read differently as bit masks and as the sums that NIST's "
                    "software writes; give --pulse-coding sum or --pulse-coding mask"
                )
        return clicks.view(np.uint8)
