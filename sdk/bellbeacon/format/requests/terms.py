"""What the service and the client both know of a request: its defaults, statuses and id."""

import hashlib
from typing import Literal

STANDARD_BITS = 512
STANDARD_ERROR, STANDARD_ERROR_TEXT = 2.0**-64, "2^-64"
"""The paper's request. The schedule makes it, and it is the default."""

MIN_PUBLIC_BITS = 256
"""The minimum size of a public round. At the standard error, it is enough to seed a lottery."""

RequestStatus = Literal["queued", "running", "done", "failed", "cancelled"]
UNFINISHED: tuple[RequestStatus, ...] = ("queued", "running")

_ID_DOMAIN = b"bellbeacon/request/v1\n"


def request_id_for(nonce: str, seal_to: str | None) -> str:
    """An id that the client fixes, so that a signed plan shows whose request it serves.

    Nobody can know the id before the client has picked its nonce, so a plan that names it is newer
    than the request. The id covers the sealing key too, so nobody on the way can swap in their own.
    """
    return hashlib.sha256(_ID_DOMAIN + bytes.fromhex(nonce + (seal_to or ""))).hexdigest()[:32]
