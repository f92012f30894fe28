"""Brings the feed of a restored database up to a mirror's. Restore the chain first."""

from sqlalchemy import Connection

from bellbeacon.auditing.feed.pulse_readers import OwnFeed
from bellbeacon.auditing.feed.with_chain import FeedPass
from bellbeacon.auditing.location import Location
from bellbeacon_app.errors import SetupError
from bellbeacon_app.nist import vault
from bellbeacon_app.store import feed as store
from bellbeacon_app.store import rounds
from bellbeacon_app.store.database import Database
from bellbeacon_app.store.dialects import lock_for_transaction


def discard_published_values(connection: Connection) -> None:
    """Delete the sealed data of delayed rounds that ended after the backup was made."""
    sealed = vault.holding(connection, "pad")
    for number in sealed - {round_.number for round_ in rounds.unfinished(connection)}:
        vault.discard(connection, number)


def restore_feed(location: Location, chain: str, database: Database) -> None:
    with database.read() as connection:
        last = store.head(connection)
    feed = OwnFeed(location)
    if head := feed.head():
        seen = [last.parsed()] if last else []
        for tied in FeedPass(feed, location, chain).run(head, seen=seen, chain_is_older=True):
            pulse = tied.pulse
            if last and pulse.pulse_index <= last.number:
                continue
            with database.write() as connection:
                lock_for_transaction(connection, "chain")
                if store.at_index(connection, pulse.pulse_index):
                    raise SetupError("a worker is running the feed; stop every worker first")
                store.add(connection, pulse, feed.certificate(pulse), tied.round, tied.slot)
