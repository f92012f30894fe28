"""The interface for loading the rest of a request's evidence, once its result is known."""

from bellbeacon.client.io_steps import Flow
from bellbeacon.format.evidence import Evidence


class Loader:
    """Each method adds what the beacon, mirror or file has. By default that is nothing."""

    beacon: str | None = None
    """The address that a link leads to."""
    serves_signatures = False
    overdue_seconds = 60.0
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
        """The anchor's signature, unverified. Nothing is fetched for it unless `ask` is true."""
        yield from ()
        return None
