"""The part of the whole-chain checker that covers the log. It has a Merkle tree of its own."""

import hashlib
from functools import reduce

from bellbeacon.errors import VerificationError
from bellbeacon.format.log.checkpoints import parse_checkpoint
from bellbeacon_app.store import log as log_store
from bellbeacon_app.store import log_tree

TABLES = (log_store.checkpoints,)


def _node(left, right):
    return hashlib.sha256(b"\1" + left + right).digest()


class LogChecker:
    def __init__(self):
        self.signed = set()
        """Every (size, root) that was ever signed, stored or shown to a witness."""
        self._roots, self._peaks = [None], []

    def _extend(self, pulses):
        for index in range(len(self._roots) - 1, len(pulses)):
            self._peaks.append(hashlib.sha256(b"\0" + bytes.fromhex(pulses[index].hash)).digest())
            count = index + 1
            while count % 2 == 0:
                self._peaks[-2:] = [_node(*self._peaks[-2:])]
                count //= 2
            self._roots.append(reduce(lambda right, left: _node(left, right), self._peaks[::-1]))

    def findings(self, database, pulses, checkpoints):
        """Yields (kind, detail). `pulses` were read with the rows, after `signed` was filled."""
        self._extend(pulses)
        stored = {row["size"]: parse_checkpoint(row["note"].encode()) for row in checkpoints}
        self.signed |= {(each.size, each.root) for each in stored.values()}
        for size, root in self.signed:
            if size > len(pulses):
                yield "checkpoint over an unstored pulse", f"size {size}"
            elif root != self._roots[size]:
                yield "two roots at one size", f"size {size}"
        if stored:
            index = max(stored) - 1
            with database.read() as connection:
                try:
                    log_tree.proof(connection, index).check_entry(index, pulses[index].hash)
                except VerificationError as error:
                    yield "wrong proof", f"pulse {index}: {error}"
