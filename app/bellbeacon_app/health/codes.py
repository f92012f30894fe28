"""Every health code, with its meaning and its remedy.

The status page and docs/reference/health-codes.md show these texts.
Backticks mark commands and options; there is no other markup.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

Severity = Literal["fails", "source", "degraded", "transient"]
"""`fails` always fails the health check, and `source` does so unless another source works.
`degraded` holds up only some requests, and `transient` ends by itself."""


@dataclass(frozen=True)
class HealthCode:
    severity: Severity
    meaning: str
    remedy: str


_CHECK_THE_LAB = "Check the lab. The source returns by itself."
_CHECK_DRAND = "Check the drand relays and the worker's log."

# A code that can cause others comes before them, and reports keep this order.
CODES: dict[str, HealthCode] = {
    "database_unavailable": HealthCode(
        "fails", "The database does not answer.", "Bring it back. Workers retry by themselves."
    ),
    "needs_catch_up": HealthCode(
        "source",
        "The database may be a restored backup that lacks pulses, so nothing is signed.",
        "Run `bellbeacon catch-up MIRROR` with the worker's settings.",
    ),
    "log_disputed": HealthCode(
        "source",
        "Witnesses know a longer or different log, so nothing is signed.",
        "Run `bellbeacon catch-up` with a newer mirror. If you know that the witnesses are wrong, "
        "start with `--overrule-witnesses NAMES`.",
    ),
    "clock_wrong": HealthCode(
        "source",
        "The clock disagrees with drand's newest round, so nothing is signed.",
        "Set the clock. If it is right, drand has stopped.",
    ),
    "clock_unconfirmed": HealthCode(
        "source",
        "No drand relay has answered since the worker started or the clock jumped.",
        "Check the network, `--drand-relays` and the clock, which TLS needs.",
    ),
    "damaged": HealthCode(
        "fails",
        "A stored pulse or record has changed.",
        "Run `bellbeacon catch-up --repair MIRROR`.",
    ),
    "worker_failing": HealthCode(
        "source", "The worker failed three times in a row.", "Read the worker's log."
    ),
    "rounds_aborting": HealthCode(
        "source",
        "A fault of the beacon, such as a full disk, aborted the last three rounds.",
        "Fix the named cause. The next completed round clears this.",
    ),
    "silent": HealthCode("source", "The source sends no trials.", _CHECK_THE_LAB),
    "faulty": HealthCode("source", "The source sends invalid trials.", _CHECK_THE_LAB),
    "slow": HealthCode("source", "Trials arrive below `--min-trial-rate`.", _CHECK_THE_LAB),
    "exhausted": HealthCode(
        "source", "The recording is used up, so requests fail.", "Start with another `--source`."
    ),
    "no_violation": HealthCode(
        "source", "The trials do not violate a Bell inequality.", _CHECK_THE_LAB
    ),
    "signalling": HealthCode(
        "source", "One station's outcomes depend on the other's setting.", _CHECK_THE_LAB
    ),
    "setting_bias": HealthCode(
        "source", "The settings are more biased than `--setting-bias` allows.", _CHECK_THE_LAB
    ),
    "too_few_trials": HealthCode(
        "source",
        "The calibration window is too short to plan a round.",
        "Raise `--calibration-trials`.",
    ),
    "repeating_settings": HealthCode(
        "source",
        "A station's settings repeat, as from a looped file or a short generator.",
        "Choose every setting afresh. The source returns after two periods without a repeat.",
    ),
    "offline": HealthCode(
        "source",
        "No worker is running, or it is stuck, cannot write or has a wrong clock.",
        "Start the worker, or read its log. Free the disk if it is full.",
    ),
    "head_in_future": HealthCode(
        "fails",
        "The newest pulse is dated over a minute ahead. With drand, public requests wait.",
        "Set the clock if it is behind. Otherwise wait, or serve without `--drand` until then.",
    ),
    "round_overdue": HealthCode(
        "fails",
        "A round has no result 15 s after its drand round, or 2 minutes after its commit.",
        _CHECK_DRAND,
    ),
    "anchor_overdue": HealthCode("fails", "An anchor's drand round is 15 s late.", _CHECK_DRAND),
    "feed_in_future": HealthCode(
        "degraded", "The NIST-format feed's last pulse is dated ahead.", "Wait until that time."
    ),
    "drand_left": HealthCode(
        "degraded",
        "Rounds or anchors wait for a drand network that the beacon has stopped using.",
        "Keep a relay of that network in `--drand-relays`. They finish if it returns.",
    ),
    "no_drand": HealthCode(
        "degraded",
        "A waiting request needs an anchor, and no worker uses drand.",
        "Start a worker with `--drand quicknet`, or let the request time out.",
    ),
    "not_certified": HealthCode(
        "degraded",
        "A waiting request needs a hardware source, and there is none.",
        "Start the hardware source's worker, or let the request time out.",
    ),
    "checking": HealthCode("transient", "The worker is asking its witnesses and drand.", "Wait."),
    "calibrating": HealthCode("transient", "The worker is measuring its source.", "Wait."),
}


@dataclass(frozen=True)
class Obstacle:
    """One occurrence of a health code."""

    code: str
    reason: str
    source: str | None = None
    round: int | None = None

    @property
    def severity(self) -> Severity:
        return CODES[self.code].severity

    @property
    def remedy(self) -> str:
        return CODES[self.code].remedy

    @property
    def detail(self) -> str:
        of_source = self.source and self.round is None
        return f"source {self.source}: {self.reason}" if of_source else self.reason


def in_words(obstacles: Iterable[Obstacle]) -> str | None:
    return "; ".join(obstacle.detail for obstacle in obstacles) or None
