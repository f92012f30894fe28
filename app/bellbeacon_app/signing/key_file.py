"""The signing key: a PEM file that only its owner can read, outside the database.

While a key is being rotated the file holds the old and the new one, so that a crash at any moment
leaves the key that the chain names.
"""

import glob
import os
import re
import stat
import tempfile
from collections.abc import Iterable
from pathlib import Path

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from bellbeacon.atomic_file import errors_naming
from bellbeacon.format.pulse import public_key_hex
from bellbeacon_app.errors import SetupError
from bellbeacon_app.settings import Settings

_PEM_BLOCK = re.compile(rb"-----BEGIN [A-Z ]+-----.*?-----END [A-Z ]+-----", re.DOTALL)
LOG_SECRET_FILE = "log-secret"
_PARTIAL = ".partial"


def read_secret(path: Path) -> bytes:
    mode = stat.S_IMODE(path.stat().st_mode)
    # Kubernetes mounts a secret as root, and shares it with the pod's group.
    if mode & 0o077 and mode != 0o440:
        raise SetupError(
            f"other users can reach the key file, whose mode is {mode:04o}; run: chmod 600 {path}, "
            "or mount it with mode 0400 or 0440"
        )
    return path.read_bytes()


def secret_path(settings: Settings, name: str) -> Path:
    """Beside the signing key. If that is a read-only mount without the file, in the data folder."""
    beside, own = settings.key_path.with_name(name), settings.data_dir / name
    read_only = beside.parent.exists() and not os.access(beside.parent, os.W_OK)
    return own if read_only and not beside.exists() else beside


def sync_path(path: Path) -> None:
    """Flush a file or a folder to the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write_secret(path: Path, data: bytes) -> None:
    """Replace the file atomically and durably. Only its owner can read it."""
    path = path.resolve()
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    descriptor, temporary = tempfile.mkstemp(_PARTIAL, f".{path.name}.", path.parent)
    try:
        with errors_naming(path), os.fdopen(descriptor, "wb") as file:
            # When root rotates a key, the service's own user must still be able to read it.
            if os.geteuid() == 0 and path.exists():
                os.fchown(descriptor, path.stat().st_uid, path.stat().st_gid)
            file.write(data)
            file.flush()
            os.fsync(descriptor)
        Path(temporary).replace(path)
    finally:
        Path(temporary).unlink(missing_ok=True)
    sync_path(path.parent)


def read_keys(path: Path) -> dict[str, Ed25519PrivateKey]:
    """The file's private keys, indexed by public key; empty if there is no file."""
    if not path.exists():
        return {}
    unusable = SetupError(f"{path} does not hold unencrypted Ed25519 private keys in PEM form")
    keys = {}
    for block in _PEM_BLOCK.findall(read_secret(path)):
        try:
            key = serialization.load_pem_private_key(block, password=None)
        except (ValueError, TypeError, UnsupportedAlgorithm):
            raise unusable from None
        if not isinstance(key, Ed25519PrivateKey):
            raise unusable
        keys[public_key_hex(key)] = key
    if not keys:
        raise unusable
    return keys


def write_keys(path: Path, keys: Iterable[Ed25519PrivateKey]) -> None:
    """Call with the chain locked."""
    path = path.resolve()
    # A temporary file left by a crash would keep a retired key for ever.
    for leftover in path.parent.glob(f".{glob.escape(path.name)}.*{_PARTIAL}"):
        leftover.unlink(missing_ok=True)
    form = (serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8)
    blocks = (key.private_bytes(*form, serialization.NoEncryption()) for key in keys)
    write_secret(path, b"".join(blocks))
