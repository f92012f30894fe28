"""The whole-chain checker that runs after every fault. It reads the tables, not the service."""

import hashlib
import json
from collections import Counter, defaultdict
from itertools import pairwise

from sqlalchemy import select

from bellbeacon.errors import VerificationError
from bellbeacon.format.chain.checker import ChainVerifier
from bellbeacon.format.pulse import parse_pulse
from bellbeacon_app.store import schema
from bellbeacon_engine.record import read_record
from tests.support import log_checker

_REQUEST_STATUS = {
    "running": "running",
    "committed": "running",
    "done": "done",
    "aborted": "failed",
}


class Violation(AssertionError):
    def __init__(self, kind, detail):
        super().__init__(f"{kind}: {detail}")
        self.kind = kind


def _require(condition, kind, detail):
    if not condition:
        raise Violation(kind, detail)


def _snapshot(database):
    with database.read() as connection:
        if connection.dialect.name == "postgresql":
            connection = connection.execution_options(isolation_level="REPEATABLE READ")
        tables = (
            schema.pulses,
            schema.rounds,
            schema.requests,
            schema.record_chunks,
            schema.totals,
            *log_checker.TABLES,
        )
        return [
            connection.execute(select(table).order_by(*table.primary_key)).mappings().all()
            for table in tables
        ]


def _status(round_):
    if round_.end:
        return "aborted" if round_.end.kind == "abort" else "done"
    return "committed" if round_.commit else "running"


class Checker:
    """Remembers every pulse that it has seen, so call it during a fault as well as after.

    `recording` holds the cells of a replay source as bytes, among which records are looked up.
    """

    def __init__(self, recording=None):
        self.accepted = set()
        """The ids of the requests that the service has promised to answer."""
        self.pulses = {}
        self.log = log_checker.LogChecker()
        self._recording = recording
        self._stretches = {}
        self._verified = ([], None, {})

    def check(self, database, reads=(), settled=True):
        """The rounds by number. `reads` are the (start, stop) of each read of the recording."""
        accepted = set(self.accepted)
        pulses, round_rows, requests, chunks, totals, *log_rows = _snapshot(database)
        rounds = self._check_chain(pulses)
        self._check_index(rounds, round_rows)
        self._check_requests(rounds, {row["id"]: row for row in requests}, accepted, settled)
        self._check_records(rounds, round_rows, chunks)
        sums = {
            "aborts": sum(row["status"] == "aborted" for row in round_rows),
            "record_bytes": sum(len(chunk["data"]) for chunk in chunks),
        }
        _require({row["name"]: row["value"] for row in totals} == sums, "wrong index", totals)
        for stretches in (self._stretches.values(), reads):
            for earlier, later in pairwise(sorted(stretches)):
                _require(earlier[1] <= later[0], "trial used twice", f"{earlier} and {later}")
        for finding in self.log.findings(database, self.pulses, *log_rows):
            raise Violation(*finding)
        still_open = [number for number, round_ in rounds.items() if not round_.end]
        _require(not (settled and still_open), "open round", f"rounds {still_open} never ended")
        return rounds

    def _check_chain(self, rows):
        missing = set(range(max(len(rows), len(self.pulses)))) - {row["index"] for row in rows}
        _require(not missing, "gap", f"pulses {sorted(missing)} are missing")
        # Rows that are byte for byte the ones verified last time need no second pass.
        known, verifier, rounds = self._verified
        self._verified = ([], None, {})
        if rows[: len(known)] != known:
            known, verifier, rounds = self._verified
        rounds = dict(rounds)
        for row in rows[len(known) :]:
            index = row["index"]
            try:
                pulse = parse_pulse(json.loads(row["envelope"]))
                if verifier is None:
                    verifier = ChainVerifier(pulse)
                elif round_ := verifier.feed(pulse):
                    rounds[round_.planned.round] = round_
            except VerificationError as error:
                raise Violation("changed pulse", f"pulse {index}: {error}") from None
            _require(row["hash"] == pulse.hash, "changed pulse", f"pulse {index}'s row differs")
            earlier = self.pulses.setdefault(index, pulse)
            _require(earlier.hash == pulse.hash, "fork", f"two pulses were signed as {index}")
        self._verified = (rows, verifier, rounds)
        return rounds

    def _check_index(self, rounds, rows):
        stored = {row["number"]: (row["status"], row["end_index"]) for row in rows}
        signed = {n: (_status(each), each.end and each.end.index) for n, each in rounds.items()}
        _require(stored == signed, "wrong index", set(stored.items()) ^ set(signed.items()))

    def _check_requests(self, rounds, rows, accepted, settled):
        served = [(piece, each) for each in rounds.values() for piece in each.planned.requests]
        times = Counter(piece.id for piece, _ in served)
        for piece, round_ in served:
            _require(times[piece.id] == 1, "request tried twice", piece.id)
            row = rows.get(piece.id)
            expected = (round_.planned.round, piece.offset, _REQUEST_STATUS[_status(round_)])
            found = row and (row["round"], row["bit_offset"], row["status"])
            _require(found == expected, "lost request", f"{piece.id} is {found}, not {expected}")
        allowed = {"failed", "cancelled"} if settled else {"failed", "cancelled", "queued"}
        for unserved in accepted - times.keys():
            status = rows[unserved]["status"] if unserved in rows else "gone"
            _require(status in allowed, "lost request", f"{unserved} is {status} with no round")

    def _check_records(self, rounds, rows, chunks):
        stored = defaultdict(bytes)
        for chunk in chunks:
            stored[chunk["round"], chunk["part"]] += chunk["data"]
        for row in rows:
            number, round_ = row["number"], rounds[row["number"]]
            record, pad = stored[number, "trials"], stored[number, "pad"]
            size = len(record) + len(pad)
            _require(size == row["record_bytes"], "lost record", f"round {number} has {size} bytes")
            if not size and _status(round_) != "committed":
                continue
            hashes = [hashlib.sha256(part).hexdigest() for part in (record, pad)]
            signed = round_.commit and [
                round_.commit.body.trials_hash,
                round_.planned.seed.pad_hash,
            ]
            _require(hashes == signed, "lost record", f"round {number}'s is not the committed one")
            if round_.planned.source.kind == "replay" and number not in self._stretches:
                cells = b"".join(block.tobytes() for block in read_record(record, row["trials"]))
                # Rounds take their trials in order, so the search seldom goes far.
                near = max((stop for _, stop in self._stretches.values()), default=0)
                if (start := self._recording.find(cells, near)) < 0:
                    start = self._recording.find(cells)
                _require(start >= 0, "lost record", f"round {number}'s is not in the recording")
                self._stretches[number] = (start, start + len(cells))
