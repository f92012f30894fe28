"""Checks a chain pulse by pulse, without I/O and in bounded memory.

C1. Pulse 0 is a genesis, signed by the key that it names. Its hash is the chain id.
C2. Every later pulse names that chain and is signed by the current key.
C3. Its index is one more than the last pulse's, and `previous` is that pulse's hash.
C4. Its time is not before the last pulse's.
C5. A rotate pulse proves possession of its new key, which signs from the next pulse on.
C6. Plans are numbered 1, 2, 3, … in chain order.
C7. A commit, result or abort belongs to a round that is open. A round commits at most once, and
    its result or abort closes it. Rounds may overlap.

Each round must also pass the rules in `round_checks`. C8 needs storage, and is in `reuse`.
"""

from dataclasses import replace
from typing import Self

from bellbeacon.errors import VerificationError
from bellbeacon.format.bodies import Commit, Genesis, Hex32, Natural, Plan, Rotate, Signed
from bellbeacon.format.chain.keys import check_signed, genesis_key, rotated_key
from bellbeacon.format.chain.round_checks import check_commit, check_plan, check_result
from bellbeacon.format.chain.rounds import RoundPulses
from bellbeacon.format.pulse import Pulse, parse_pulse
from bellbeacon.format.strict_json import load_json

MAX_OPEN_PLAN_BYTES = 8 * 2**20
"""About 6,000 ordinary plans. A chain that leaves more than this open at once is refused."""


class ChainState(Signed):
    """A verifier's saved state. It is trusted when loaded, so nobody else may write it."""

    genesis: str
    head: str
    public_key: Hex32
    rounds: Natural
    open_rounds: list[list[str]]


def _text(pulse: Pulse) -> str:
    return pulse.to_json().decode()


def _pulse(text: str) -> Pulse:
    return parse_pulse(load_json(text))


class ChainVerifier:
    def __init__(self, genesis: Pulse, chain: str | None = None) -> None:
        # C1
        self.public_key = genesis_key(genesis, chain)
        self.genesis = genesis
        self.head = genesis
        self.rounds = 0
        self.open_rounds: dict[int, RoundPulses] = {}
        self._open_bytes = 0

    @property
    def chain(self) -> str:
        return self.genesis.hash

    def feed(self, pulse: Pulse) -> RoundPulses | None:
        """Check the next pulse and return its round so far. An error leaves the state unchanged."""
        self._check_order(pulse)
        body = pulse.body
        assert not isinstance(body, Genesis)
        round = None
        if isinstance(body, Rotate):
            # C5
            self.public_key = rotated_key(pulse)
        elif isinstance(body, Plan):
            round = self._open(pulse, body)
        else:
            round = self._continue(pulse, body.round)
        self.head = pulse
        return round

    def _check_order(self, pulse: Pulse) -> None:
        head = self.head
        # C3 comes first, because a pulse with another index may be signed by another key.
        if pulse.index != head.index + 1:
            raise VerificationError(f"expected pulse {head.index + 1}, but got pulse {pulse.index}")
        # C2
        check_signed(pulse, self.chain, self.public_key)
        if pulse.previous != head.hash:
            raise VerificationError(f"pulse {pulse.index} does not link to pulse {head.index}")
        # C4
        if pulse.time < head.time:
            raise VerificationError(f"pulse {pulse.index} is dated before pulse {head.index}")

    def _open(self, pulse: Pulse, plan: Plan) -> RoundPulses:
        # C6
        if plan.round != self.rounds + 1:
            raise VerificationError(
                f"pulse {pulse.index} plans round {plan.round}, but round {self.rounds + 1} is next"
            )
        check_plan(plan)
        if self._open_bytes + len(pulse.message) > MAX_OPEN_PLAN_BYTES:
            raise VerificationError(
                f"at pulse {pulse.index} the plans of {len(self.open_rounds) + 1} open rounds "
                "exceed the limit of 8 MiB"
            )
        self.rounds += 1
        self._open_bytes += len(pulse.message)
        round = self.open_rounds[plan.round] = RoundPulses(pulse)
        return round

    def _continue(self, pulse: Pulse, number: int) -> RoundPulses:
        # C7
        round = self.open_rounds.get(number)
        if round is None:
            state = "has no plan" if number > self.rounds else "has already ended"
            raise VerificationError(
                f"{pulse.kind} pulse {pulse.index} is for round {number}, which {state}"
            )
        if isinstance(pulse.body, Commit):
            if round.commit is not None:
                raise VerificationError(f"pulse {pulse.index} commits round {number} again")
            check_commit(round.plan, pulse)
            round = self.open_rounds[number] = replace(round, commit=pulse)
            return round
        check_result(round.plan, round.commit, pulse)
        del self.open_rounds[number]
        self._open_bytes -= len(round.plan.message)
        return replace(round, end=pulse)

    def state(self) -> ChainState:
        return ChainState(
            genesis=_text(self.genesis),
            head=_text(self.head),
            public_key=self.public_key,
            rounds=self.rounds,
            open_rounds=[list(map(_text, round.pulses)) for round in self.open_rounds.values()],
        )

    @classmethod
    def resume(cls, state: ChainState) -> Self:
        verifier = cls(_pulse(state.genesis))
        verifier.head = _pulse(state.head)
        verifier.public_key = state.public_key
        verifier.rounds = state.rounds
        for texts in state.open_rounds:
            round = RoundPulses(*map(_pulse, texts))
            verifier.open_rounds[round.planned.round] = round
            verifier._open_bytes += len(round.plan.message)
        return verifier
