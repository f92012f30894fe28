"""The JSON of rounds. Their pulses are copied byte for byte from the database."""

import json
from collections.abc import Sequence

from sqlalchemy import Connection

from bellbeacon.format.provenance import notice
from bellbeacon.format.requests.error_bound import format_error
from bellbeacon_app.store import pulses
from bellbeacon_app.store.rounds import Round


def round_text(round_: Round, envelopes: Sequence[str]) -> str:
    """The JSON of a `RoundResponse`."""
    own = [json.loads(envelope)["pulse"] for envelope in envelopes]
    plan, last_body = own[0]["body"], own[-1]["body"]
    summary = {
        "round": round_.number,
        "status": round_.status,
        "randomness": last_body.get("randomness"),
        "certified": round_.certified,
        "notice": notice(round_.source_kind, public=round_.visibility == "public"),
        "bits": round_.bits,
        "error": format_error(round_.error),
        "distance": plan.get("distance", "purified"),
        "visibility": round_.visibility,
        "source": {"id": round_.source_id, "kind": round_.source_kind},
    }
    members = ",".join(
        f'"{pulse["kind"]}":{text}' for pulse, text in zip(own, envelopes, strict=True)
    )
    return json.dumps(summary, separators=(",", ":"))[:-1] + ',"pulses":{' + members + "}}"


def round_texts(connection: Connection, found: Sequence[Round]) -> list[str]:
    stored = pulses.at_indexes(connection, [i for round_ in found for i in round_.pulse_indexes])
    return [
        round_text(round_, [stored[index].envelope for index in round_.pulse_indexes])
        for round_ in found
    ]
