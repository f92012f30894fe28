from contextlib import ExitStack, closing

import pytest
from fastapi.testclient import TestClient

from bellbeacon.format.log.policy import parse_policy
from bellbeacon.format.log.proofs import check_proof
from bellbeacon_app.serve.app import build_application
from bellbeacon_app.settings import Settings
from bellbeacon_app.signing.chain import Chain
from bellbeacon_app.signing.rotation import rotate_key
from bellbeacon_app.store import log as log_store
from bellbeacon_app.store import pulses
from bellbeacon_app.store.database import Database
from bellbeacon_app.tlog import cosigners
from bellbeacon_app.tlog.checkpointer import Checkpointer
from tests.support.service import wait_until
from tests.support.witness import MockWitness, policy_text


class Bench:
    """A chain, its API and a checkpointer, which the test steps, all in this process."""

    def __init__(self, folder, database_url, stack, names, need, **options):
        self.witnesses = [stack.enter_context(MockWitness(name)) for name in names]
        self.need = need
        options.setdefault("witness_interval", 0.01)
        if names:
            options["witnesses"] = folder / "witnesses"
            options["witnesses"].write_text(policy_text(self.witnesses, need=need))
        self.settings = Settings(data_dir=folder / "data", database_url=database_url, **options)
        self.database = stack.enter_context(closing(Database(self.settings)))
        self.database.migrate()
        self.chain = Chain(self.database, self.settings)
        self.chain.open()
        self.http = TestClient(build_application(self.settings, self.database))
        self.restart()

    def restart(self, **changes):
        self.checkpointer = Checkpointer(self.chain, self.settings.model_copy(update=changes))

    def read(self, query, *arguments):
        with self.database.read() as connection:
            return query(connection, *arguments)

    def step_until(self, look):
        wait_until(lambda: (self.checkpointer.step(), look())[1])

    def settle(self):
        wait_until(lambda: not self.checkpointer.step())

    def add_pulse(self):
        return rotate_key(self.chain).index

    def states(self):
        return self.read(log_store.witnesses)

    def checked(self, index):
        """The served proof, held to the operator's own quorum."""
        keys = self.http.get("/v1/info").json()["log"]["keys"]
        policy = parse_policy(policy_text(self.witnesses, keys, self.need))
        proof = self.http.get(f"/v1/pulses/{index}/proof").content
        return check_proof(proof, self.read(pulses.at_index, index).parsed(), policy)


@pytest.fixture
def make_bench(tmp_path, database_url, monkeypatch):
    monkeypatch.setattr(cosigners, "FIRST_PAUSE_SECONDS", 0.01)
    with ExitStack() as stack:
        yield lambda names="", need="all", **options: Bench(
            tmp_path, database_url, stack, names, need, **options
        )
