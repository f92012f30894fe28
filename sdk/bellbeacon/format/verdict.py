"""The verdict on one request: is it the one that was meant, what is its value, and is that fair?

    verdict = judge(evidence, Knowledge(pin=pin, announced=when_the_link_came))
    verdict.fair, verdict.reason, verdict.value, verdict.places

A value is fair if one plan and one result were fixed before anyone could know the anchor's mask.
The plan counts as much as the result: its hash enters the mask, and the result does not name it.

Each way of knowing the time also rules out all other results. A clock goes with a memory of the
first result, an announcement with a pin, and witnesses with a scan of their log.

What is false raises. What is merely not shown gives `fair=False`. `judge` runs the steps V1 to V7,
which docs/formats.md and the JavaScript package repeat.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from bellbeacon.errors import UsageError, VerificationError
from bellbeacon.format import drand
from bellbeacon.format.bits import slice_bits
from bellbeacon.format.bodies import Draw, ListDraw
from bellbeacon.format.chain.rounds import RoundPulses, check_round
from bellbeacon.format.draws.anchors import AnchorRound, anchored_value
from bellbeacon.format.draws.differences import difference
from bellbeacon.format.draws.entry_lists import EntryList
from bellbeacon.format.draws.places import Place, places_of
from bellbeacon.format.evidence import Evidence, Knowledge
from bellbeacon.format.log.policy import Policy, QuorumError
from bellbeacon.format.log.proofs import check_proof, parse_proof
from bellbeacon.format.pulse import format_time, to_milliseconds
from bellbeacon.format.resumable_errors import NotWitnessedError
from bellbeacon.format.ticket import Ticket, joined
from bellbeacon.times import CLOCK_TOLERANCE

MARGIN = timedelta(seconds=3)
UNANCHORED = (
    "NOT shown to be fair: there is no anchor, so the operator could have chosen this value, "
    "through the seed pad or by discarding rounds that it never published."
)
_NO_TIME = datetime.max.replace(tzinfo=UTC)


@dataclass(frozen=True)
class Verdict:
    """Until the evidence has the anchor's signature, there is no value, and there are no places."""

    fair: bool
    reason: str
    witnessed_at: datetime | None
    value: bytes | None
    places: list[Place]


class _NotShown(Exception):
    """Why a step cannot call the value fair."""


def judge(evidence: Evidence, known: Knowledge) -> Verdict:
    check_identity(evidence, known)  # V1 to V3
    anchor = evidence.anchor
    _refuse_false_signature(anchor, evidence.signature)  # V4
    _refuse_earlier_draw(evidence, known.at)  # V5
    policy = known.policy
    cosigned = witnessed_at(evidence.round, evidence.proofs, policy) if policy else None
    cosigned_in_scan = _witnessed_in_scanned_log(evidence, policy)
    fair, reason = False, UNANCHORED
    if anchor:
        try:
            _require_sound_network(anchor, known)  # V4
            _require_announced_round(anchor, known.at)  # V5
            how = _how_fixed_in_time(anchor, evidence, known, cosigned_in_scan)  # V6
            fair, reason = True, f"Fair: {how}; {_mask(anchor)}."
        except _NotShown as cause:
            reason = f"NOT shown to be fair: {cause}."
    value, places = _value_and_places(evidence)  # V7
    if cosigned_in_scan:
        cosigned = None if cosigned_in_scan == _NO_TIME else cosigned_in_scan
    return Verdict(fair, reason, cosigned, value, places)


def check_identity(evidence: Evidence, known: Knowledge) -> None:
    """V1 to V3. They need no anchor, so a checker runs them as soon as it holds a result."""
    check_round(evidence.round, evidence.keys, None)  # V1
    draw = evidence.request.draw
    if known.ticket:
        check_terms(evidence, known.ticket)  # V2
    _check_first_result(evidence, known)  # V3
    if isinstance(draw, ListDraw) and evidence.listed and not evidence.listed.is_named_by(draw):
        raise VerificationError(
            f"draw {evidence.request_id}: the list is not the one that the draw names"
        )
    list_is_to_come = isinstance(draw, ListDraw) and not (evidence.listed or evidence.withdrawn)
    if draw and known.own_list and not list_is_to_come:
        check_own_list(draw, known.own_list, evidence.listed)  # V2


# V2. The terms are those of the ticket, and the list is the user's.


def check_terms(evidence: Evidence, ticket: Ticket) -> None:
    plan, request = evidence.round.planned, evidence.request
    terms = {
        "chain": (evidence.keys.chain, ticket.chain),
        "visibility": (plan.visibility, "private" if ticket.private else "public"),
        "number of bits": (request.bits, ticket.bits),
        "error bound": (float(request.error), ticket.error),
        # A private plan is public too, so it leaves labels out.
        "label": (request.label, None if ticket.private else ticket.label),
        "draw": (request.draw, ticket.draw),
        "anchor": (request.anchor is not None, ticket.anchor),
        "time": (request.anchor and request.anchor.at, ticket.at),
        # Purified distance implies trace distance at the same error.
        "distance": (plan.distance in ("purified", ticket.distance), True),
    }
    for name, (signed, asked) in terms.items():
        if signed != asked:
            raise VerificationError(
                f"round {plan.round} was planned with another {name} than the request asked for"
            )


def check_own_list(draw: Draw, own: EntryList, drawn: EntryList | None) -> None:
    """Another order gives everyone the same chances, so names pass in it if `drawn` shows it."""
    if not isinstance(draw, ListDraw):
        raise ValueError("a draw of integers has no list")
    if own.is_named_by(draw):
        return
    differing: str | None = "their hashes differ"
    if own.private != draw.private:
        differing = "only one of them is private, and a private list is compared by its slips"
    elif drawn:
        differing = difference(own.entries, own.weights, drawn.entries, drawn.weights)
        if own.private and not differing:
            differing = "its slips name other rows than their own, and so other winners"
    if differing:
        raise VerificationError(f"your list is not the draw's: {differing}")


# V3. The plan and the result are those of the pin, and of any earlier sighting.


def _check_first_result(evidence: Evidence, known: Knowledge) -> None:
    check_announcement(known.pin, known.announced)
    if known.pin and known.pin != evidence.pin:
        raise VerificationError(
            f"the link's pin does not match: this is another plan or result for request "
            f"{evidence.request_id} than the one that the link was made for"
        )
    joined(known.seen, evidence.sighting(), evidence.request_id)
    end = evidence.round.end
    if known.announced and end and known.announced < end.time - CLOCK_TOLERANCE:
        raise UsageError(
            f"this link did not exist at {format_time(known.announced)}, since its result was "
            f"signed at {format_time(end.time)}. Give the time at which this very link reached you"
        )


def check_announcement(pin: str | None, announced: datetime | None) -> None:
    if announced and not pin:
        raise UsageError(
            "the time of an announcement (--announced) counts only for a link that ends in a pin "
            "of 64 digits; an id alone binds nothing"
        )


# V4. The anchor's network is known or trusted. Its signature holds, and did not come early.


def _mask(anchor: AnchorRound) -> str:
    return f"drand round {anchor.round}, which masks it, was due at {format_time(anchor.due)}"


def _refuse_false_signature(anchor: AnchorRound | None, signature: str | None) -> None:
    if anchor and signature is not None:
        drand.check_signature(anchor.network, anchor.round, signature)


def is_trusted(anchor: AnchorRound, known: Knowledge) -> bool:
    network = anchor.network
    return drand.network_name(network) is not None or network.chain_hash in known.trusted_drand


def _require_sound_network(anchor: AnchorRound, known: Knowledge) -> None:
    network = anchor.network
    if not is_trusted(anchor, known):
        raise _NotShown(
            f"the anchor is on drand network {network.chain_hash}, which is not a known public "
            "one, so the operator may run it (--trust-drand accepts a network that you know)"
        )
    if known.seen and known.seen.signature_early:
        raise _NotShown(
            f"{_mask(anchor)}, but its signature came before then, so this machine's clock or "
            "that network is wrong"
        )


# V5. If the user was told a time, the anchor round is the first that is due from then on.


def _refuse_earlier_draw(evidence: Evidence, at: datetime | None) -> None:
    anchor, end = evidence.anchor, evidence.round.end
    if at and end and not (anchor and anchor.due >= at):
        raise VerificationError(
            f"this draw's outcome could be known from "
            f"{anchor.due if anchor else end.time:%Y-%m-%d %H:%M:%S} UTC"
            + ("" if anchor else " at the latest, and it has no anchor")
            + ", so it is not one that was to be drawn at that time"
        )


def _require_announced_round(anchor: AnchorRound, at: datetime | None) -> None:
    if at and anchor.round > drand.first_round_from(anchor.network, to_milliseconds(at)):
        raise _NotShown(
            f"it was to be drawn at {format_time(at)}, but {_mask(anchor)}. So it was late, or "
            "was made again once an earlier outcome was known"
        )


# V6. The plan and the result existed in time: by an announcement, a sighting, or witnesses.


def announced_in_time(anchor: AnchorRound, known: Knowledge) -> bool:
    """Then the pin admits one outcome. Only a requester who began with a policy needs more."""
    in_time = known.announced and known.announced <= anchor.due - MARGIN
    return bool(known.pin and in_time and known.method != "policy")


def _how_fixed_in_time(
    anchor: AnchorRound, evidence: Evidence, known: Knowledge, cosigned: datetime | None
) -> str:
    if known.announced and announced_in_time(anchor, known):
        return f"you say that you had this link at {format_time(known.announced)}"
    deadline, policy = anchor.due - MARGIN, known.policy
    # Whoever would believe witnesses could be shown a late winner, or else a fresh result in time.
    # So its clock counts only beside a scan, and a requester is held to the method it began with.
    believes_witnesses = bool(policy and policy.admits_one_history and evidence.scan)
    if known.method == "policy" and not believes_witnesses:
        raise _NotShown(
            "this request was made under a witness policy, and the log has not yet been read for "
            "a second plan. Check it with that policy (--policy)"
        )
    if believes_witnesses and not cosigned:
        raise _NotShown(
            "the witnessed log could hold a second plan for this request, and not enough of it is "
            "here to tell. Check at the beacon or a mirror"
        )
    held_at = known.seen.held_at if known.seen and known.seen.hashes else None
    if held_at and held_at <= deadline:
        return f"this checker held the signed result at {format_time(held_at)}"
    if cosigned and cosigned <= deadline and known.method != "clock":
        return f"witnesses cosigned the result by {format_time(cosigned)}"
    late = f"{_mask(anchor)}, and this checker did not hold the result 3 s before that"
    raise _NotShown(late + _why_nothing_else(evidence, known))


def _why_nothing_else(evidence: Evidence, known: Knowledge) -> str:
    link = ". If its pinned link reached you before then, that can show it (--announced)"
    if known.announced:
        link = (
            f". You say that you had the link at {format_time(known.announced)}, which is too late"
        )
    if known.method == "clock":
        return ". Witnesses count only for a request that had a policy and was accepted at once"
    if known.policy is None:
        return f"{link}. A witness policy (--policy) counts if you had chosen it before the draw"
    if not known.policy.admits_one_history:
        return f"{link}. The policy cannot show it: that takes one log, and quorums that overlap"
    if evidence.scan is None:
        return f"{link}. Witnesses count only if the chain is read for a second plan"
    return f", nor had the policy's witnesses cosigned it by then{link}"


def _witnessed_in_scanned_log(evidence: Evidence, policy: Policy | None) -> datetime | None:
    """By when a quorum had cosigned a log that was read, and holds no other plan or result."""
    if policy and policy.admits_one_history and (scan := evidence.scan):
        read = [proof for proof in evidence.proofs if scan.covers(parse_proof(proof).checkpoint)]
        with suppress(NotWitnessedError):
            return witnessed_at(evidence.round, read, policy) or _NO_TIME
    return None


def witnessed_at(round: RoundPulses, proofs: Iterable[bytes], policy: Policy) -> datetime | None:
    """By when a quorum had cosigned the plan and the end, if it says. The earliest proof counts."""
    assert round.end is not None
    indexed, times = [(parse_proof(proof).index, proof) for proof in proofs], []
    for pulse in (round.plan, round.end):
        shortfall, found = f"there is no proof that pulse {pulse.index} is in the log", []
        for proof in (proof for index, proof in indexed if index == pulse.index):
            try:
                found.append(check_proof(proof, pulse, policy).time or _NO_TIME)
            except QuorumError as error:
                shortfall = f"pulse {pulse.index} is not witnessed: {error}"
        if not found:
            raise NotWitnessedError(shortfall)
        times.append(min(found))
    return None if _NO_TIME in times else max(times)


# V7. The value and the outcome follow from all that.


def _value_and_places(evidence: Evidence) -> tuple[bytes | None, list[Place]]:
    round, request = evidence.round, evidence.request
    if round.result is None:
        raise VerificationError(f"round {round.planned.round} has no published result")
    whole = bytes.fromhex(round.result.randomness)
    if request.anchor is None:
        value = slice_bits(whole, request.offset, request.bits)
    elif evidence.signature is None:
        return None, []
    else:
        value = anchored_value(whole, round.plan.hash, request, evidence.signature)
    return value, places_of(request.draw, value, evidence.listed) if request.draw else []
