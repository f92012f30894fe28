"""What a checker remembers of a request, so that a stop gives the operator no second chance."""

import logging
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

from bellbeacon.auditing.known_chains import KnownChain
from bellbeacon.client import io_steps
from bellbeacon.errors import BeaconError, VerificationError
from bellbeacon.format.ticket import Sighting, Ticket, joined

log = logging.getLogger("bellbeacon.state")

_KEPT_AFTER_DUE = timedelta(days=366)
_IN_MEMORY = 100_000
_SCHEMA = """
    CREATE TABLE IF NOT EXISTS requests (
        id TEXT, chain TEXT, ticket TEXT, seen TEXT, due REAL NOT NULL,
        PRIMARY KEY (id, chain)
    );
    CREATE INDEX IF NOT EXISTS requests_by_due ON requests (due);
"""
# The columns are named because a file from release 3 has one more.
_SELECT = "SELECT chain, ticket, seen, due FROM requests WHERE id = ?"
_REPLACE = "REPLACE INTO requests (id, chain, ticket, seen, due) VALUES (?, ?, ?, ?, ?)"
_DELETE = "DELETE FROM requests WHERE id = ? AND chain = ?"


def _has_data(file: Path) -> bool:
    return file.exists() and file.stat().st_size > 0


@contextmanager
def _transaction(file: Path) -> Iterator[sqlite3.Connection]:
    with closing(sqlite3.connect(file, timeout=10, isolation_level=None)) as database, database:
        # The lock makes one of two commands that run at once the first.
        database.executescript(f"BEGIN IMMEDIATE; {_SCHEMA}")
        yield database


@dataclass(frozen=True)
class Record:
    ticket: Ticket | None = None
    seen: Sighting | None = None
    due: datetime | None = None
    """Only a record with this time outlasts the process. Draws and anchored requests have one."""
    plain: bool = False
    """The request is known to be neither, so the folder is not consulted."""
    submitted_here: bool = False
    """Whether this very client object made the request, in this process."""

    def joined(self, later: "Record", request_id: str) -> "Record":
        return Record(
            self.ticket or later.ticket,
            joined(self.seen, later.seen, request_id) if later.seen else self.seen,
            max(filter(None, (self.due, later.due)), default=None),
            self.plain or later.plain,
            self.submitted_here or later.submitted_here,
        )


class RequestState:
    """The latest requests of one client and, with a folder, those of every run that shares it."""

    def __init__(self, folder: Path | None, chain_is_named: bool) -> None:
        self._file = folder / "requests.sqlite" if folder else None
        self._folder, self._chain_is_named = folder, chain_is_named
        self._records: dict[tuple[str, str], Record] = {}
        self._lock = threading.Lock()
        self.warnings: tuple[str, ...] = ()

    def after_fork(self) -> None:
        # Another thread may have held the lock when the process was forked.
        self._lock = threading.Lock()
        # The parent and its other children may be shown results that this process never learns of.
        self._records = {
            key: replace(record, submitted_here=False) if record.submitted_here else record
            for key, record in self._records.items()
        }

    def check_chain_at(self, location: str, chain: str) -> None:
        """Remember a location's chain. Another than before is refused, unless the user named it."""
        if self._folder is None:
            return
        known = KnownChain(self._folder, location)
        try:
            if not self._chain_is_named:
                known.check(chain)
            known.save(chain)
        except OSError as error:
            self._warn(error)

    def recall(self, chain: str, request_id: str) -> Record:
        return self._update(chain, request_id, Record())

    def note(
        self, chain: str, request_id: str, seen: Sighting, due: datetime | None = None
    ) -> Sighting:
        """Keep what came first, and refuse what contradicts it. It is on disk once this returns."""
        return self._update(chain, request_id, Record(seen=seen, due=due)).seen or seen

    def is_stored(self, chain: str, request_id: str) -> bool:
        """Whether the folder has the request's result, so that a later run will be held to it."""
        with suppress(OSError, sqlite3.OperationalError):
            seen = self._read(chain, request_id).seen
            return bool(seen and seen.hashes)
        return False

    def give_way_to(self, request_id: str, pin: str, announced: datetime) -> bool:
        """Forget another result that came late, with no pin or ticket, after this link had come.

        No other sighting gives way, since two pins for one request are proof of fraud.
        """

        def gives_way(seen: Sighting | None) -> bool:
            if not (seen and seen.replaceable_before):
                return False
            return announced < seen.replaceable_before and seen.pin(request_id) != pin

        with self._lock:
            records = self._records.items()
            chains = {key[0] for key, it in records if key[1] == request_id and gives_way(it.seen)}
            with self._database_errors():
                if self._file and _has_data(self._file):
                    with _transaction(self._file) as database:
                        for chain, _, seen, _ in database.execute(_SELECT, [request_id]).fetchall():
                            if gives_way(seen and Sighting.model_validate_json(seen)):
                                database.execute(_DELETE, [request_id, chain])
                                chains.add(chain)
            for chain in chains:
                self._records.pop((chain, request_id), None)
        return bool(chains)

    def keep_ticket(self, ticket: Ticket) -> None:
        if not (ticket.draw or ticket.anchor):
            self._update(ticket.chain, ticket.id, Record(plain=True))
        else:
            terms = ticket.model_copy(update={"unsealing_key": None, "seen": None})
            due = datetime.fromisoformat(ticket.at) if ticket.at else io_steps.now()
            record = Record(terms, due=max(due, io_steps.now()), submitted_here=True)
            self._update(ticket.chain, ticket.id, record)

    def note_ticket(self, ticket: Ticket) -> None:
        """A ticket's time is believed by the call that is given it, and by no later run."""
        if seen := ticket.seen:
            self.note(ticket.chain, ticket.id, seen.without_times())

    def _update(self, chain: str, request_id: str, new: Record) -> Record:
        key = chain, request_id
        with self._lock:
            record = self._records.get(key, Record()).joined(new, request_id)
            if self._file and not record.plain:
                with self._database_errors():
                    # Read first: a read-only folder still refuses a second result.
                    record = self._read(*key).joined(record, request_id)
                    if record.due and new != Record():
                        record = self._write(self._file, chain, request_id, record)
            self._records[key] = record
            if len(self._records) > _IN_MEMORY:
                del self._records[next(iter(self._records))]
            return record

    @contextmanager
    def _database_errors(self) -> Iterator[None]:
        try:
            yield
        except (OSError, sqlite3.OperationalError) as error:
            self._warn(error)
        except (sqlite3.DatabaseError, ValueError):
            raise BeaconError(
                f"the remembered draws in {self._file} are damaged. Delete that file to go on, "
                "and check earlier draws by their pinned links"
            ) from None

    def _read(self, chain: str, request_id: str) -> Record:
        if not (self._file and _has_data(self._file)):
            return Record()
        with closing(sqlite3.connect(self._file, timeout=10)) as database:
            return self._stored(database, chain, request_id)

    def _warn(self, error: Exception) -> None:
        if not self.warnings:
            warning = (
                f"What this run sees is not remembered, since {self._folder} cannot be used "
                f"({error}). If you have to come back to a draw, use its pinned link."
            )
            log.warning(warning)
            self.warnings = (warning,)

    def _stored(self, database: sqlite3.Connection, chain: str, request_id: str) -> Record:
        found = Record()
        for stored_chain, ticket, seen, due in database.execute(_SELECT, [request_id]):
            if stored_chain == chain:
                found = Record(
                    ticket and Ticket.from_json(ticket),
                    seen and Sighting.model_validate_json(seen),
                    datetime.fromtimestamp(due, UTC),
                )
            # Otherwise the operator could escape the record by starting a new chain.
            elif ticket or not self._chain_is_named:
                raise VerificationError(
                    f"request {request_id} was on chain {stored_chain} before, and is now shown "
                    f"on chain {chain}"
                )
        return found

    def _write(self, file: Path, chain: str, request_id: str, record: Record) -> Record:
        file.parent.mkdir(parents=True, exist_ok=True)
        with _transaction(file) as database:
            stored = self._stored(database, chain, request_id)
            record = stored.joined(record, request_id)
            assert record.due is not None
            if (record.ticket, record.seen) != (stored.ticket, stored.seen):
                ticket, seen = (
                    part and part.model_dump_json() for part in (record.ticket, record.seen)
                )
                expired = (io_steps.now() - _KEPT_AFTER_DUE).timestamp()
                database.execute("DELETE FROM requests WHERE due < ?", [expired])
                row = request_id, chain, ticket, seen, record.due.timestamp()
                database.execute(_REPLACE, row)
        return record
