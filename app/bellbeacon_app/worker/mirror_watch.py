"""Records the progress of the mirror named by `--watch-mirror`, so that an alert can report lag."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from bellbeacon.auditing.location import open_location
from bellbeacon.errors import BeaconError
from bellbeacon_app.store import pulses, totals
from bellbeacon_app.store.database import Database, describe_failure
from bellbeacon_app.store.dialects import DATABASE_ERRORS

log = logging.getLogger(__name__)

INTERVAL_SECONDS = 10.0


def _note_position(database: Database, mirror: str) -> None:
    with open_location(mirror) as location:
        head = location.head
    with database.write() as connection:
        own = pulses.at_index(connection, head.index)
        if own is None or own.hash != head.hash:
            raise BeaconError(f"its pulse {head.index} is not this chain's")
        totals.put(connection, "mirrored_pulses", head.index + 1)


@contextmanager
def watching_mirror(database: Database, mirror: str | None) -> Iterator[None]:
    """Uses a thread of its own, since a mirror at a URL may be slow to answer."""
    ended = threading.Event()

    def watch(mirror: str) -> None:
        last_failure = None
        while not ended.wait(INTERVAL_SECONDS):
            try:
                _note_position(database, mirror)
                last_failure = None
            except (BeaconError, OSError, *DATABASE_ERRORS) as error:
                if (reason := describe_failure(error)) != last_failure:
                    last_failure = reason
                    log.warning("the mirror cannot be checked", extra={"reason": reason})

    if mirror:
        threading.Thread(target=watch, args=[mirror], daemon=True).start()
    try:
        yield
    finally:
        ended.set()
