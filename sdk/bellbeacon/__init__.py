"""Fetch, verify and audit the output of a bellbeacon.

The names in `__all__` are the whole public API. Each is imported when it is first used, so a client
never loads the numerical engine, which only `audit_round` needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bellbeacon.audit import audit_round
    from bellbeacon.bodies import IntegersDraw, ListDraw
    from bellbeacon.client.drivers import AsyncClient, Client
    from bellbeacon.client.results import DrawOutput, Estimate, Info, Output, Progress
    from bellbeacon.client.ticket import Ticket
    from bellbeacon.draws import list_hash
    from bellbeacon.errors import (
        BeaconError,
        FailedError,
        NotCertifiedError,
        NotReadyError,
        RefusedError,
        StaleError,
        TransportError,
        VerificationError,
    )
    from bellbeacon.pulse import SignedPulse
    from bellbeacon.reports import (
        AbortedRound,
        AuditReport,
        AuditStep,
        ChainReport,
        FeedReport,
        MirrorReport,
        OpenRound,
    )
    from bellbeacon.verify import ConflictError
    from bellbeacon.whole_beacon import mirror_chain, verify_chain, verify_feed

__all__ = [
    "AbortedRound",
    "AsyncClient",
    "AuditReport",
    "AuditStep",
    "BeaconError",
    "ChainReport",
    "Client",
    "ConflictError",
    "DrawOutput",
    "Estimate",
    "FailedError",
    "FeedReport",
    "Info",
    "IntegersDraw",
    "ListDraw",
    "MirrorReport",
    "NotCertifiedError",
    "NotReadyError",
    "OpenRound",
    "Output",
    "Progress",
    "RefusedError",
    "SignedPulse",
    "StaleError",
    "Ticket",
    "TransportError",
    "VerificationError",
    "audit_round",
    "list_hash",
    "mirror_chain",
    "verify_chain",
    "verify_feed",
]

_MODULES = {
    "audit": ["audit_round"],
    "bodies": ["IntegersDraw", "ListDraw"],
    "client.drivers": ["AsyncClient", "Client"],
    "client.results": ["DrawOutput", "Estimate", "Info", "Output", "Progress"],
    "client.ticket": ["Ticket"],
    "draws": ["list_hash"],
    "pulse": ["SignedPulse"],
    "reports": [
        "AbortedRound",
        "AuditReport",
        "AuditStep",
        "ChainReport",
        "FeedReport",
        "MirrorReport",
        "OpenRound",
    ],
    "verify": ["ConflictError"],
    "whole_beacon": ["mirror_chain", "verify_chain", "verify_feed"],
}

# Hidden from type checkers, which would otherwise accept any misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'bellbeacon' has no attribute {name!r}")
        module = next((module for module, names in _MODULES.items() if name in names), "errors")
        return getattr(import_module(f"bellbeacon.{module}"), name)

    def __dir__() -> list[str]:
        return __all__
