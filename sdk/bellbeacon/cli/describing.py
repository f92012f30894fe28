"""An output as the commands print it."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bellbeacon import Output


def output_document(output: "Output") -> dict[str, Any]:
    from bellbeacon.format.error_bound import format_error
    from bellbeacon.format.pulse import format_time

    return {
        "randomness": output.randomness.hex(),
        "certified": output.certified,
        "notice": output.notice,
        "bits": output.bits,
        "error": format_error(output.error),
        "source": {"id": output.source_id, "kind": output.source_kind},
        "private": output.private,
        "round": output.round,
        "planned_at": format_time(output.planned_at),
        "finished_at": format_time(output.finished_at),
        "request_id": output.request_id,
        "label": output.label,
        "result_hash": output.result_hash,
        "chain": output.chain,
    }


def output_fields(output: "Output") -> dict[str, object]:
    document = output_document(output)
    audience = "private" if output.private else "public: never use them as a secret"
    fields = {
        "Randomness": document["randomness"],
        "Status": output.notice,
        "Bits": f"{output.bits}, {audience}",
        "Error bound": document["error"],
        "Source": f"{output.source_id} ({output.source_kind})",
        "Round": output.round,
        "Planned": document["planned_at"],
        "Finished": document["finished_at"],
        "Request": output.request_id,
        "Label": output.label,
        "Chain": output.chain,
    }
    return {name: value for name, value in fields.items() if value is not None}
