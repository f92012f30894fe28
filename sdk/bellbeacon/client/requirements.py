"""A caller's requirements beyond valid signatures, and the drand networks that it trusts."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from bellbeacon.errors import NotCertifiedError
from bellbeacon.fetch.drand_relays import DEFAULT_RELAYS
from bellbeacon.fetch.policy_file import PolicyLike, load_policy
from bellbeacon.format.bodies import DrandChain, Plan
from bellbeacon.format.drand import network_name
from bellbeacon.format.log.policy import Policy
from bellbeacon.ids import hex_id

Several = str | Iterable[str]


def _listed(several: Several) -> tuple[str, ...]:
    texts = [several] if isinstance(several, str) else several
    return tuple(word for text in texts for word in text.replace(",", " ").split())


@dataclass(frozen=True)
class Requirements:
    certified: bool
    fair: bool
    policy: Policy | None
    trusted_drand: frozenset[str]
    drand_relays: tuple[str, ...] | None

    @classmethod
    def read(
        cls,
        require_certified: bool,
        require_fair: bool,
        policy: PolicyLike | None,
        trust_drand: Several,
        drand_relays: Several | None,
    ) -> Self:
        trusted = frozenset(hex_id(each, 64, "a drand chain hash") for each in _listed(trust_drand))
        relays = None if drand_relays is None else _listed(drand_relays)
        if not all(relay.startswith(("http://", "https://")) for relay in relays or ()):
            raise ValueError("a drand relay's address must start with http:// or https://")
        loaded = None if policy is None else load_policy(policy)
        return cls(require_certified, require_fair, loaded, trusted, relays)

    def relays_for(self, network: DrandChain) -> tuple[str, ...]:
        if self.drand_relays is not None:
            return self.drand_relays
        return DEFAULT_RELAYS if network_name(network) else ()

    def check_source(self, plan: Plan) -> None:
        if self.certified and not plan.certified:
            raise NotCertifiedError(
                f"round {plan.round} is not certified: its source is a {plan.source.kind}"
            )
