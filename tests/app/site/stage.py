"""The real HTTP server on a database that the test fills, so that a round can be held anywhere."""

import secrets
import threading
from contextlib import contextmanager
from unittest.mock import patch

import httpx
from sqlalchemy import insert

from bellbeacon.format.bits import slice_bits
from bellbeacon.format.bodies import PrivateResult
from bellbeacon.format.drand import NETWORKS, anchor_network
from bellbeacon.format.draws.algorithms import list_draw
from bellbeacon.format.draws.anchors import anchor_round
from bellbeacon.format.draws.entry_lists import EntryList
from bellbeacon.format.pulse import to_milliseconds
from bellbeacon_app.clock import as_text
from bellbeacon_app.serve.http_server import ApiServer, listen
from bellbeacon_app.settings import Settings
from bellbeacon_app.store import draw_lists, log, log_tree, records, requests, rounds, schema
from bellbeacon_app.store.database import Database
from tests.support import chains
from tests.support.drand_relay import Network
from tests.support.javascript import built
from tests.support.service import wait_until
from tests.support.witness import MemoryLog

CURVE = [(1234, 0.37)]
DRAND = Network(secret=0x517E)
"""Counts as a known network on a staged site, since nobody here can sign for a real one."""
_KNOWN = anchor_network(DRAND.info, 30)


class Stage:
    def __init__(self, folder, database, url):
        self.folder, self.database, self.url = folder, database, url
        self.http = httpx.Client(base_url=url, trust_env=False, timeout=60)
        self.operator = chains.Operator()
        self._stored = 0

    def ask(self, entries=None, kind="sample", count=None, terms=None, **fields):
        """A waiting request for 256 bits; with `entries`, a draw on them."""
        if entries:
            entries = entries if isinstance(entries, EntryList) else EntryList.of(entries)
            draw = list_draw(kind, entries, count, **terms or {})
            fields |= {"draw": draw.model_dump(), "list_hash": draw.list_hash}
        fields = {"bits": 256, **fields}
        request = requests.Request(lane="anonymous", requester=secrets.token_hex(8), **fields)
        with self.database.write() as connection:
            if entries:
                draw_lists.add(connection, draw_lists.describe(entries))
            requests.add(connection, request)
        return request

    @contextmanager
    def storing(self, damage=lambda text: text):
        """Stores the operator's new pulses in one transaction with the caller's changes."""
        with self.database.write() as connection:
            for pulse in self.operator.pulses[self._stored :]:
                text = damage(pulse.to_json().decode())
                row = (pulse.index, to_milliseconds(pulse.time), pulse.kind, pulse.hash, text)
                connection.execute(insert(schema.pulses).values(row))
            yield connection
        self._stored = len(self.operator.pulses)

    def plan(self, *asked, network=_KNOWN, **changes):
        """A running round whose row has a curve, even where a worker would have written none."""
        asked, slices, offset = asked or [self.ask()], [], 0
        for each in asked:
            named = {"id": each.id, "offset": offset, "label": each.label, "draw": each.draw}
            if each.anchored:
                at = each.at_ms and as_text(each.at_ms)
                named["anchor"] = {"drand": network.model_dump(), "at": at}
            slices.append(chains.request(each.bits, **named))
            offset += each.bits
        changes = {"mode": asked[0].visibility, "requests": slices, **changes}
        extra = 40 if any(each.anchored for each in asked) else None
        round = self.operator.plan(offset, extra=extra, **changes)
        with self.storing() as connection:
            rounds.add(connection, round.plan)
            requests.assign(connection, round.number, round.plan.body.requests)
            rounds.change(connection, round.number, "running", evidence_curve=CURVE)
        return round

    def advance(self, round, curve):
        with self.storing() as connection:
            rounds.change(connection, round.number, "running", evidence_curve=curve)

    def commit(self, round, cells=None):
        self.operator.commit(round, cells)
        with self.storing() as connection:
            step = {"commit_index": round.commit.index, "trials": len(round.cells)}
            rounds.change(connection, round.number, "running", status="committed", **step)
            records.put(connection, round.number, round.record, round.pad)
        return round

    def end(self, round, reason=None, **options):
        """Stores the result or the abort that the operator has just signed."""
        with self.storing(**options) as connection:
            rounds.end(
                connection, round.number, "committed" if round.commit else "running", round.end
            )
            requests.end_round(connection, round.number, reason)
        return round

    def finish(self, round, **changes):
        if round.plan.body.visibility == "private":
            round.end = self.operator.append(PrivateResult(round=round.number))
        else:
            self.operator.result(round if round.commit else self.commit(round), **changes)
        return self.end(round)

    def abort(self, round, reason="the source went quiet"):
        self.operator.abort(round, reason)
        return self.end(round, reason)

    def round(self, *asked, **changes):
        return self.finish(self.plan(*asked, **changes))

    def anchor(self, request):
        """The drand round that settles a request whose round has its result."""
        round = self.operator.rounds[self.answer(request)["round"]]
        piece = next(each for each in round.plan.body.requests if each.id == request.id)
        return anchor_round(piece.anchor, round.end.time)

    def settle(self, request, network=DRAND):
        signature = network.signature(self.anchor(request).round)
        with self.storing() as connection:
            requests.settle_anchor(connection, [request.id], signature)
        return signature

    def cosign(self, *witnesses):
        """A checkpoint over every pulse so far, with these witnesses' signatures."""
        memory = MemoryLog(self.operator.pulses)
        checkpoint = memory.checkpoint(witnesses)
        states = [
            log.WitnessState(each.name, str(each.signer.key), checkpoint.size) for each in witnesses
        ]
        with self.storing() as connection:
            if log.identity(connection) is None:
                log.add_identity(
                    connection, log.Identity(memory.origin, list(map(str, memory.keys)))
                )
            log_tree.grow(connection)
            log.put_checkpoint(connection, checkpoint, quorum=True)
            log.put_witnesses(connection, states)

    def answer(self, request):
        return self.http.get(f"/v1/requests/{request.id}").json()

    def text(self, path, status=200):
        answer = self.http.get(path)
        assert answer.status_code == status, answer.text
        return answer.text


def bits_of(round, offset=0, bits=256):
    return slice_bits(bytes.fromhex(round.end.body.randomness), offset, bits).hex()


def knowing_drand(script):
    """The text of a bundle, with `DRAND` added to the known networks."""
    assert "{quicknet:{" in script
    return script.replace("{quicknet:{", f"{{staged:{_KNOWN.model_dump_json()},quicknet:{{")


@contextmanager
def staged(folder, **options):
    """An empty beacon; its genesis is stored with the first round."""
    built()
    settings = Settings(data_dir=folder, port=0, **options)
    database = Database(settings)
    database.migrate()
    server, listener = ApiServer(settings, database), listen(settings)
    files, name = server.config.app.state.static_files.contents, "site.js"
    files[name] = knowing_drand(files[name].decode()).encode()
    thread = threading.Thread(target=server.run, args=[[listener]], daemon=True)
    stage = Stage(folder, database, f"http://127.0.0.1:{listener.getsockname()[1]}")
    thread.start()
    try:
        wait_until(lambda: server.started, "the server")
        with patch.dict(NETWORKS, staged=_KNOWN.model_dump()):
            yield stage
    finally:
        stage.http.close()
        server.should_exit = True
        thread.join()
        database.close()
