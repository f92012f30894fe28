"""Fetch, verify and audit the output of a bellbeacon.

The names in `__all__` are the whole public API. Each is imported when it is first used, so a client
never loads the numerical engine, which only `audit_round` needs.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bellbeacon.auditing.audit import audit_round
    from bellbeacon.auditing.chain_and_feed import mirror_chain, verify_chain, verify_feed
    from bellbeacon.auditing.reports import (
        AbortedRound,
        AuditReport,
        AuditStep,
        ChainReport,
        FeedReport,
        LogReport,
        MirrorReport,
        OpenRound,
        RepeatedDraw,
    )
    from bellbeacon.auditing.verify import ConflictError
    from bellbeacon.client.clients import AsyncClient, Client
    from bellbeacon.client.outputs import DrandUse, DrawOutput, Estimate, Info, Output, Progress
    from bellbeacon.draw_check import check_draw, check_saved
    from bellbeacon.errors import (
        BeaconError,
        FailedError,
        NotCertifiedError,
        NotFairError,
        RefusedError,
        StaleError,
        TransportError,
        VerificationError,
    )
    from bellbeacon.format.bodies import IntegersDraw, ListDraw, Prize
    from bellbeacon.format.draws.algorithms import list_hash
    from bellbeacon.format.draws.places import Place
    from bellbeacon.format.draws.slips import Slip, make_slips
    from bellbeacon.format.pulse import SignedPulse
    from bellbeacon.format.resumable_errors import NotReadyError, NotWitnessedError
    from bellbeacon.format.ticket import Sighting, Ticket

__all__ = [
    "AbortedRound",
    "AsyncClient",
    "AuditReport",
    "AuditStep",
    "BeaconError",
    "ChainReport",
    "Client",
    "ConflictError",
    "DrandUse",
    "DrawOutput",
    "Estimate",
    "FailedError",
    "FeedReport",
    "Info",
    "IntegersDraw",
    "ListDraw",
    "LogReport",
    "MirrorReport",
    "NotCertifiedError",
    "NotFairError",
    "NotReadyError",
    "NotWitnessedError",
    "OpenRound",
    "Output",
    "Place",
    "Prize",
    "Progress",
    "RefusedError",
    "RepeatedDraw",
    "Sighting",
    "SignedPulse",
    "Slip",
    "StaleError",
    "Ticket",
    "TransportError",
    "VerificationError",
    "audit_round",
    "check_draw",
    "check_saved",
    "list_hash",
    "make_slips",
    "mirror_chain",
    "verify_chain",
    "verify_feed",
]

_MODULES = {
    "auditing.audit": ["audit_round"],
    "format.bodies": ["IntegersDraw", "ListDraw", "Prize"],
    "format.draws.places": ["Place"],
    "format.draws.slips": ["Slip", "make_slips"],
    "client.clients": ["AsyncClient", "Client"],
    "client.outputs": ["DrandUse", "DrawOutput", "Estimate", "Info", "Output", "Progress"],
    "format.ticket": ["Sighting", "Ticket"],
    "format.resumable_errors": ["NotReadyError", "NotWitnessedError"],
    "draw_check": ["check_draw", "check_saved"],
    "format.draws.algorithms": ["list_hash"],
    "format.pulse": ["SignedPulse"],
    "auditing.reports": [
        "AbortedRound",
        "AuditReport",
        "AuditStep",
        "ChainReport",
        "FeedReport",
        "LogReport",
        "MirrorReport",
        "OpenRound",
        "RepeatedDraw",
    ],
    "auditing.verify": ["ConflictError"],
    "auditing.chain_and_feed": ["mirror_chain", "verify_chain", "verify_feed"],
}

# Hidden from type checkers, which would otherwise accept any misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'bellbeacon' has no attribute {name!r}")
        module = next((module for module, names in _MODULES.items() if name in names), "errors")
        if module == "auditing.audit" and find_spec("bellbeacon_engine") is None:
            return _cannot_audit
        return getattr(import_module(f"bellbeacon.{module}"), name)

    def _cannot_audit(*_arguments: object, **_options: object) -> None:
        from bellbeacon.errors import BeaconError, needs_full_install

        raise BeaconError(needs_full_install("`audit_round`"))

    def __dir__() -> list[str]:
        return __all__
