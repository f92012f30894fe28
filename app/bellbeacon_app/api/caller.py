"""Who is asking."""

import hashlib
import ipaddress
from dataclasses import dataclass, field
from typing import Annotated

from fastapi import Depends, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from bellbeacon_app.api.service import TheService
from bellbeacon_app.store import api_keys
from bellbeacon_app.store.api_keys import ApiKey
from bellbeacon_app.store.requests import ADDRESS_PREFIX

_bearer = HTTPBearer(auto_error=False, description="An API key from `bellbeacon keys create`.")


@dataclass(frozen=True)
class Caller:
    address: str
    key: ApiKey | None = None
    token: str | None = field(default=None, repr=False)
    """What was presented, which is no key if it is unknown or revoked."""

    @property
    def requester(self) -> str:
        return self.key.requester if self.key else self.address_requester

    @property
    def address_requester(self) -> str:
        return ADDRESS_PREFIX + hashlib.sha256(self.address.encode()).hexdigest()[:32]


def client_address(request: Request) -> str:
    """One IPv6 customer holds a whole /64, so that counts as one address."""
    host = request.client.host if request.client else ""
    try:
        address = ipaddress.IPv6Address(host)
    except ValueError:
        return host
    return str(address.ipv4_mapped or ipaddress.IPv6Network((int(address), 64), strict=False))


async def _caller(
    request: Request,
    service: TheService,
    credentials: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)],
) -> Caller:
    # An address is a visitor's right to take back a draw, and no page may borrow it from them.
    borrowed = request.method == "DELETE" and "origin" in request.headers
    address = "a web page" if borrowed else client_address(request)
    if credentials is None:
        return Caller(address)
    key = await service.read(api_keys.authenticate, credentials.credentials)
    return Caller(address, key, credentials.credentials)


TheCaller = Annotated[Caller, Depends(_caller)]
