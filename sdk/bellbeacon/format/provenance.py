"""The sentence that stands beside bits wherever they are shown."""

from bellbeacon.format.bodies import SourceKind

_NOTICES: dict[SourceKind, str] = {
    "hardware": "Certified: the signed plan says that these bits come from a hardware Bell test.",
    "simulator": "NOT certified: these bits come from a simulator, not from a Bell test.",
    "replay": "NOT certified: these bits come from replayed trials, which were known beforehand.",
}


def notice(kind: SourceKind, public: bool = False) -> str:
    """`public` adds a warning, for places that show bits with nothing else beside them."""
    return _NOTICES[kind] + " They are public: never use them as a secret." * public
