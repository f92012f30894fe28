"""Keeps a mirror from filling its disk, which it may share with the beacon's database."""

import shutil
from pathlib import Path

from bellbeacon.auditing.attachments import Attachment
from bellbeacon.fetch.path_readers import Absent

_FREE_BYTES = 2 * 2**30
_FREE_SHARE = 0.1
_PRUNE_TO_SHARE = 0.9
"""Pruning lists every record, so it makes room for more than the next one."""


def require_free_space(directory: Path, attachment: Attachment) -> None:
    """Raises Absent, so that the file is reported as missing and is asked for again later."""
    disk = shutil.disk_usage(directory)
    if disk.free - attachment.size < min(_FREE_BYTES, _FREE_SHARE * disk.total):
        raise Absent("the mirror's disk is nearly full; free some space, or set --record-storage")


def prune_records(directory: Path, limit: int) -> int:
    """Delete the oldest trials and pads if they exceed `limit` bytes. Returns the bytes left."""
    files = sorted(
        (int(path.stem), path, path.stat().st_size)
        for path in directory.glob("rounds/*/[0-9]*.*")
        if path.suffix in (".trials", ".pad") and path.stem.isdecimal()
    )
    stored, pruning = sum(size for _, _, size in files), None
    target = limit if stored <= limit else _PRUNE_TO_SHARE * limit
    for number, path, size in files:
        if stored <= target and number != pruning:
            break
        path.unlink()
        stored, pruning = stored - size, number
    return stored
