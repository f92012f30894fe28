"""A beacon with a backup and a mirror, to lose and to restore."""

import shutil
import sqlite3
from contextlib import closing

from bellbeacon import mirror_chain
from bellbeacon_app.store import pulses
from tests.support.service import DEADLINE, strong_source


class Site:
    """A rig with a backup and a mirror, made by the commands in docs/guides/recover-a-beacon.md."""

    def __init__(self, rig, postgres):
        self.rig, self._postgres = rig, postgres
        self.mirror = rig.folder / "mirror"
        self._backup = rig.folder / "backup"

    def back_up(self):
        if self._postgres:
            self._backup.write_bytes(self._postgres.run("pg_dump", "-Fc", self.rig.url))
        else:
            with closing(sqlite3.connect(self.rig.storage / "beacon.sqlite")) as connection:
                connection.execute("VACUUM INTO ?", [str(self._backup)])

    def update_mirror(self):
        api = self.rig.api()
        mirror_chain(api.url, self.mirror)
        api.kill()

    def restore(self):
        self.rig.disconnect()
        if self._postgres:
            options = ["--clean", "--if-exists", "--single-transaction", "-d", self.rig.url]
            self._postgres.run("pg_restore", *options, input=self._backup.read_bytes())
        else:
            for leftover in ("beacon.sqlite-wal", "beacon.sqlite-shm"):
                (self.rig.storage / leftover).unlink(missing_ok=True)
            shutil.copy(self._backup, self.rig.storage / "beacon.sqlite")

    def catch_up(self, machine="main"):
        code, output = self.rig.command("catch-up", self.mirror, machine=machine)
        assert code == 0, output

    def assert_refused(self, **settings):
        head = self.rig.read(pulses.head)
        worker = self.rig.worker(**settings)
        assert worker.process.wait(DEADLINE) == 1
        assert "would fork the chain" in worker.log() and "catch-up" in worker.log()
        assert self.rig.read(pulses.head) == head

    def simulator(self, fault=None, **settings):
        options = {"source": strong_source(self.rig.folder), "source_id": "other", **settings}
        return self.rig.worker(fault, **options)
