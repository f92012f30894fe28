"""`withdraw-list`: the operator takes a draw's entries off the beacon."""

import re
import sqlite3
from contextlib import closing, suppress
from typing import Annotated

import typer

from bellbeacon.cli.output import JsonFlag, fail, print_fields, print_json
from bellbeacon_app.cli.operator_commands import opened_database
from bellbeacon_app.cli.settings_options import STORAGE, with_settings
from bellbeacon_app.settings import Settings


@with_settings(STORAGE)
def withdraw_list(
    settings: Settings,
    which: Annotated[
        str,
        typer.Argument(metavar="ID", help="The list's hash, or the id or page of a draw on it."),
    ],
    as_json: JsonFlag = False,
) -> None:
    """Delete a list's entries for good. Its hash stays, and checks say that it was withdrawn.

    The beacon then refuses that list. The winning rows can still be computed unless the draw had
    tickets, and anyone with the original list can check everything.

    Readers keep their copies. So does a mirror, until its owner replaces HASH.json with an empty
    HASH.withdrawn, and so do backups: withdraw the list again after a restore. PostgreSQL keeps
    the old row until it is vacuumed and overwritten.
    """
    from bellbeacon_app.store import draw_lists, requests
    from bellbeacon_app.store.database import sqlite_file

    named = re.search(r"\b([0-9a-f]{32}){1,2}\b", which.lower())
    if named is None:
        fail("give a list's hash (64 hex digits), or a draw's id (32) or page")
    with opened_database(settings) as database, database.write() as connection:
        request = requests.get(connection, named[0])
        digest = request.list_hash if request else named[0]
        if digest is None or not draw_lists.withdraw(connection, digest):
            fail(f"{named[0]} is not a list, or a draw from a list, on this beacon")
        kin = list(draw_lists.kin(connection, digest))
    if file := sqlite_file(settings):
        # The write-ahead log still has the old pages.
        with suppress(sqlite3.OperationalError), closing(sqlite3.connect(file, 30)) as direct:
            direct.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    if as_json:
        print_json({"withdrawn": digest, "same_entries": kin})
    else:
        print_fields({"Withdrawn": digest})
        for other in kin:
            typer.echo(f"Warning: list {other} has the same entries, and is still there.", err=True)
