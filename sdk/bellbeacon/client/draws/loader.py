"""What a beacon, a mirror or a file is asked for, once it has shown a request's result."""

from bellbeacon.client.io_steps import Flow
from bellbeacon.format.evidence import Evidence


class Loader:
    """Each method adds to the evidence what its place has. By default that is nothing."""

    beacon: str | None = None
    """The address that a link leads to."""
    serves_signatures = False
    patience_seconds = 60.0
    """How long to keep asking for a drand round that is overdue."""

    def __init__(self, evidence: Evidence) -> None:
        self.evidence = evidence

    def add_list(self) -> Flow[None]:
        yield from ()

    def add_proofs(self) -> Flow[None]:
        yield from ()

    def add_proofs_for_file(self) -> Flow[None]:
        """A later checker may have a policy, though this one has none."""
        yield from ()

    def signature(self, ask: bool) -> Flow[str | None]:
        """The anchor's, unchecked. Unless `ask`, only if it has been shown already."""
        yield from ()
        return None
