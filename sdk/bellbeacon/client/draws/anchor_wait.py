"""The wait for an anchor's signature. A relay can end it after the beacon has gone."""

from bellbeacon.client import io_steps
from bellbeacon.client.draws.loader import Loader
from bellbeacon.client.draws.query import RequestQuery
from bellbeacon.client.io_steps import Deadline, Fetch, Flow
from bellbeacon.errors import TransportError, VerificationError
from bellbeacon.fetch.drand_relays import RELAY_LIMITS, round_url, signature_in
from bellbeacon.format.drand import check_signature
from bellbeacon.format.draws.anchors import AnchorRound
from bellbeacon.format.pulse import format_time

_FIRST_PAUSE = 0.25
_LONGEST_PAUSE = 5.0
_CLOCK_CHECK_SECONDS = 1.0


class AnchorWait:
    def __init__(self, anchor: AnchorRound, loader: Loader, relays: tuple[str, ...]) -> None:
        self._anchor, self._loader, self._relays = anchor, loader, relays
        self._faults: dict[str, str] = {}

    def look(self, ask_beacon: bool) -> Flow[str | None]:
        """Try the loader's place and each relay once. Only a valid signature comes back."""
        network, round = self._anchor.network, self._anchor.round
        try:
            if signature := (yield from self._loader.signature(ask_beacon)):
                check_signature(network, round, signature)
                return signature
        except (TransportError, VerificationError) as error:
            if isinstance(error, VerificationError) and not self._relays:
                raise
            self._faults["the beacon"] = str(error)
        for relay in self._relays:
            try:
                reply = yield Fetch(round_url(relay, network, round), RELAY_LIMITS)
                return signature_in(reply, network, round)
            except (TransportError, VerificationError) as error:
                self._faults[relay] = str(error)
        return None

    def wait(self, query: RequestQuery, **news: object) -> Flow[str]:
        """Raises TransportError at the deadline, or once the round is long overdue."""
        anchor, deadline = self._anchor, query.deadline
        if not (self._relays or self._loader.serves_signatures):
            raise TransportError(
                f"it needs round {anchor.round} of drand network {anchor.network.chain_hash}; "
                "name a relay for that network with --drand-relays"
            )
        name = f"drand round {anchor.round}, due at {format_time(anchor.due)}"
        while (ahead := (anchor.due - io_steps.now()).total_seconds()) > 0:
            query.report(estimated_seconds=ahead, anchor_due=anchor.due, **news)
            if ahead > deadline.left:
                raise TransportError(f"it waits for {name}")
            # In short steps, since a machine that sleeps stops its timers and not its clock.
            yield from deadline.pause(min(ahead, _CLOCK_CHECK_SECONDS))
        self._faults.clear()
        patience, pause = Deadline(min(deadline.left, self._loader.patience_seconds)), _FIRST_PAUSE
        while not (signature := (yield from self.look(ask_beacon=True))):
            if not patience.left:
                causes = "; ".join(f"{place}: {fault}" for place, fault in self._faults.items())
                raise TransportError(f"{name}, has not come ({causes or 'the beacon lacks it'})")
            yield from patience.pause(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)
        return signature
