"""A replay from start to end: read, calibrate, plan, run the round, and report the outcome."""

import io
import tempfile
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from pathlib import Path
from shlex import quote
from typing import Any

from bellbeacon.auditing.audit import DEFAULT_MAX_TRIALS
from bellbeacon_app.replay.advice import EACH_TRY, advise
from bellbeacon_app.replay.attempt import DEFAULTS, ROUND, Attempt, run_round
from bellbeacon_app.replay.findings import Findings, examine
from bellbeacon_app.replay.spool import Spool
from bellbeacon_app.replay.terms import Terms
from bellbeacon_app.replay.wording import PROCESSOR_CLAIM
from bellbeacon_app.worker.accumulation import TrialCapReached
from bellbeacon_engine.calibration import Calibration, calibrate, usual_calibration
from bellbeacon_engine.capacity import ACCEPTED_FAILURE, Capacity
from bellbeacon_engine.errors import Refusal
from bellbeacon_engine.planning import RoundPlan
from bellbeacon_engine.reliability import TOLERABLE_FAILURE, reliability
from bellbeacon_engine.statistics import describe
from bellbeacon_hw.file_reading import FileError, Progress
from bellbeacon_hw.files.recording import Options
from bellbeacon_hw.files.screening import NEEDS_FRESH_SETTINGS, no_trials, refuse_json

_NOTHING_SPENT = f"No round was run. {EACH_TRY}"
Stages = Callable[[str], AbstractContextManager[Progress]]
"""Shows the progress of the stage with this name."""


@dataclass(frozen=True)
class Outcome:
    findings: Findings
    folder: Path
    calibration_trials: int
    calibration: Calibration | None = None
    plan: RoundPlan | None = None
    attempt: Attempt | None = None
    reason: str | None = None
    """Why there are no bits."""
    advice: list[str] = field(default_factory=list)

    @property
    def randomness(self) -> str | None:
        return self.attempt.result.randomness if self.attempt and self.attempt.result else None

    @property
    def failure_estimate(self) -> float:
        assert self.calibration and self.plan
        return reliability(self.calibration, self.plan).failure_estimate

    @property
    def warnings(self) -> list[str]:
        found = self.findings
        warnings = found.warnings
        if found.refusal and self.randomness:
            warnings.append(f"Taken as a whole, the recording would be refused: {found.refusal}.")
        if found.pairs.counts and self.randomness:
            warnings.append(PROCESSOR_CLAIM)
        return warnings

    @property
    def audit_options(self) -> str:
        """The options for `audit`. --chain is needed if the folder once held another chain."""
        assert self.attempt and self.attempt.result
        trials = self.attempt.result.trials
        options = f"--round {ROUND} --chain {self.attempt.pulses.plan.chain}"
        if trials > DEFAULT_MAX_TRIALS:
            options += f" --max-trials {trials}"
        return options

    def document(self) -> dict[str, Any]:
        attempt, plan = self.attempt, self.plan
        result = attempt.result if attempt else None
        return {
            "bits": plan.bits if plan and result else 0,
            "randomness": self.randomness,
            "certified": bool(result and result.certified),
            "simulated": self.findings.summary.simulated,
            "reason": self.reason,
            "advice": self.advice,
            "warnings": self.warnings,
            "calibration_trials": self.calibration_trials,
            "trials": result and result.trials,
            "chain": attempt and attempt.pulses.plan.chain,
            "audit": result and f"bellbeacon audit {quote(str(self.folder))} {self.audit_options}",
            "plan": plan
            and {
                "bits": plan.bits,
                "error": plan.error,
                "distance": plan.distance,
                "beta": plan.beta,
                "expected_trials": plan.expected_trials,
                "max_trials": plan.max_trials,
                "failure_estimate": self.failure_estimate,
            },
            "recording": self.findings.document(),
        }


def choose_plan(calibration: Calibration, trials_left: int, terms: Terms) -> RoundPlan:
    """The plan may depend on the number of later trials, but never on their values."""
    capacity, trials = Capacity(calibration), min(trials_left, DEFAULTS.max_trials)
    if terms.bits:
        asked = capacity.plan(trials, terms.bits, terms.error, terms.distance)
        if asked.expected_trials <= trials:
            return asked
        # A round that is expected to fail is not worth its ε.
        raise Refusal(
            "too_few_trials",
            f"too few trials: {terms.bits:,} bits would take about {asked.expected_trials:,}, "
            f"and {trials:,} follow the calibration",
        )
    if plan := capacity.largest_plan(trials, terms.error, terms.distance):
        return plan
    raise Refusal(
        "too_few_trials",
        f"too few trials: the {trials:,} after the calibration give not one bit at a failure "
        f"estimate of {ACCEPTED_FAILURE:.0%}",
    )


def replay(
    path: Path, options: Options, variant: int | None, terms: Terms, folder: Path, stage: Stages
) -> Outcome:
    """Writes a mirror to `folder` if a round is run. Raises ValueError for an unusable file."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise FileError(f"{folder} is not an empty folder; each attempt needs a new one")
    refuse_json(path, options)
    # With the buffer outside the file, closing it cannot repeat a write that has failed.
    with tempfile.TemporaryFile(buffering=0) as file:
        spool = Spool(io.BufferedRandom(file))
        with stage("Reading") as progress:
            findings = examine(path, options, terms.setting_bias, variant, progress, spool.add)
        length = findings.statistics.trials
        outcome = Outcome(findings, folder, _calibration_length(findings, terms))
        if reason := _screen(findings, terms):
            return replace(outcome, reason=reason, advice=[_NOTHING_SPENT])
        counts = spool.count_first(outcome.calibration_trials)
        with stage("Planning"):
            try:
                calibration = calibrate(counts, terms.setting_bias)
                plan = choose_plan(calibration, length - calibration.trials, terms)
            except Refusal as refusal:
                return _unplanned(outcome, counts, terms, refusal)
        # The folder will hold the bits, so other users may not read it.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with stage("Extracting") as progress:
            attempt = run_round(spool, calibration, plan, folder, progress)
    outcome = replace(outcome, calibration=calibration, plan=plan, attempt=attempt)
    if attempt.failure is None:
        return outcome
    with stage("Estimating other options"):
        advice = [*_after_failure(outcome, terms), EACH_TRY]
    return replace(outcome, reason=f"the round failed: {attempt.failure}", advice=advice)


def _calibration_length(findings: Findings, terms: Terms) -> int:
    length = findings.statistics.trials
    if not findings.timeline.ordered:
        raise no_trials(findings.path)
    first = terms.calibration_trials or usual_calibration(length)
    if first >= length:
        raise FileError(
            f"{findings.path}: it has {length:,} trials, so a calibration on {first:,} "
            "(--calibration-trials) leaves none for a round"
        )
    return first


def _screen(found: Findings, terms: Terms) -> str | None:
    """Why the recording as a whole is refused. This can stop a round, but never shapes its plan."""
    refusal = found.timeline.screening.refusal(found.summary, terms.assume_fair_settings)
    if refusal and found.refusal and refusal.cause == found.refusal.cause == "signalling":
        return str(found.refusal)
    return str(refusal) if refusal else None


def _unplanned(outcome: Outcome, early: list[int], terms: Terms, refusal: Refusal) -> Outcome:
    found, reason = outcome.findings, str(refusal)
    blocks = found.unfair_settings.get("settings in blocks")
    if blocks and refusal.cause == "setting_bias":
        # A longer calibration would only end in another block.
        reason = f"{blocks}, so no part of the recording can calibrate a round on the rest"
        return replace(outcome, reason=reason, advice=[NEEDS_FRESH_SETTINGS, _NOTHING_SPENT])
    if found.refusal:
        return replace(outcome, reason=str(found.refusal), advice=[_NOTHING_SPENT])
    if refusal.cause != "too_few_trials":
        reason = f"the whole recording is usable, but not its first {sum(early):,} trials: {reason}"
    advice = advise(early, found.summary.counts, terms, ACCEPTED_FAILURE)
    return replace(outcome, reason=reason, advice=[*advice, _NOTHING_SPENT])


def _after_failure(outcome: Outcome, terms: Terms) -> list[str]:
    attempt, calibration, plan = outcome.attempt, outcome.calibration, outcome.plan
    assert attempt and calibration and plan
    found = outcome.findings
    trials, reached = attempt.curve[-1] if attempt.curve else (0, 0.0)
    if not isinstance(attempt.failure, TrialCapReached):
        return [
            f"The round needs about {plan.expected_trials:,} trials in one unbroken run, which "
            f"broke soon after trial {calibration.trials + trials:,} of the recording. Faults "
            "among the --calibration-trials do no harm."
        ]
    early, whole = list(calibration.counts), found.summary.counts
    later = describe([total - count for total, count in zip(whole, early, strict=True)])
    line = f"The evidence ended at {reached:.1%} of its threshold"
    line += f"; at that pace it takes {trials / reached:,.0f} trials." if reached > 0 else "."
    if later.chsh is not None:
        line += (
            f" CHSH was {calibration.chsh:.6g} ± {calibration.chsh_error:.2g} in the calibration, "
            f"and {later.chsh:.6g} ± {later.chsh_error:.2g} after it."
        )
    if found.refusal:
        return [line, f"The whole recording would be refused: {found.refusal}."]
    failure = min(max(outcome.failure_estimate / 10, 1e-12), TOLERABLE_FAILURE)
    return [line, *advise(early, whole, replace(terms, bits=plan.bits), failure)]
