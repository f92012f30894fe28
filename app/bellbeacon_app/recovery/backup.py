"""Copies a SQLite database while the service writes to it."""

import os
import sqlite3
import tempfile
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path

from bellbeacon.atomic_file import errors_naming
from bellbeacon_app.errors import SetupError
from bellbeacon_app.signing.key_file import sync_path
from bellbeacon_app.store.damage import Damage, describe


def copy_sqlite(
    source: Path, target: Path, find_damage: Callable[[Path], Sequence[Damage]]
) -> tuple[int, str]:
    """Write one moment of `source` to a new file. Returns its last pulse's index and hash."""
    if os.path.lexists(target):
        raise SetupError(f"{target} exists already; give the name of a new file")
    if not target.parent.is_dir():
        raise SetupError(f"there is no folder {target.parent}")
    # The copy gets its name only once it is whole, so that a failed one cannot pass for a backup.
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".backup-") as folder:
        copy = Path(folder) / "copy"
        copy.touch(0o600)
        with closing(sqlite3.connect(source, timeout=30)) as live:
            try:
                live.execute("VACUUM INTO ?", [str(copy.absolute())])
            except sqlite3.OperationalError as error:
                if error.sqlite_errorname not in ("SQLITE_FULL", "SQLITE_IOERR_WRITE"):
                    raise
                raise SetupError(f"{target}: {error}") from None
        with closing(sqlite3.connect(copy)) as copied:
            head = copied.execute('SELECT "index", hash FROM pulses ORDER BY 1 DESC').fetchone()
        if head is None:
            raise SetupError(f"{source} holds no chain yet")
        # A damaged copy may still be the only one of the newest pulses.
        found = find_damage(copy)
        kept = target.with_name(f"{target.name}.damaged") if found else target
        with errors_naming(target):
            sync_path(copy)
        copy.rename(kept)
    sync_path(target.parent)
    if found:
        raise SetupError(
            f"{describe(found[0], len(found))}, and back up again. This copy is {kept}"
        )
    return head[0], head[1]
