"""A draw's outcome as the commands print it."""

import sys
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bellbeacon.atomic_file import creating
from bellbeacon.cli.output import fail, failing_on, print_fields, print_json, printable
from bellbeacon.cli.output_report import (
    UNCONFIRMED,
    output_document,
    output_fields,
    print_unfairness,
    print_warnings,
)

if TYPE_CHECKING:
    from bellbeacon import DrawOutput, Place, Slip
    from bellbeacon.lists.csv_output import OtherColumns

CsvFile = Annotated[
    Path | None,
    typer.Option(
        "--csv",
        metavar="FILE",
        help="Also write the results to a new file, with your other columns.",
    ),
]
_WITHDRAWN = "withdrawn by the operator; give your own copy with --sample or --shuffle"
_PRIVATE = "private: the public cannot check who is behind a row, or that nobody has several"


def check_new(path: Path | None) -> None:
    """So that a mistyped path is found before a draw is made, and no list is written over."""
    if path is not None:
        with failing_on():
            path.touch(exist_ok=False)
            path.unlink()


def slip_finding(output: "DrawOutput", slip: "Slip") -> str:
    place = output.place_of(slip)
    tickets = output.weights[slip.row - 1] if output.weights else None
    held = f", with {tickets:,} ticket{'s' * (tickets > 1)}" if tickets else ""
    award = f" ({place.award})" if place and place.award else ""
    ending = f"It was drawn in place {place.place}{award}." if place else "It was not drawn."
    return f"{slip.name} is in row {slip.row}{held}. {ending}"


def _terms(output: "DrawOutput") -> dict[str, str]:
    draw = output.draw
    reserves = f"; the last {draw.reserves:,} in reserve" if draw.reserves else ""
    if draw.kind == "integers":
        different = "different " if draw.distinct else ""
        return {"Draw": f"{different}integers from {draw.low} to {draw.high}{reserves}"}
    tickets = f" with {draw.tickets:,} tickets" if draw.tickets else ""
    what = f"{draw.kind}, {draw.count:,} of {draw.list_size:,} entries{tickets}{reserves}"
    terms = {"Draw": what, "List hash": draw.list_hash}
    if output.entries is None:
        terms["List"] = _WITHDRAWN
    elif draw.private:
        terms["List"] = _PRIVATE
    return terms


def _line(place: "Place", with_row: bool) -> str:
    award = f"{place.award}: " if place.award else ""
    if place.value is None:
        return f"{award}row {place.row}"
    return f"{award}{place.value}" + (f"  (row {place.row})" if place.row and with_row else "")


def _print_text(output: "DrawOutput", more: Mapping[str, str]) -> None:
    places, fields = output.places, output_fields(output) | _terms(output)
    # Programs read the piped lines of a plain draw as "1. entry", so its rows stand apart.
    apart = output.draw.algorithm == 1 and output.entries and not sys.stdout.isatty()
    if apart:
        fields["Rows drawn"] = ", ".join(str(place.row) for place in places)
    print_fields({**fields, **more})
    width = len(str(len(places)))
    lines = (f"{place.place:>{width}}. {printable(_line(place, not apart))}" for place in places)
    heading = "" if output.confirmed else "\nUNCONFIRMED outcome:"
    typer.echo(heading + "\n" + "\n".join(lines))


def report_draw(
    output: "DrawOutput",
    page: str | None,
    as_json: bool,
    csv: Path | None,
    findings: Mapping[str, str] | None = None,
    others: "OtherColumns | None" = None,
) -> None:
    """`findings` are what came of the checker's own file or slip. `others` go only into the CSV."""
    from bellbeacon.lists.csv_output import NO_OTHERS, results_csv

    print_warnings(output)
    findings = findings or {}
    if as_json:
        extra = {
            "draw": output.draw.model_dump(),
            "page": page,
            "places": [asdict(place) for place in output.places],
            "list_withdrawn": output.withdrawn,
            **{name.lower().replace(" ", "_"): text for name, text in findings.items()},
        }
        print_json({"outcome": output.outcome, **output_document(output), **extra})
    else:
        _print_text(output, {**({"Page": page} if page else {}), **findings})
    if not output.places:
        fail("the list was withdrawn, and without its weights nobody can work out the winners")
    if csv is not None:
        assert output.request_id
        fairness = output.fair_reason if output.anchor else None
        notice = output.notice if output.confirmed else f"{UNCONFIRMED}. {output.notice}"
        table = results_csv(output.places, output.request_id, notice, fairness, others or NO_OTHERS)
        with failing_on(), creating(csv) as file:
            file.write(table.encode())
    print_unfairness(output)
