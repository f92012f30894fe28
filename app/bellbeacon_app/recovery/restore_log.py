"""Brings back from a mirror what no witness can give again: anchored rounds' early cosignatures."""

from dataclasses import replace

from bellbeacon.auditing.location import Location
from bellbeacon.auditing.witnessed import check_root
from bellbeacon.fetch.path_readers import Absent
from bellbeacon.format.log.notes import parse_vkey
from bellbeacon.format.log.policy import check_log_signature
from bellbeacon.format.log.proofs import parse_proof
from bellbeacon_app.store import log as log_store
from bellbeacon_app.store import log_tree
from bellbeacon_app.store.database import Database
from bellbeacon_app.store.dialects import lock_for_transaction


def _grow_to_the_head(database: Database) -> int:
    while True:
        with database.write() as connection:
            lock_for_transaction(connection, "log")
            edge, complete = log_tree.grow(connection)
        if complete:
            return edge.size


def restore_log(mirror: Location, database: Database) -> None:
    """Call once the pulses are back. Only the witnesses that the backup knows are believed."""
    with database.read() as connection:
        identity, witnesses = log_store.identity(connection), log_store.witnesses(connection)
    if identity is None or not witnesses:
        return
    log_keys = [parse_vkey(vkey) for vkey in identity.keys]
    known = [*log_keys, *(parse_vkey(witness.vkey) for witness in witnesses)]
    size = _grow_to_the_head(database)
    with database.read() as connection:
        results = log_store.unwitnessed_results(connection)
    for index in results:
        try:
            served = parse_proof(mirror.proof(index)).checkpoint
        except Absent:
            continue
        check_log_signature(served, log_keys)
        signers = [key for key in known if served.signed_at(key) is not None]
        lines = (line for line in served.signatures if any(map(line.claims, signers)))
        checkpoint = replace(served, signatures=()).with_signatures(*lines)
        if checkpoint.cosignature_lines and index < checkpoint.size <= size:
            with database.write() as connection:
                lock_for_transaction(connection, "log")
                tree = log_tree.tree_around(connection, index, checkpoint.size)
                check_root(checkpoint, tree.root())
                log_store.put_checkpoint(connection, checkpoint, quorum=True)
                log_store.keep_for_anchored(connection, checkpoint.size, only=index)
