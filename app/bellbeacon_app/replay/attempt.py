"""Runs one round with the worker's code, on a new chain that is saved in the mirror layout."""

import hashlib
import secrets
from dataclasses import dataclass
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from bellbeacon.atomic_file import replace_file
from bellbeacon.auditing import mirror_layout
from bellbeacon.auditing.attachments import evidence_of
from bellbeacon.format.bodies import Abort, Body, Commit, Genesis, RequestSlice, Result, SourceInfo
from bellbeacon.format.chain.checker import ChainVerifier
from bellbeacon.format.chain.rounds import RoundPulses
from bellbeacon.format.pulse import NO_HASH, from_milliseconds, public_key_hex, sign_pulse
from bellbeacon_app import clock
from bellbeacon_app.extraction import make_result
from bellbeacon_app.replay.spool import Spool
from bellbeacon_app.settings import Settings
from bellbeacon_app.worker.accumulation import (
    ProgressReporter,
    TrialCapReached,
    accumulate_evidence,
)
from bellbeacon_app.worker.plan_body import plan_body
from bellbeacon_app.worker.seeding import Seeder
from bellbeacon_engine.calibration import Calibration
from bellbeacon_engine.planning import RoundPlan
from bellbeacon_hw.file_reading import Progress
from bellbeacon_hw.source import SourceError

ROUND = 1
DEFAULTS = Settings.model_construct()
"""The default settings, ignoring any BELLBEACON_* environment variables."""


@dataclass(frozen=True)
class Attempt:
    pulses: RoundPulses
    curve: list[tuple[int, float]]
    """Trials, and the evidence as a share of its threshold."""
    failure: SourceError | TrialCapReached | None = None

    @property
    def result(self) -> Result | None:
        return self.pulses.result


class _MirroredChain:
    """The signing key is never stored, so the chain ends with this round."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._key = Ed25519PrivateKey.generate()
        body = Genesis(name="bellbeacon replay", public_key=public_key_hex(self._key))
        now = from_milliseconds(clock.now_ms())
        self._pulses = [
            sign_pulse(self._key, body, chain=NO_HASH, index=0, time=now, previous=NO_HASH)
        ]
        self._verifier = ChainVerifier(self._pulses[0])

    def append(self, body: Body, *evidence: bytes) -> RoundPulses:
        """Sign, verify and store a pulse. For a result, `evidence` is the record and the pad."""
        head = self._verifier.head
        pulse = sign_pulse(
            self._key,
            body,
            chain=self._verifier.chain,
            index=head.index + 1,
            time=max(from_milliseconds(clock.now_ms()), head.time),
            previous=head.hash,
        )
        pulses = self._verifier.feed(pulse)
        assert pulses is not None
        for attachment, data in zip(evidence_of(pulses), evidence, strict=True):
            replace_file(self._folder / mirror_layout.attachment_path(attachment), data)
        self._pulses.append(pulse)
        lines = b"".join(each.to_json() + b"\n" for each in self._pulses)
        replace_file(self._folder / mirror_layout.page_path(pulse.index), lines)
        replace_file(self._folder / mirror_layout.MANIFEST, mirror_layout.manifest(pulse))
        return pulses


def run_round(
    source: Spool, calibration: Calibration, plan: RoundPlan, folder: Path, progress: Progress
) -> Attempt:
    chain, pad = _MirroredChain(folder), Seeder(DEFAULTS).draw(plan, "public")
    request = RequestSlice(
        id=secrets.token_hex(16),
        offset=0,
        bits=plan.bits,
        error=repr(plan.error),
        label=None,
        draw=None,
    )
    body = plan_body(
        ROUND,
        plan,
        source=SourceInfo(id="recording", kind=source.kind),
        visibility="public",
        calibration_counts=calibration.counts,
        seed=pad.commitment,
        requests=[request],
    )
    planned = chain.append(body).plan
    reporter = ProgressReporter(ROUND, plan, lambda _: None)
    try:
        evidence = accumulate_evidence(
            source,
            planned,
            plan,
            progress=reporter,
            settings=DEFAULTS,
            check_interruption=lambda: None,
            screen=lambda _: None,
        )
    except (SourceError, TrialCapReached) as failure:
        aborted = chain.append(Abort(round=ROUND, reason=str(failure)))
        return Attempt(aborted, reporter.curve, failure)
    trials_hash = hashlib.sha256(evidence.record).hexdigest()
    chain.append(Commit(round=ROUND, trials_hash=trials_hash, drand_round=None))
    result = make_result(planned, evidence.record, evidence.counts, pad.secret, None, progress)
    return Attempt(chain.append(result, evidence.record, pad.secret), reporter.curve)
