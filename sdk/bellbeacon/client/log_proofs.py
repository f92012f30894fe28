"""Proofs that a round's plan and its end are in the witnessed log."""

from contextlib import suppress
from datetime import timedelta

from bellbeacon.client import io_steps
from bellbeacon.client.io_steps import Deadline, Flow
from bellbeacon.client.session import Session, document
from bellbeacon.format.chain.rounds import RoundPulses
from bellbeacon.format.log.proofs import MAX_PROOF_BYTES, parse_proof
from bellbeacon.format.resumable_errors import NotWitnessedError
from bellbeacon.format.verdict import witnessed_at

_COSIGNING_SECONDS = 20
_LONG_AGO = timedelta(minutes=10)
_POLL_SECONDS = 0.25


def fetch_proofs(session: Session, round: RoundPulses) -> Flow[list[bytes]]:
    """The proofs that the beacon has so far. Each covers its pulse; no signature is checked."""
    proofs = []
    for pulse in (round.plan, round.pulses[-1]):
        path = f"/v1/pulses/{pulse.index}/proof"
        reply = yield from session.send(path, max_bytes=MAX_PROOF_BYTES)
        if reply.status == 200:
            parse_proof(reply.body).check_entry(pulse.index, pulse.hash)
            proofs.append(reply.body)
        elif reply.status != 404:
            document(reply)
    return proofs


def proofs_for_policy(session: Session, round: RoundPulses) -> Flow[list[bytes]]:
    """Proofs that meet the client's policy, if it has one. Witnesses get a moment to cosign."""
    policy = session.requirements.policy
    if policy is None:
        return []
    recent = io_steps.now() - round.pulses[-1].time < _LONG_AGO
    deadline = Deadline(_COSIGNING_SECONDS if recent else 1)
    while True:
        proofs = yield from fetch_proofs(session, round)
        with suppress(*([NotWitnessedError] if deadline.left else [])):
            witnessed_at(round, proofs, policy)
            return proofs
        yield from deadline.pause(_POLL_SECONDS)
