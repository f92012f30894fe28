"""The lab's end of the link: serves one feed's trials to the one beacon whose key it holds."""

import logging
import secrets
import threading
import time
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
import zmq
from pydantic import ValidationError
from zmq.utils import z85

from bellbeacon_hw.address import split_address
from bellbeacon_hw.link.keys import LinkKeys
from bellbeacon_hw.link.messages import LARGEST_BLOCK, Arm, Report, open_socket
from bellbeacon_hw.source import Block
from bellbeacon_hw.stream import Fault, split_block

_BATCH_SECONDS = 0.05
_IDLE_MILLISECONDS = 5
# A poll that took this long had real work, so more is probably waiting.
_BUSY_SECONDS = 0.001

log = logging.getLogger(__name__)


class Feed(Protocol):
    def arm(self) -> None:
        """From now on yield only trials that begin after this call."""

    def poll(self) -> Iterator[Block | Fault]:
        """Yield what is ready, without waiting. Blocks are hardware unless marked as simulated."""

    def explain_silence(self) -> Fault:
        """Why nothing has been yielded lately."""

    def close(self) -> None: ...


class _Authenticator:
    """Admits only the peer's key, by answering ZeroMQ's authentication protocol (RFC 27).

    pyzmq's own authenticator does not work with Windows' default event loop.
    """

    def __init__(self, context: "zmq.Context[zmq.Socket[bytes]]", peer: bytes) -> None:
        self._credentials = [b"CURVE", z85.decode(peer)]
        self._warned = False
        self.socket = context.socket(zmq.REP)
        self.socket.linger = 0
        self.socket.bind("inproc://zeromq.zap.01")

    def answer(self) -> None:
        version, request, _domain, _address, _identity, *credentials = self.socket.recv_multipart()
        admitted = credentials == self._credentials
        if not admitted and not self._warned:
            log.warning("Refused a connection whose key is not the peer's")
        self._warned = not admitted
        self.socket.send_multipart(
            [version, request, b"200" if admitted else b"400", b"", b"", b""]
        )


class Agent:
    """`hardware` is the operator's assurance that the feed is a real Bell test, running now."""

    def __init__(
        self, feed: Feed, listen: str, keys: LinkKeys, *, silence: float, hardware: bool = False
    ) -> None:
        host, _ = split_address(listen)
        self._feed = feed
        self._silence = silence
        self._hardware = hardware
        self._name = secrets.token_hex(16)
        self._arm: Arm | None = None
        self._route = b""
        self._number = 0
        self._batch: list[Block] = []
        self._last_sent = time.monotonic()

        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._authenticator = _Authenticator(self._context, keys.peer)
        self._socket = open_socket(self._context, zmq.ROUTER)
        self._socket.curve_secretkey, self._socket.curve_publickey = keys.secret, keys.public
        self._socket.curve_server = True
        self._socket.ipv6 = ":" in host
        try:
            self._socket.bind(listen)
        except zmq.ZMQError as error:
            self.close()
            raise ValueError(
                f"cannot listen on {listen}: {zmq.strerror(error.errno or 0)}"
            ) from None
        self.address = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def serve(self, stop: threading.Event) -> None:
        busy = False
        poller = zmq.Poller()
        for socket in (self._authenticator.socket, self._socket):
            poller.register(socket, zmq.POLLIN)
        while not stop.is_set():
            ready = dict(poller.poll(0 if busy else _IDLE_MILLISECONDS))
            if self._authenticator.socket in ready:
                self._authenticator.answer()
            if self._socket in ready:
                self._answer(self._socket.recv_multipart())
            started = time.monotonic()
            # The feed is read even with no beacon, so that the instruments never have to wait.
            for item in self._feed.poll():
                if isinstance(item, Fault):
                    self._send_fault(item)
                elif self._arm:
                    self._batch.append(item)
            now = time.monotonic()
            busy = now - started > _BUSY_SECONDS
            if self._batch and now - self._last_sent >= _BATCH_SECONDS:
                self._send_batch()
            elif self._arm and now - self._last_sent > self._silence:
                self._send_fault(self._feed.explain_silence())

    def close(self) -> None:
        self._socket.close()
        self._authenticator.socket.close()
        self._context.term()
        self._feed.close()

    def _answer(self, frames: list[bytes]) -> None:
        try:
            arm = Arm.model_validate_json(frames[1])
        except ValidationError:
            log.warning("Ignored a message that this version does not understand")
            return
        current = self._arm is not None and self._arm.run == arm.run
        if not current and arm.agent is None:
            self._feed.arm()
            self._arm, self._number, self._batch = arm, 0, []
            self._last_sent = time.monotonic()
            log.info("Armed for %s", f"plan {arm.token!r}" if arm.token else "calibration")
            current = True
        if current:
            self._route = frames[0]
            self._send(arm, frames[0], type="status", number=self._number)
        else:
            self._send(arm, frames[0], type="over", number=0)

    def _send_batch(self) -> None:
        if not self._batch:
            return
        if self._hardware and any(block.kind != "hardware" for block in self._batch):
            log.warning("This data was made by a simulator, so it is not reported as hardware")
            self._hardware = False
        rest: Block | None = Block(
            np.concatenate([block.cells for block in self._batch]),
            "hardware" if self._hardware else "simulator",
            sum(block.dropped for block in self._batch),
        )
        self._batch = []
        while rest:
            block, rest = split_block(rest, LARGEST_BLOCK)
            self._send_next(
                block.cells.tobytes(), type="trials", kind=block.kind, dropped=block.dropped
            )

    def _send_fault(self, fault: Fault) -> None:
        log.warning("Fault: %s", fault)
        self._send_batch()
        self._send_next(b"", type="fault", cause=fault.cause.name, station=fault.station)

    def _send_next(self, cells: bytes, **fields: Any) -> None:
        if self._arm:
            self._send(self._arm, self._route, cells, number=self._number, **fields)
            self._number += 1
            self._last_sent = time.monotonic()

    def _send(self, arm: Arm, route: bytes, cells: bytes = b"", **fields: Any) -> None:
        """A full queue drops the message, which the beacon detects from the sequence numbers."""
        report = Report(agent=self._name, run=arm.run, token=arm.token, **fields)
        self._socket.send_multipart([route, report.model_dump_json().encode(), cells])
