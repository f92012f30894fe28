"""Monitors one source through its public trials, and decides whether a round may start.

Only `observe` adds to the calibration window, and it never sees the trials of an unpublished round.
"""

import logging
import math
import time
from collections.abc import Sequence
from typing import Any, cast

from bellbeacon.format.bodies import MAX_REASON_LENGTH
from bellbeacon_app import clock
from bellbeacon_app.settings import Settings
from bellbeacon_app.store.sources import REFUSING_STATES, SourceReport, SourceState
from bellbeacon_app.worker.accumulation import LARGEST_READ
from bellbeacon_app.worker.window import CalibrationWindow
from bellbeacon_engine.calibration import Calibration, calibrate
from bellbeacon_engine.errors import Refusal
from bellbeacon_engine.period import PeriodFinder
from bellbeacon_engine.statistics import count_cells, describe
from bellbeacon_hw.files.replay import Replay
from bellbeacon_hw.source import Block, Source, SourceError, SourceExhausted, SourceKind

log = logging.getLogger(__name__)

_READ_SECONDS = 0.05
_ASSESS_SECONDS = 1.0
_RETRY_SECONDS = 3.0
_RATE_SECONDS = 5.0
_REFRESH_SHARE = 10


def publishable(reason: str) -> str:
    """Truncate and sanitise a reason, which may quote a lab agent, for pulses and databases."""
    line = "".join(char if char.isprintable() else "?" for char in reason[:MAX_REASON_LENGTH])
    return line or "no reason was given"


def _window_size(source: Source, settings: Settings) -> int:
    if not isinstance(source, Replay):
        return settings.calibration_trials
    given = "calibration_trials" in settings.model_fields_set
    trials = source.choose_calibration(settings.calibration_trials, given)
    log.info("calibrating on the recording", extra={"calibration_trials": trials})
    return trials


class SettingsRepeat(SourceError):
    """A hardware source's settings are predictable, so its trials certify nothing."""


class _RateMeter:
    """Trials a second, weighted towards the last few seconds of reading."""

    def __init__(self) -> None:
        self._trials = self._seconds = 0.0
        self.resume()

    def resume(self) -> None:
        """Exclude the time since the last read, which was not spent waiting for trials."""
        self._last_read = time.monotonic()

    def add(self, trials: int) -> None:
        now = time.monotonic()
        kept = math.exp((self._last_read - now) / _RATE_SECONDS)
        self._trials = self._trials * kept + trials
        self._seconds = self._seconds * kept + now - self._last_read
        self._last_read = now

    @property
    def rate(self) -> float | None:
        return self._trials / self._seconds if self._seconds else None


class SourceMonitor:
    def __init__(self, source: Source, settings: Settings, last: SourceReport) -> None:
        self._source = source
        self._settings = settings
        self.window = CalibrationWindow(_window_size(source, settings), last.window)
        self.report = last
        self._meter = _RateMeter()
        # The second finder restarts with each round, so it finds every repeat that an audit would.
        self._all_settings, self._round_settings = PeriodFinder(), PeriodFinder()
        self._warned = False
        self._calibration: Calibration | None = None
        self._newest_ms = last.calibrated_ms
        # Only new trials tell what kind of source this is, and how fast it is.
        sample = 1 if source.live else self.window.size // 32
        self._trials_needed = max(1, sample, self.window.size - self.window.trials)
        self._refused = False
        self._changed = False
        self._last_block = time.monotonic()
        self._next_read = self._next_assessment = 0.0

    @property
    def kind(self) -> SourceKind:
        """Always known once `watch` has returned a calibration."""
        assert self.report.kind is not None
        return self.report.kind

    @property
    def busy(self) -> bool:
        """Whether there are trials to read, so that the caller should not sleep."""
        return (
            self._source.live or self._trials_needed > 0
        ) and time.monotonic() >= self._next_read

    def watch(self) -> Calibration | None:
        """Read for a moment between rounds. Return a calibration if the source is ready."""
        self._check_age()
        try:
            if self.busy:
                self._read()
        except SourceError as error:
            self.note_fault(error)
        if self._changed and (not self._trials_needed or time.monotonic() >= self._next_assessment):
            self._assess()
        return self._calibration if self.report.state == "ready" else None

    def observe(self, counts: Sequence[int]) -> None:
        self.window.add(counts)
        self._meter.add(sum(counts))
        self._trials_needed = max(0, self._trials_needed - sum(counts))
        self._newest_ms = clock.now_ms()
        self._changed = True

    def screen(self, block: Block) -> None:
        """Call with every block. Refuses hardware whose settings repeat, and warns of a replay."""
        if block.kind == "simulator":
            return
        for seen in (self._all_settings, self._round_settings):
            seen.feed(block.cells)
            if block.kind == "hardware" and seen.repeating:
                raise SettingsRepeat(f"{seen.period}, so they can be foreseen; choose each afresh")
            if block.kind == "replay" and seen.period and not self._warned:
                self._warned = True
                log.warning("the settings repeat", extra={"reason": seen.period.warning})

    def resume(self) -> None:
        """Call when the source has been armed, and when the round is over."""
        self._meter.resume()
        self._round_settings = PeriodFinder()
        # A lab may start a stored sequence again whenever it is armed.
        self._all_settings.probe_next()
        self._last_block = time.monotonic()
        self._next_assessment = 0.0

    def note_fault(self, error: SourceError, state: SourceState = "faulty") -> None:
        if isinstance(error, SettingsRepeat):
            # Clear the stored calibration, so that the next worker, which has not seen the repeat,
            # cannot start a round with it.
            self._update(window=[])
            self.start_over(str(error), "repeating_settings")
            return
        exhausted = isinstance(error, SourceExhausted)
        reason = str(error)
        if exhausted and self._refused:
            reason += (
                f", and the last calibration of {self.window.size:,} (--calibration-trials) was "
                "refused; `bellbeacon inspect` says why"
            )
        self._set("exhausted" if exhausted else state, publishable(reason))
        self._trials_needed = max(self._trials_needed, 1)
        self._changed = False
        self._next_read = math.inf if exhausted else time.monotonic() + _READ_SECONDS

    def start_over(self, reason: str, state: SourceState = "calibrating") -> None:
        self.window.clear()
        self._trials_needed = self.window.size
        self._set(state, reason)

    def _check_age(self) -> None:
        # A recording does not age, and refreshing would use it up.
        recorded = self.report.kind == "replay" or isinstance(self._source, Replay)
        if self._newest_ms is None or recorded:
            return
        age = abs(clock.now_ms() - self._newest_ms) / 1000
        if age > self._settings.calibration_age:
            self._trials_needed = max(self._trials_needed, 1, self.window.size // _REFRESH_SHARE)
            if self.report.state == "ready":
                self._set("calibrating", f"the calibration is {age:,.0f} s old; renewing it")

    def _read(self) -> None:
        if not self._source.live:
            self._meter.resume()
        deadline = time.monotonic() + _READ_SECONDS
        while self.busy and time.monotonic() < deadline:
            limit = min(LARGEST_READ, max(1, self.window.size // 32))
            block = self._source.read(
                limit if self._source.live else min(limit, self._trials_needed), _READ_SECONDS
            )
            if block is not None and len(block.cells):
                self._add_block(block)
        timeout = self._settings.source_timeout
        if self._source.live and time.monotonic() - self._last_block > timeout:
            self.note_fault(
                SourceError(f"the source has sent no trials for {timeout:g} s"), "silent"
            )

    def _add_block(self, block: Block) -> None:
        self._last_block = time.monotonic()
        if block.kind != self.report.kind:
            self.start_over("filling the calibration window")
            self._update(kind=block.kind)
        self.screen(block)
        self.observe(count_cells(block.cells).tolist())

    def _assess(self) -> None:
        if self.report.state == "ready" and time.monotonic() < self._next_assessment:
            return
        self._changed = False
        self._next_assessment = time.monotonic() + _ASSESS_SECONDS
        self._update(trial_rate=self._meter.rate or self.report.trial_rate)
        if self._trials_needed:
            if self.report.state not in REFUSING_STATES | {"slow"}:
                self._set(
                    "calibrating", f"calibrating: {self._trials_needed:,} more trials are needed"
                )
            return
        counts = self.window.counts
        seen = describe(counts)
        self._update(
            chsh=seen.chsh,
            chsh_error=seen.chsh_error,
            signalling_p=seen.signalling_p,
            calibrated_ms=self._newest_ms,
            window=self.window.buckets,
        )
        try:
            self._calibration = calibrate(counts, self._settings.setting_bias)
        except Refusal as refusal:
            self._refuse(refusal)
        else:
            self._accept()

    def _refuse(self, refusal: Refusal) -> None:
        self._refused = True
        self._set(cast(SourceState, refusal.cause), str(refusal))
        self._trials_needed = max(1, self.window.size // 4)
        if not self._source.live:
            self._next_read = time.monotonic() + _RETRY_SECONDS

    def _accept(self) -> None:
        rate, minimum = self.report.trial_rate or 0.0, self._settings.min_trial_rate
        if self._refused:
            # The window still holds trials from the faulty period, which would make a poor plan.
            self._refused = False
            self._trials_needed = max(1, self.window.size // 2)
            self._set("calibrating", "the source has recovered and is being calibrated again")
        elif self._source.live and rate < minimum:
            self._trials_needed = max(1, round(rate))
            self._set("slow", f"the source makes {rate:,.0f} trials a second, not {minimum:,.0f}")
        else:
            self._set("ready", None)

    def _set(self, state: SourceState, reason: str | None) -> None:
        if state != self.report.state:
            level = logging.INFO if state in ("ready", "calibrating") else logging.WARNING
            log.log(level, "source state", extra={"state": state, "reason": reason})
        self._update(state=state, reason=reason)

    def _update(self, **fields: Any) -> None:
        # The heartbeat thread reads the report, so replace it atomically instead of mutating it.
        self.report = self.report.model_copy(update=fields)
