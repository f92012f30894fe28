"""An output as the commands print it."""

import json
import sys
from enum import Enum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bellbeacon.cli.output import fail, print_fields, print_json, printable, warn_once

if TYPE_CHECKING:
    from bellbeacon import DrandUse, Output

HexFlag = Annotated[bool, typer.Option("--hex", help="Print only the bits, in hexadecimal.")]
RawFlag = Annotated[bool, typer.Option("--raw", help="Write only the bits, as bytes.")]
UNCONFIRMED = "UNCONFIRMED: nothing ties this file to a beacon"


class Style(Enum):
    FIELDS = "fields"
    JSON = "--json"
    JSON_LINE = "--json, one line each"
    HEX = "--hex"
    RAW = "--raw"


def chosen_style(as_json: bool, as_hex: bool, raw: bool) -> Style:
    if as_json + as_hex + raw > 1:
        fail("give at most one of --json, --hex and --raw")
    if raw and sys.stdout.isatty():
        fail("raw bytes would garble the terminal; send them to a pipe or a file")
    return Style.JSON if as_json else Style.HEX if as_hex else Style.RAW if raw else Style.FIELDS


def _drand_document(use: "DrandUse | None") -> dict[str, Any] | None:
    from bellbeacon.format.pulse import format_time

    return vars(use) | {"due": format_time(use.due)} if use else None


def _drand_words(use: "DrandUse") -> str:
    whose = f"the League of Entropy's {use.network}" if use.network else None
    return f"drand round {use.round} of {whose or f'the UNKNOWN network {use.chain_hash}'}"


def output_document(output: "Output") -> dict[str, Any]:
    from bellbeacon.format.pulse import format_time
    from bellbeacon.format.requests.error_bound import format_error

    return {
        "randomness": output.randomness.hex(),
        "certified": output.certified,
        "notice": output.notice,
        "fair": output.fair,
        "fair_reason": output.fair_reason,
        "link": output.link,
        "pin": output.pin,
        "bits": output.bits,
        "error": format_error(output.error),
        "distance": output.distance,
        "setting_bias": output.setting_bias,
        "drand": _drand_document(output.drand),
        "anchor": _drand_document(output.anchor),
        "source": {"id": output.source_id, "kind": output.source_kind},
        "private": output.private,
        "round": output.round,
        "planned_at": format_time(output.planned_at),
        "finished_at": format_time(output.finished_at),
        "request_id": output.request_id,
        "label": output.label,
        "plan_hash": output.plan_hash,
        "result_hash": output.result_hash,
        "chain": output.chain,
        "witnessed_at": format_time(output.witnessed_at) if output.witnessed_at else None,
        "confirmed": output.confirmed,
        "warnings": list(output.warnings),
    }


def output_fields(output: "Output") -> dict[str, object]:
    document = output_document(output)
    audience = "private" if output.private else "public: never use them as a secret"
    fields = {
        "Randomness": document["randomness"],
        "Origin": None if output.confirmed else UNCONFIRMED,
        "Status": output.notice,
        "Fairness": output.fair_reason,
        "Bits": f"{output.bits}, {audience}",
        "Error bound": f"{document['error']} in {output.distance} distance",
        "Source": f"{output.source_id} ({output.source_kind})",
        "Setting bias": output.setting_bias,
        "Seed": f"masked by {_drand_words(output.drand)}" if output.drand else "without drand",
        "Anchor": _drand_words(output.anchor) if output.anchor else None,
        "Drawn at": document["anchor"]["due"] if output.anchor else None,
        "Round": output.round,
        "Planned": document["planned_at"],
        "Finished": document["finished_at"],
        "Witnessed": document["witnessed_at"],
        "Request": output.request_id,
        "Link": output.link,
        "Label": output.label,
        "Chain": output.chain,
    }
    return {name: value for name, value in fields.items() if value is not None}


def print_warnings(output: "Output") -> None:
    for warning in output.warnings:
        warn_once(warning)


def print_unfairness(output: "Output") -> None:
    """Last, since a long outcome pushes the line on fairness off the screen."""
    if output.anchor and not output.fair:
        typer.echo(printable(output.fair_reason), err=True)


def print_output(output: "Output", style: Style, quiet: bool = False) -> None:
    """Bare bits cannot say what they are, so unless `quiet` their notice goes to standard error."""
    if style is Style.FIELDS:
        print_fields(output_fields(output))
    elif style is Style.JSON:
        print_json(output_document(output))
    elif style is Style.JSON_LINE:
        typer.echo(json.dumps(output_document(output)))
    else:
        if not quiet:
            from bellbeacon.format.provenance import notice

            typer.echo(notice(output.source_kind, public=not output.private), err=True)
            if output.fair:
                typer.echo(output.fair_reason, err=True)
        if style is Style.HEX:
            typer.echo(output.randomness.hex())
        else:
            typer.echo(output.randomness, nl=False)
    print_warnings(output)
    print_unfairness(output)
