"""Fetching a drand round. Relays are not trusted: any one with a valid signature will do."""

from collections.abc import Callable, Sequence
from typing import Any, Literal

import httpx
from pydantic import BaseModel

from bellbeacon.errors import BeaconError, TransportError
from bellbeacon.fetch.transport import Reply, fetch, new_client
from bellbeacon.format.bodies import DrandChain, Hex, Positive
from bellbeacon.format.drand import CHAINED, check_signature
from bellbeacon.format.strict_json import validated

DEFAULT_RELAYS = (
    "https://api.drand.sh",
    "https://drand.cloudflare.com",
    "https://api2.drand.sh",
    "https://api3.drand.sh",
)
DRAND_GRACE_MS = 5000
"""How long after its due time a drand round may take to reach the relays."""
NOT_YET = (404, 425)
RELAY_LIMITS: dict[str, Any] = {"max_bytes": 4096, "seconds": 5.0}


class _Beacon(BaseModel, defer_build=True):
    signature: Hex
    previous_signature: Hex | None = None


class _Latest(BaseModel, defer_build=True):
    round: Positive


def round_url(relay: str, chain: DrandChain, round: int | Literal["latest"]) -> str:
    return f"{relay.rstrip('/')}/{chain.chain_hash}/public/{round}"


def signature_in(reply: Reply, chain: DrandChain, round: int) -> str:
    """The verified signature in a relay's response."""
    beacon = validated(_Beacon, reply.successful().json(), "the relay's response")
    previous = beacon.previous_signature if chain.scheme == CHAINED else None
    signature = (previous or "") + beacon.signature
    check_signature(chain, round, signature)
    return signature


def fetch_latest_round(chain: DrandChain, relay: str) -> int:
    """The newest round that this relay has, with its signature verified."""
    with new_client(httpx.Client) as client:
        reply = fetch(client, round_url(relay, chain, "latest"), **RELAY_LIMITS)
    round = validated(_Latest, reply.successful().json(), "the relay's response").round
    signature_in(reply, chain, round)
    return round


def fetch_signature(
    chain: DrandChain,
    round: int,
    relays: Sequence[str],
    *,
    overdue: bool = False,
    on_fault: Callable[[str, str], object] = lambda relay, fault: None,
) -> str | None:
    """The round's verified signature, or None if no relay has it and one says "not yet".

    Once the round is `overdue`, that answer is a fault like any other. `on_fault` hears of each
    relay that fails, even if another then answers.
    """
    faults = {}
    with new_client(httpx.Client) as client:
        for relay in relays:
            try:
                reply = fetch(client, round_url(relay, chain, round), **RELAY_LIMITS)
                if overdue or reply.status not in NOT_YET:
                    return signature_in(reply, chain, round)
            except BeaconError as error:
                faults[relay] = str(error)
                on_fault(relay, str(error))
    if len(faults) < len(set(relays)):
        return None
    causes = "; ".join(f"{relay}: {fault}" for relay, fault in faults.items())
    raise TransportError(f"no drand relay gave round {round} ({causes})")
