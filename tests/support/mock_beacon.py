"""A beacon inside an httpx transport. It is honest until a test edits its plans or its answers."""

import json
from datetime import UTC, datetime

import httpx

from bellbeacon import AsyncClient, Client
from bellbeacon.format import bodies
from bellbeacon.format.bits import byte_length, slice_bits
from bellbeacon.format.draws import algorithms
from bellbeacon.format.requests.error_bound import parse_error
from bellbeacon.format.requests.receipt import Receipt, ReserveReceipt, seal_receipt, sign_receipt
from bellbeacon.format.requests.terms import request_id_for
from tests.support.chains import Operator, request

URL = "http://beacon.test"
SECRET = bytes(range(100, 200))


def problem(status, code, retry_after=None):
    headers = {} if retry_after is None else {"Retry-After": str(retry_after)}
    return httpx.Response(status, json={"code": code, "detail": f"cause {code}"}, headers=headers)


def envelope(pulse):
    return json.loads(pulse.to_json())


class Beacon(Operator):
    def __init__(self, **options):
        super().__init__(**options)
        self.seen = []
        self.answers = {}
        self.by_idempotency_key = {}
        self.slice_changes = {}
        self.plan_changes = {}
        self.receipt_changes = {}
        self.receipt_key = None
        self.refill = None
        """If set, this round serves every request, as the reserve would."""
        self.abort_reason = None
        self.clock = lambda: datetime.now(UTC)
        self.tamper = lambda request, answer: answer
        """Takes the request and the honest JSON or Response, and returns what is sent."""

    @property
    def now(self):
        return max(self.clock(), self.pulses[-1].time)

    def client(self, **options):
        transport = httpx.MockTransport(self.handle)
        return Client(URL, http_client=httpx.Client(transport=transport), **options)

    def async_client(self, **options):
        transport = httpx.MockTransport(self.handle)
        return AsyncClient(URL, http_client=httpx.AsyncClient(transport=transport), **options)

    def edit(self, path, change):
        """Apply `change` to the answers of paths that start so."""
        self.tamper = lambda asked, answer: (
            change(answer) if asked.url.path.startswith(path) else answer
        )

    def posts(self):
        return [asked for asked in self.seen if asked.method == "POST"]

    def handle(self, asked):
        self.seen.append(asked)
        answer = self.tamper(asked, self._honest(asked))
        return answer if isinstance(answer, httpx.Response) else httpx.Response(200, json=answer)

    def _honest(self, asked):
        query = asked.url.params
        match asked.url.path.split("/")[2:]:
            case ["info"]:
                named = [pulse for pulse in self.pulses if pulse.kind in ("genesis", "rotate")]
                keys = [{"index": pulse.index} for pulse in named]
                return {"keys": keys, "version": "1", "sources": [], "limits": {}}
            case []:
                return problem(404, "not_found")
            case ["pulses", "latest"]:
                return envelope(self.pulses[-1])
            case ["pulses", index]:
                return envelope(self.pulses[int(index)])
            case ["requests"]:
                key = asked.headers.get("idempotency-key") or json.loads(asked.content)["nonce"]
                if key not in self.by_idempotency_key:
                    self.by_idempotency_key[key] = self._serve(json.loads(asked.content))
                if "wait" in query:
                    return self.answers[self.by_idempotency_key[key]]
                return {"id": self.by_idempotency_key[key], "status": "queued"}
            case ["requests", request_id]:
                return self.answers[request_id]
            case ["rounds"]:
                since = datetime.fromisoformat(query.get("since", "2000-01-01T00:00Z"))
                numbers = range(int(query.get("start", 1)), len(self.rounds) + 1)
                found = [n for n in numbers if self.rounds[n].plan.time >= since]
                return {"rounds": [self.document(n) for n in found[: int(query["limit"])]]}
            case ["rounds", "latest"]:
                done = [p.body.round for p in self.pulses if isinstance(p.body, bodies.Result)]
                public = [n for n in done if self.rounds[n].plan.body.visibility == "public"]
                return self.document(public[-1]) if public else problem(404, "not_yet", 1)
            case ["rounds", number] if number == "next" or int(number) not in self.rounds:
                return problem(404, "not_yet", 1)
        status, body = self.answer(str(asked.url))
        assert status == 200
        return json.loads(body)

    def _draw(self, asked):
        if asked["kind"] == "integers":
            return {"algorithm": 1, **asked}
        entries = asked["entries"]
        draw = algorithms.list_draw(asked["kind"], entries, asked.get("count", len(entries)))
        self.lists[draw.list_hash] = entries
        return draw.model_dump()

    def _serve(self, body):
        """Run the request's round at once, behind three bits of somebody else's."""
        if self.refill:
            return self._serve_from_reserve(body)
        number = len(self.rounds) + 1
        mine = request(body["bits"], parse_error(body["error"]), number, offset=3)
        mine |= {"label": body.get("label") if body["visibility"] == "public" else None}
        mine |= {"draw": self._draw(body["draw"]) if "draw" in body else None}
        request_id = request_id_for(body["nonce"], body.get("seal_to"))
        mine |= {"id": request_id} | self.slice_changes
        error = float(mine["error"])
        changes = {"mode": body["visibility"], "requests": [request(3, error, 10**9), mine]}
        round = self.plan(mine["bits"] + 3, error, **changes | self.plan_changes)
        answer = {"id": request_id, "status": "done", "round": number}
        if self.abort_reason:
            self.abort(round, self.abort_reason)
            answer["status"] = "failed"
        elif round.plan.body.visibility == "private":
            round.end = self.append(bodies.PrivateResult(round=number))
            answer |= self._deliver(round, mine, body.get("seal_to"))
        else:
            self.result(self.commit(round))
        self.answers[answer["id"]] = answer
        return answer["id"]

    def add_refill(self, bits=4096, error=2**-65, **changes):
        self.refill = self.plan(bits, error, **{"mode": "private"} | changes)
        self.refill.end = self.append(bodies.PrivateResult(round=self.refill.number))

    def _serve_from_reserve(self, body):
        mine = {"id": request_id_for(body["nonce"], body.get("seal_to")), "bits": body["bits"]}
        place = {"version": 2, "offset": 8, "bits": body["bits"], "index": self.pulses[-1].index}
        answer = {"id": mine["id"], "status": "done", "round": self.refill.number}
        self.answers[mine["id"]] = answer | self._deliver(
            self.refill, mine, body.get("seal_to"), place
        )
        return mine["id"]

    def _deliver(self, round, mine, seal_to, place=()):
        bits = slice_bits(SECRET[: byte_length(mine["bits"])], 0, mine["bits"])
        fields = {"version": 1, "chain": self.chain, "round": round.number, "plan": round.plan.hash}
        fields |= {"certified": round.plan.body.certified}
        fields |= {"request": mine["id"], "randomness": bits.hex(), **dict(place)}
        fields |= self.receipt_changes
        receipt = (Receipt if fields["version"] == 1 else ReserveReceipt)(**fields)
        signed = sign_receipt(self.receipt_key or self.key, receipt)
        self.last_receipt = signed.model_dump()
        if seal_to is None:
            return {"receipt": self.last_receipt}
        return {"sealed": seal_receipt(signed, seal_to).hex()}
