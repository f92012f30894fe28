"""A verdict as the client returns it."""

from dataclasses import replace

from bellbeacon.client.given_lists import GivenList
from bellbeacon.client.outputs import (
    DrandUse,
    DrawOutput,
    Output,
    in_terms_of,
    outcome_fields,
    output_of,
)
from bellbeacon.format.evidence import Evidence
from bellbeacon.format.verdict import Verdict

_WITHDRAWN = "The beacon says, unsigned, that the operator has withdrawn the draw's list."


def judged_output(
    evidence: Evidence, verdict: Verdict, given: GivenList | None, link: str | None
) -> Output:
    """An anchored request's evidence must have its signature by now."""
    assert verdict.value is not None
    output = replace(
        output_of(evidence.round, verdict.value, evidence.request),
        fair=verdict.fair,
        fair_reason=verdict.reason,
        witnessed_at=verdict.witnessed_at,
    )
    if (anchor := evidence.anchor) and evidence.signature:
        use = DrandUse.of(anchor.network, anchor.round, evidence.signature)
        output = replace(output, anchor=use, pin=evidence.pin, link=link)
    if (draw := evidence.request.draw) is None:
        return output
    fields = vars(output) | outcome_fields(verdict.places, evidence.listed)
    if evidence.withdrawn:
        fields["warnings"] = (*output.warnings, _WITHDRAWN)
    drawn = DrawOutput(**fields, draw=draw, withdrawn=evidence.withdrawn)
    return in_terms_of(drawn, given) if given else drawn
