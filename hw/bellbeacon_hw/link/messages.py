"""The messages between the beacon and the lab agent.

The beacon sends only Arm, and repeats it as its heartbeat. The agent answers each with a Report
that has no number of its own, and sends trials and faults as numbered Reports. A message is two
frames: a JSON header, and the cells at one byte per trial.
"""

from typing import Annotated, Literal

import zmq
from pydantic import BaseModel, ConfigDict, Field

from bellbeacon_hw.stream import StationName

LARGEST_BLOCK = 1 << 20
_QUEUED_MESSAGES = 500

Name = Annotated[str, Field(pattern="^[0-9a-f]{32}$")]


class _Message(BaseModel):
    model_config = ConfigDict(frozen=True, strict=True)

    version: Literal[1] = 1
    run: Name
    """Random, chosen by the beacon each time it arms."""
    token: str = Field(max_length=256)
    """The plan's hash in hexadecimal. It is empty between rounds."""


class Arm(_Message):
    agent: Name | None
    """The agent that has accepted this run, if one has. No other may take the run over."""


class Report(_Message):
    agent: Name
    """Random, chosen when the agent starts."""
    type: Literal["status", "trials", "fault", "over"]
    """A run is over when the agent has been armed again, or has restarted."""
    number: int = Field(ge=0)
    """Counts the run's trials and fault reports from 0. A status gives the next number."""
    kind: Literal["hardware", "simulator"] = "simulator"
    dropped: int = Field(default=0, ge=0, le=2**40)
    cause: str | None = None
    station: StationName | None = None


def open_socket(context: "zmq.Context[zmq.Socket[bytes]]", type: int) -> "zmq.Socket[bytes]":
    socket = context.socket(type)
    socket.linger = 0
    socket.sndhwm = socket.rcvhwm = _QUEUED_MESSAGES
    socket.maxmsgsize = 2 * LARGEST_BLOCK
    return socket
