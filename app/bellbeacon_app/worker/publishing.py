"""Publishes the steps of a round. Each stores a pulse and its related rows in one transaction.

Each pulse passes the verifier's own checks before the transaction commits.
"""

import hashlib
import logging
from collections.abc import Callable
from contextlib import suppress

from sqlalchemy import Connection

from bellbeacon.format.bits import slice_bits
from bellbeacon.format.bodies import (
    Abort,
    AnchorNetwork,
    Commit,
    Plan,
    PrivateResult,
    Result,
    Seed,
    SourceInfo,
)
from bellbeacon.format.chain.round_checks import check_commit, check_result
from bellbeacon.format.chain.rounds import RoundStatus
from bellbeacon.format.drand import seed_round
from bellbeacon.format.pulse import Pulse
from bellbeacon.format.requests.receipt import Receipt, seal_receipt, sign_receipt
from bellbeacon_app import clock
from bellbeacon_app.queueing.batching import Batch
from bellbeacon_app.signing.chain import Chain, ChainEnd
from bellbeacon_app.store import requests, rounds
from bellbeacon_app.store.rounds import EvidenceCurve, RoundMovedOn
from bellbeacon_app.worker.accumulation import Accumulated
from bellbeacon_app.worker.monitor import publishable
from bellbeacon_app.worker.plan_body import plan_body
from bellbeacon_engine.planning import RoundPlan

log = logging.getLogger(__name__)


def publish_plan(
    chain: Chain,
    batch: Batch,
    plan: RoundPlan,
    *,
    source: SourceInfo,
    calibration_counts: tuple[int, ...],
    seed: Seed,
    anchor_network: AnchorNetwork | None,
    confirm_source: Callable[[Connection], None],
) -> Pulse:
    with chain.extend() as end:
        confirm_source(end.connection)
        requests.claim(end.connection, [request.id for request in batch.queued])
        for own in batch.members[len(batch.queued) :]:
            requests.add(end.connection, own)
        body = plan_body(
            rounds.last_number(end.connection) + 1,
            plan,
            source=source,
            visibility=batch.visibility,
            calibration_counts=calibration_counts,
            seed=seed,
            requests=batch.slices(anchor_network),
        )
        planned = end.append(body)
        rounds.add(end.connection, planned)
        requests.assign(end.connection, body.round, body.requests)
    facts = body.model_dump(include={"round", "visibility", "bits"})
    log.info("round planned", extra={**facts, "requests": len(body.requests)})
    return planned


def publish_commit(
    chain: Chain,
    planned: Pulse,
    evidence: Accumulated,
    pad: bytes,
    keep: Callable[[Connection, int, bytes, bytes], None],
) -> Pulse:
    """`keep` stores the round's trials and pad, as `records.put` does."""
    plan = planned.body_as(Plan)
    trials_hash = hashlib.sha256(evidence.record).hexdigest()
    with chain.extend() as end:
        rounds.change(
            end.connection,
            plan.round,
            "running",
            status="committed",
            commit_index=end.head.index + 1,
            trials=evidence.trials,
            evidence_curve=evidence.curve,
        )
        keep(end.connection, plan.round, evidence.record, pad)
        time = end.now()
        drand_round = seed_round(plan.seed.drand, time) if plan.seed.drand else None
        body = Commit(round=plan.round, trials_hash=trials_hash, drand_round=drand_round)
        committed = end.append(body, time)
        check_commit(planned, committed)
    return committed


def publish_result(chain: Chain, planned: Pulse, committed: Pulse, result: Result) -> None:
    with chain.extend() as end:
        check_result(planned, committed, _end_round(end, "committed", result))
    _log_result(planned)


def publish_private_result(
    chain: Chain, planned: Pulse, randomness: bytes, lifetime: float
) -> None:
    plan = planned.body_as(Plan)
    with chain.extend() as end:
        check_result(planned, None, _end_round(end, "running", PrivateResult(round=plan.round)))
        recipients = {
            each.id: each.seal_to for each in requests.of_round(end.connection, plan.round)
        }
        for piece in plan.requests:
            receipt = Receipt(
                version=1,
                chain=planned.chain,
                round=plan.round,
                plan=planned.hash,
                request=piece.id,
                randomness=slice_bits(randomness, piece.offset, piece.bits).hex(),
                certified=plan.certified,
            )
            sealed = seal_receipt(sign_receipt(end.key, receipt), recipients[piece.id] or "")
            erase_ms = clock.now_ms() + round(lifetime * 1000)
            requests.deliver(end.connection, piece.id, sealed, erase_ms)
    _log_result(planned)


def publish_refill_result(chain: Chain, planned: Pulse) -> None:
    """A refill gets no receipt, because that would put its bits into the database."""
    with chain.extend() as end:
        result = PrivateResult(round=planned.body_as(Plan).round)
        check_result(planned, None, _end_round(end, "running", result))
    _log_result(planned)


def publish_abort(
    chain: Chain, number: int, reason: str, curve: EvidenceCurve | None = None
) -> None:
    """Abort a round, unless it has been committed or has ended in the meantime."""
    text = publishable(reason)
    with suppress(RoundMovedOn):
        with chain.extend() as end:
            if curve:
                rounds.change(end.connection, number, "running", evidence_curve=curve)
            _end_round(end, "running", Abort(round=number, reason=text))
        log.warning("round aborted", extra={"round": number, "reason": text})


def _end_round(end: ChainEnd, expected: RoundStatus, body: Result | PrivateResult | Abort) -> Pulse:
    pulse = end.append(body)
    rounds.end(end.connection, body.round, expected, pulse)
    return pulse


def _log_result(planned: Pulse) -> None:
    plan = planned.body_as(Plan)
    facts = {"round": plan.round, "source_kind": plan.source.kind, "certified": plan.certified}
    log.info("round done", extra=facts)
