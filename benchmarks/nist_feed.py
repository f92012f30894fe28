"""Six hours of the feed on a simulated clock. Every trial, proof and extraction is real.

The schedule is on, so public rounds compete for the source. A run takes several minutes.
"""

import tempfile

from bellbeacon_hw.sim.models import PAPER_DISTRIBUTION
from benchmarks.harness import Figure
from tests.app.nist.rig import Rig, Time

TITLE = "The NIST-format feed"

_EXTRACTION_SECONDS = 10


def run() -> list[Figure]:
    source = {"counts": PAPER_DISTRIBUTION, "rate": 100_000, "calibration_trials": 60_000_000}
    options = {"method": "qef", "period": 60, "extraction_seconds": _EXTRACTION_SECONDS}
    with (
        tempfile.TemporaryDirectory() as folder,
        Time(step=4) as clock,
        Rig(folder, clock, **source, **options) as rig,
    ):
        pulses, report = rig.hours_of_pulses(6), rig.verify()
        delayed = rig.rounds(visibility="delayed")
        public = rig.rounds(visibility="public", status="done")
    method = (
        f"The paper's source at 100 kHz and a 60 s period, in simulated time: {len(delayed)} "
        f"delayed rounds of up to {max(each.bits for each in delayed):,} bits and {len(public)} "
        "scheduled public rounds; the feed is then verified"
    )
    return [
        Figure("Pulses in six hours", len(pulses), "pulses", method, at_least=361),
        Figure("Gaps", report.gaps, "gaps", "The same run", at_most=0),
        Figure(
            "Longest extraction",
            rig.longest_extraction,
            "s",
            f"CPU time. The simulated clock charges each extraction {_EXTRACTION_SECONDS} s",
            at_most=_EXTRACTION_SECONDS,
        ),
    ]
