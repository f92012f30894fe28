"""Whether a verified round is what the caller asked for: strong, fresh and witnessed enough."""

import logging
import operator
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, Self, TypeVar

from bellbeacon.client import io_steps
from bellbeacon.client.io_steps import Flow
from bellbeacon.client.log_proofs import proofs_for_policy
from bellbeacon.client.outputs import Output, output_of
from bellbeacon.client.session import Session
from bellbeacon.errors import (
    FailedError,
    NotFairError,
    StaleError,
    VerificationError,
)
from bellbeacon.format.bodies import MAX_BITS, Abort, RequestSlice
from bellbeacon.format.chain.rounds import RoundPulses
from bellbeacon.format.pulse import format_time
from bellbeacon.format.requests.error_bound import MAX_ERROR, format_error, parse_error
from bellbeacon.format.verdict import UNANCHORED, witnessed_at
from bellbeacon.times import CLOCK_TOLERANCE

log = logging.getLogger("bellbeacon")

SomeOutput = TypeVar("SomeOutput", bound=Output)


def check_not_aborted(round: RoundPulses) -> None:
    if round.end and isinstance(abort := round.end.body, Abort):
        raise FailedError(f"round {abort.round} was aborted: {abort.reason!r}", abort.round)


@dataclass(frozen=True)
class Strength:
    min_bits: int
    max_error: float

    @classmethod
    def read(cls, min_bits: int | None, max_error: str | float | None) -> Self:
        if min_bits is not None and not 1 <= (min_bits := operator.index(min_bits)) <= MAX_BITS:
            raise ValueError(f"min_bits must be from 1 to {MAX_BITS:,}, not {min_bits}")
        return cls(min_bits or 1, MAX_ERROR if max_error is None else parse_error(max_error))

    def __str__(self) -> str:
        return f"at least {self.min_bits:,} bits at error {format_error(self.max_error)}"

    @property
    def query(self) -> dict[str, Any]:
        return {"min_bits": self.min_bits, "max_error": format_error(self.max_error)}

    def met_by(self, round: RoundPulses) -> bool:
        plan = round.planned
        enough = plan.bits >= self.min_bits and float(plan.error) <= self.max_error
        return enough and plan.visibility == "public"


def unanchored_output(
    session: Session, round: RoundPulses, randomness: bytes, request: RequestSlice | None
) -> Flow[Output]:
    """The output of a whole round or a private request, if it meets the requirements."""
    requirements = session.requirements
    requirements.check_source(round.planned)
    if requirements.fair:
        raise NotFairError(f"round {round.planned.round} is {UNANCHORED}")
    output = output_of(round, randomness, request)
    if requirements.policy is None:
        return output
    proofs = yield from proofs_for_policy(session, round)
    return replace(output, witnessed_at=witnessed_at(round, proofs, requirements.policy))


def whole_output(session: Session, round: RoundPulses) -> Flow[Output]:
    check_not_aborted(round)
    if round.result is None:
        raise VerificationError(f"round {round.planned.round} has no published result")
    randomness = bytes.fromhex(round.result.randomness)
    return (yield from unanchored_output(session, round, randomness, None))


def warn_if_before(output: SomeOutput, time: datetime, moment: datetime, what: str) -> SomeOutput:
    """Only a warning, because the fault may as well be in the caller's clock."""
    if time >= moment - CLOCK_TOLERANCE:
        return output
    warning = (
        f"Round {output.round} is dated {format_time(time)}, which is before {what}, at "
        f"{format_time(moment)}. Its bits may be old and known, unless a clock is wrong."
    )
    log.warning(warning)
    return replace(output, warnings=(*output.warnings, warning))


def check_max_age(max_age: float | None) -> None:
    if max_age is not None and not max_age >= 0:
        raise ValueError(f"max_age must be at least 0 seconds, not {max_age}")


def check_fresh(output: Output, max_age: float | None) -> None:
    if max_age is None:
        return
    age = io_steps.now() - output.planned_at
    if age < -CLOCK_TOLERANCE:
        raise StaleError(f"round {output.round} is dated in the future, so its age is unknown")
    if (seconds := age.total_seconds()) > max_age:
        raise StaleError(
            f"round {output.round} was planned {seconds:,.1f} seconds ago; the limit is {max_age:g}"
        )
