"""Reading a witness policy from a file, however it was saved."""

import os
from pathlib import Path

from bellbeacon.errors import VerificationError
from bellbeacon.format.log.policy import MAX_POLICY_BYTES, Policy, parse_policy
from bellbeacon.text import FileError, text_lines

PolicyLike = Policy | str | os.PathLike[str]


def read_policy(path: str | os.PathLike[str]) -> Policy:
    """Any policy, with or without `log` lines."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(MAX_POLICY_BYTES + 1)
        if len(data) > MAX_POLICY_BYTES:
            raise FileError(f"it is over the limit of {MAX_POLICY_BYTES:,} bytes")
        return parse_policy("\n".join(text_lines(iter([data]))))
    except OSError as error:
        raise VerificationError(f"cannot read the policy {path}: {error.strerror}") from None
    except (FileError, VerificationError) as error:
        raise VerificationError(f"cannot use {path}: {error}") from None


def load_policy(policy: PolicyLike) -> Policy:
    """A policy to check a beacon with, which must therefore name the beacon's log."""
    loaded = policy if isinstance(policy, Policy) else read_policy(policy)
    if not loaded.logs:
        raise VerificationError(
            "the policy has no log line. Add `log KEY`, with one of the keys under `log` in the "
            "beacon's /v1/info"
        )
    return loaded
