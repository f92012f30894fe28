"""The beacon's end of the link."""

import contextlib
import math
import secrets
import time

import numpy as np
import zmq
from zmq.utils.monitor import recv_monitor_message

from bellbeacon_hw.address import split_address
from bellbeacon_hw.link.keys import LinkKeys
from bellbeacon_hw.link.messages import Arm, Report, open_socket
from bellbeacon_hw.source import Block, SourceError, SourceKind
from bellbeacon_hw.stream import Cause, Fault, split_block

_HEARTBEAT_SECONDS = 0.25
_MALFORMED = "the lab agent sent a message that this version does not understand"
_MISMATCH = (
    "the key exchange with the lab agent failed; check that each end holds the other's public key"
)
_HANDSHAKE_FAILURES: dict[int, str] = {
    zmq.Event.HANDSHAKE_FAILED_AUTH: "the lab agent refused this beacon's key",
    zmq.Event.HANDSHAKE_FAILED_PROTOCOL: _MISMATCH,
    zmq.Event.HANDSHAKE_FAILED_NO_DETAIL: _MISMATCH,
}


class LabLink:
    """Connects on first use. Any error ends the run, and the next read starts another."""

    live = True

    def __init__(self, address: str, keys: LinkKeys, silence: float) -> None:
        host, port = split_address(address)
        if host == "*" or port == 0:
            raise ValueError(f"{address} is not the address of one lab agent")
        self._address = address
        self._ipv6 = ":" in host
        self._keys = keys
        self._silence = silence
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._sockets: tuple[zmq.Socket[bytes], zmq.Socket[bytes]] | None = None
        self._asked_at = -math.inf
        self._unanswered_since: float | None = None
        self._refusal: str | None = None
        self._arm: Arm | None = None
        self._rest: Block | None = None
        self._kind: SourceKind | None = None
        self._expected = 0

    def arm(self, token: bytes) -> None:
        self._start_run(token)
        while self._arm and self._arm.agent is None:
            self._receive(_HEARTBEAT_SECONDS)

    def read(self, limit: int, timeout: float) -> Block | None:
        deadline = time.monotonic() + timeout
        if not self._arm:
            self._start_run(b"")
        while not self._rest:
            left = deadline - time.monotonic()
            if not self._receive(min(max(left, 0), _HEARTBEAT_SECONDS)) and left <= 0:
                return None
        block, self._rest = split_block(self._rest, limit)
        return block

    def close(self) -> None:
        self._disconnect()
        self._context.term()

    def _end_run(self) -> None:
        self._arm = self._rest = self._kind = None
        self._expected = 0

    def _start_run(self, token: bytes) -> None:
        self._end_run()
        self._arm = Arm(run=secrets.token_hex(16), token=token.hex(), agent=None)
        self._asked_at, self._unanswered_since = -math.inf, None

    def _receive(self, timeout: float) -> bool:
        """Handle one message, if one comes in time."""
        assert self._arm
        socket, _ = self._sockets or self._connect()
        now = time.monotonic()
        if now - self._asked_at >= _HEARTBEAT_SECONDS:
            with contextlib.suppress(zmq.Again):
                socket.send(self._arm.model_dump_json().encode(), zmq.NOBLOCK)
            self._asked_at = now
            # The timeout starts at a heartbeat, so a pause between reads does not count towards it.
            if self._unanswered_since is None:
                self._unanswered_since = now
        try:
            if socket.poll(math.ceil(1000 * timeout)):
                self._accept(self._arm, socket.recv_multipart())
                return True
            self._check_silence()
        except SourceError:
            self._end_run()
            raise
        return False

    def _accept(self, arm: Arm, frames: list[bytes]) -> None:
        try:
            header, payload = frames
            report = Report.model_validate_json(header)
        except ValueError:
            raise SourceError(_MALFORMED) from None
        if report.run != arm.run:
            return
        self._unanswered_since = None
        if arm.agent not in (None, report.agent):
            raise SourceError("the lab agent restarted")
        if report.type == "over":
            raise SourceError("the lab agent was armed by another beacon")
        if report.token != arm.token:
            raise SourceError("the lab agent marked its trials with another plan")
        if report.number > self._expected:
            raise SourceError("a block of trials from the lab was dropped or came out of order")
        if report.number < self._expected:
            raise SourceError("a block of trials from the lab was repeated")
        if arm.agent is None:
            self._arm = arm.model_copy(update={"agent": report.agent})
        if report.type == "fault":
            if report.cause is None or report.cause not in Cause.__members__:
                raise SourceError(_MALFORMED)
            raise SourceError(str(Fault(Cause[report.cause], report.station)))
        if report.type == "trials":
            cells = np.frombuffer(bytearray(payload), np.uint8)
            if cells.size and cells.max() > 15:
                raise SourceError(_MALFORMED)
            if self._kind not in (None, report.kind):
                raise SourceError("the lab agent changed between hardware and simulated trials")
            self._kind = report.kind
            self._expected += 1
            if cells.size or report.dropped:
                self._rest = Block(cells, report.kind, report.dropped)

    def _check_silence(self) -> None:
        assert self._sockets
        _, monitor = self._sockets
        while monitor.poll(0):
            self._refusal = _HANDSHAKE_FAILURES.get(recv_monitor_message(monitor)["event"])
        since = self._unanswered_since
        if since is not None and time.monotonic() - since > self._silence:
            # Reconnecting also recovers from a connection that was dropped silently.
            self._disconnect()
            raise SourceError(
                self._refusal or f"the link to the lab agent was silent for {self._silence:g} s"
            )

    def _connect(self) -> "tuple[zmq.Socket[bytes], zmq.Socket[bytes]]":
        socket = open_socket(self._context, zmq.DEALER)
        socket.curve_secretkey, socket.curve_publickey = self._keys.secret, self._keys.public
        socket.curve_serverkey = self._keys.peer
        socket.ipv6 = self._ipv6
        events = sum(_HANDSHAKE_FAILURES) + zmq.Event.HANDSHAKE_SUCCEEDED
        monitor = socket.get_monitor_socket(events, f"inproc://{secrets.token_hex(8)}")
        socket.connect(self._address)
        self._refusal = None
        self._sockets = socket, monitor
        return self._sockets

    def _disconnect(self) -> None:
        if self._sockets:
            socket, monitor = self._sockets
            socket.disable_monitor()
            monitor.close(linger=0)
            socket.close()
        self._sockets = None
