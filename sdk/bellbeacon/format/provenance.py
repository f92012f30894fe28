"""The notice that is shown with bits, to say whether they are certified."""

from bellbeacon.format.bodies import SourceKind

_NOTICES: dict[SourceKind, str] = {
    "hardware": "Certified: the signed plan says that these bits come from a hardware Bell test.",
    "simulator": "NOT certified: these bits come from a simulator, not from a Bell test.",
    "replay": "NOT certified: these bits come from replayed trials, which were known beforehand.",
}


def notice(kind: SourceKind, public: bool = False) -> str:
    """Return the notice for a kind of source. `public` adds a warning that they are not secret."""
    return _NOTICES[kind] + " They are public: never use them as a secret." * public
