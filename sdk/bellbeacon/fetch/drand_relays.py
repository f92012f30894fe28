"""Fetching a drand round. Relays are not trusted: any one with a valid signature will do."""

from collections.abc import Sequence

import httpx
from pydantic import BaseModel

from bellbeacon.errors import BeaconError, TransportError
from bellbeacon.fetch.transport import fetch
from bellbeacon.format.bodies import DrandChain, Hex
from bellbeacon.format.drand import CHAINED, check_signature
from bellbeacon.format.strict_json import validated

DEFAULT_RELAYS = (
    "https://api.drand.sh",
    "https://drand.cloudflare.com",
    "https://api2.drand.sh",
    "https://api3.drand.sh",
)
_NOT_YET = (404, 425)
_MAX_BYTES = 4096
_SECONDS = 5.0


class _Beacon(BaseModel):
    signature: Hex
    previous_signature: Hex | None = None


def _ask(client: httpx.Client, relay: str, chain: DrandChain, round: int) -> str | None:
    url = f"{relay.rstrip('/')}/{chain.chain_hash}/public/{round}"
    reply = fetch(client, url, max_bytes=_MAX_BYTES, seconds=_SECONDS)
    if reply.status in _NOT_YET:
        return None
    beacon = validated(_Beacon, reply.successful().json(), "the relay's answer")
    previous = beacon.previous_signature if chain.scheme == CHAINED else None
    signature = (previous or "") + beacon.signature
    check_signature(chain, round, signature)
    return signature


def fetch_signature(chain: DrandChain, round: int, relays: Sequence[str]) -> str | None:
    """The round's verified signature, or None if no relay has it and one says "not yet"."""
    failures = []
    pending = False
    with httpx.Client() as client:
        for relay in relays:
            try:
                if signature := _ask(client, relay, chain, round):
                    return signature
                pending = True
            except BeaconError as error:
                failures.append(f"{relay}: {error}")
    if pending:
        return None
    raise TransportError(f"no drand relay gave round {round} ({'; '.join(failures)})")
