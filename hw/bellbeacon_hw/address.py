"""Addresses written tcp://HOST:PORT."""

import re

_ADDRESS = re.compile(r"tcp://(?:\[([0-9A-Fa-f:.]+)\]|([\w.-]+|\*)):(\d{1,5})", re.ASCII)


def split_address(address: str) -> tuple[str, int]:
    match = _ADDRESS.fullmatch(address)
    if not match or int(match[3]) > 65535:
        raise ValueError(f"an address is written tcp://HOST:PORT, not {address!r}")
    return match[1] or match[2], int(match[3])
