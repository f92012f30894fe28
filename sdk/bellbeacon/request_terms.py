"""What the service and the client both know of a request: its defaults and its statuses."""

from typing import Literal

STANDARD_BITS = 512
STANDARD_ERROR = 2.0**-64
"""The paper's request. The schedule makes it, and it is the default."""

RequestStatus = Literal["queued", "running", "done", "failed", "cancelled"]
UNFINISHED: tuple[RequestStatus, ...] = ("queued", "running")
