"""Which chain each address or folder had before. All commands share this record."""

import hashlib
import os
import shlex
from pathlib import Path

from bellbeacon.atomic_file import replace_file
from bellbeacon.errors import BeaconError, VerificationError
from bellbeacon.folders import state_folder
from bellbeacon.ids import chain_id


def file_name_for(location: str) -> str:
    return hashlib.sha256(os.fsencode(location)).hexdigest()[:32]


def damaged_state(path: Path) -> BeaconError:
    return BeaconError(f"the remembered state in {path} is damaged; delete that file to go on")


class KnownChain:
    def __init__(self, folder: Path, location: str) -> None:
        self._folder, self._location = folder, location
        self._path = folder / "locations" / file_name_for(location)

    def _read(self) -> str | None:
        if not self._path.exists():
            return None
        try:
            return chain_id(self._path.read_text(errors="replace"))
        except BeaconError:
            raise damaged_state(self._path) from None

    def check(self, chain: str) -> None:
        """Raises VerificationError if the location had another chain before."""
        if (known := self._read()) in (None, chain):
            return
        command = ["bellbeacon", "verify", self._location, "--chain", chain]
        if self._folder != state_folder(True):
            command += ["--state-dir", str(self._folder)]
        raise VerificationError(
            f"{self._location} had chain {known} before, and now has chain {chain}. If the beacon "
            f"was started afresh and you trust the new chain, run: {shlex.join(command)}"
        )

    def save(self, chain: str) -> None:
        line = f"{chain}\n".encode()
        if not (self._path.exists() and self._path.read_bytes() == line):
            replace_file(self._path, line)
