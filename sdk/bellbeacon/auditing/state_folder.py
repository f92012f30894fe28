"""What earlier runs saw, kept in a state folder so that a rollback or a fork cannot pass.

locations/<hash of the location>          the id of the chain found there, for `known_chains`
chains/<chain id>/<hash of the location>  the history verified there
used/<chain id>/<hash of the location>    the values that its rounds used, for `reuse`
nist/<chain id>/<hash of the location>    the feed verified there, which `feed.with_chain` keeps
requests.sqlite                           draws and anchored requests, for `request_state`
"""

import sqlite3
from pathlib import Path

from bellbeacon.atomic_file import replace_file
from bellbeacon.auditing.history import History, SavedHistory
from bellbeacon.auditing.known_chains import KnownChain, damaged_state, file_name_for
from bellbeacon.auditing.reuse import UsedValues
from bellbeacon.errors import VerificationError
from bellbeacon.format.pulse import Pulse


def _load(path: Path) -> History:
    try:
        return History.load(SavedHistory.model_validate_json(path.read_bytes()))
    except (ValueError, TypeError, VerificationError):
        raise damaged_state(path) from None


class Memory:
    def __init__(self, folder: Path, location: str) -> None:
        self._folder = folder
        self._name = file_name_for(location)
        self.known_chain = KnownChain(folder, location)

    def history(self, chain: str) -> History | None:
        path = self._folder / "chains" / chain / self._name
        return _load(path) if path.exists() else None

    def heads(self, chain: str) -> list[Pulse]:
        """The last pulse of this chain that was verified at each location."""
        return [_load(path).head for path in (self._folder / "chains" / chain).glob("[0-9a-f]*")]

    def _used_path(self, chain: str) -> Path:
        return self._folder / "used" / chain / self._name

    def recall_used(self, history: History, used: UsedValues) -> bool:
        """False if some of this history's values are missing, so that it cannot be resumed."""
        path = self._used_path(history.verifier.chain)
        try:
            return path.exists() and used.resume(path, history.head.index)
        except sqlite3.Error:
            raise damaged_state(path) from None

    def save(self, history: History, used: UsedValues) -> None:
        chain = history.verifier.chain
        # The values go first: it does no harm if they run ahead of the history.
        path = self._used_path(chain)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()  # SQLite would not let a group that shares the folder write to it.
        try:
            used.save(path, history.head.index)
        except sqlite3.Error as error:
            raise OSError(f"{path}: {error}") from None
        state = history.saved().model_dump_json().encode()
        replace_file(self._folder / "chains" / chain / self._name, state)
        self.known_chain.save(chain)
