"""Writes the engine's plan as the body of a plan pulse."""

from collections.abc import Sequence

from bellbeacon.format.bodies import Plan, RequestSlice, Seed, SourceInfo, Visibility
from bellbeacon.format.chain.round_checks import check_plan
from bellbeacon_engine.planning import RoundPlan


def plan_body(
    number: int,
    plan: RoundPlan,
    *,
    source: SourceInfo,
    visibility: Visibility,
    calibration_counts: Sequence[int],
    seed: Seed,
    requests: list[RequestSlice],
) -> Plan:
    """The returned plan has passed the verifier's checks."""
    body = Plan(
        round=number,
        source=source,
        visibility=visibility,
        bits=plan.bits,
        error=repr(plan.error),
        distance=plan.distance,
        smoothing_error=repr(plan.smoothing_error) if plan.smoothing_error else None,
        extractor_error=repr(plan.extractor_error) if plan.extractor_error else None,
        setting_bias=repr(plan.setting_bias),
        entropy_threshold=plan.entropy_threshold,
        beta=repr(plan.beta),
        weights=list(plan.weights),
        max_trials=plan.max_trials,
        calibration_counts=list(calibration_counts),
        seed=seed,
        requests=requests,
    )
    check_plan(body)
    return body
