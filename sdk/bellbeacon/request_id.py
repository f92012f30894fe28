"""Request ids that the client fixes, so that a signed plan shows whose request it serves.

Nobody can know the id before the client has picked its nonce, so a plan that names it is newer than
the request. The id covers the sealing key too, so nobody on the way can swap in their own.
"""

import hashlib

_DOMAIN = b"bellbeacon/request/v1\n"


def request_id_for(nonce: str, seal_to: str | None) -> str:
    return hashlib.sha256(_DOMAIN + bytes.fromhex(nonce + (seal_to or ""))).hexdigest()[:32]
