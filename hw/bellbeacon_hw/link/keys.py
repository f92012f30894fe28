"""CURVE key pairs, kept as ZeroMQ's own certificate files."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path

import zmq
from zmq.utils import z85

from bellbeacon.atomic_file import OWNER_ONLY, creating
from bellbeacon.text import read_small_text
from bellbeacon_hw.file_reading import FileError, naming

_HINT = "make a pair with `bellbeacon lab-keys`"


@dataclass(frozen=True)
class LinkKeys:
    """One end's own pair and the other end's public key, in Z85."""

    public: bytes
    secret: bytes = field(repr=False)
    peer: bytes


def create_keys(name: Path) -> tuple[Path, Path]:
    """Write NAME.key, which is public, and NAME.key_secret. Neither may exist."""
    public, secret = (key.decode() for key in zmq.curve_keypair())
    public_file, secret_file = Path(f"{name}.key"), Path(f"{name}.key_secret")
    for path in (public_file, secret_file):
        if os.path.lexists(path):
            raise FileError(f"{path} exists already; a key is never overwritten")
    text = f'metadata\ncurve\n    public-key = "{public}"\n'
    with creating(secret_file, OWNER_ONLY) as own, creating(public_file, 0o644) as shared:
        # Both are flushed before either gets its name, so a full disk leaves no half of a pair.
        for file, content in ((own, f'{text}    secret-key = "{secret}"\n'), (shared, text)):
            file.write(content.encode())
            file.flush()
    return public_file, secret_file


def _keys_in(path: Path) -> dict[str, bytes]:
    found = re.findall(r"""(?m)^\s*(public|secret)-key\s*=\s*["'](.*)["']""", read_small_text(path))
    keys = {role: key.encode() for role, key in found}
    for role, key in keys.items():
        digits = [z85.Z85CHARS.find(char) for char in key]
        groups = (digits[start : start + 5] for start in range(0, 40, 5))
        too_large = any(sum(d * 85**i for i, d in enumerate(g[::-1])) >> 32 for g in groups)
        if len(key) != 40 or -1 in digits or too_large:
            raise FileError(f"the {role} key is damaged")
    return keys


def load_keys(key: Path, peer: Path) -> LinkKeys:
    with naming(key):
        secret = _keys_in(key).get("secret")
        if not secret:
            raise FileError(f"no secret key here; give this end's .key_secret file, or {_HINT}")
    with naming(peer):
        theirs = _keys_in(peer)
        if "secret" in theirs:
            raise FileError("this is a secret key; give the other end's public .key file")
        if "public" not in theirs:
            raise FileError(f"no public key here; give the other end's .key file, or {_HINT}")
        public = zmq.curve_public(secret)
        if theirs["public"] == public:
            raise FileError("this is this end's own public key; give the other end's")
    return LinkKeys(public, secret, theirs["public"])
