"""What `bellbeacon inspect` finds, as JSON and as text."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from bellbeacon.cli.output import print_fields, printable
from bellbeacon_app.cli.recording_options import progress_bar
from bellbeacon_hw.formats import Format

if TYPE_CHECKING:
    from bellbeacon_app.replay.findings import Findings

_SHOWN_BINS = 21
_BAR_WIDTH = 40


def stations_report(path: Path, bin_ns: float, notes: list[str]) -> dict[str, Any]:
    """A survey of each station that a setup file names. Adds to `notes`."""
    from bellbeacon_hw.tags.setup import empty_channel, load_setup

    setup = load_setup(path)
    stations: dict[str, Any] = {}
    for name, one in setup.stations.items():
        seen = survey_report(
            Path(one.input), one.format, one.sync_channel, bin_ns, one.tick_ps, one.reorder_ns
        )
        stations[name] = {"spacelike_margin_ns": setup.margins_ns[name]} | seen
        empty = (role for role, channel in one.channels.items() if channel not in seen["channels"])
        notes += [f"Check the setup: {empty_channel(name, role, one)}." for role in empty]
    return stations


def survey_report(
    path: Path,
    format: Format,
    sync: int | None,
    bin_ns: float,
    tick_ps: float | None,
    reorder_ns: float,
) -> dict[str, Any]:
    from bellbeacon_hw.tags.survey import survey

    with progress_bar("Timing the tags") as progress:
        found = survey(path, format, sync, bin_ns, progress, tick_ps=tick_ps, reorder_ns=reorder_ns)
    notes = []
    if format is Format.QUTOOLS and tick_ps is None:
        notes.append(
            "A tick was taken to be 1 ps, as on the quTAG. Other models tick at about 81 ps: "
            "give --tick-ps, or tick_ps in the setup file."
        )
    return {
        "format": format,
        "records": found.records,
        "losses": found.losses,
        "seconds": found.seconds,
        "simulated": found.simulated,
        "channels": dict(sorted(found.channels.items())),
        "vendor_names": found.vendor_names,
        "disorder": asdict(found.disorder),
        "notes": notes,
        "period_ns": found.period_ns,
        "bin_ns": bin_ns,
        "histograms": {
            channel: [
                [round(index * bin_ns, 6), int(bins[index])] for index in bins.nonzero()[0].tolist()
            ]
            for channel, bins in sorted(found.delays.items())
        },
    }


def print_trials(found: "Findings", stations: dict[str, Any]) -> None:
    from bellbeacon_app.replay import wording

    print_fields(wording.statistics(found))
    print_notes(found.summary.notes)
    for warning in found.warnings:
        typer.echo(f"Warning: {warning}")

    typer.echo("\nx y" + "".join(f"{f'ab={ab:02b}':>16}" for ab in range(4)))
    for xy in range(4):
        row = found.summary.counts[4 * xy : 4 * xy + 4]
        typer.echo(f"{xy >> 1} {xy & 1}" + "".join(f" {count:>15,}" for count in row))
    for name, station in stations.items():
        typer.echo(f"\n{name}: spacelike margin {station['spacelike_margin_ns']:.1f} ns")
        print_survey(station)


def print_survey(report: dict[str, Any]) -> None:
    fields = {
        "Format": report["format"],
        "Records": f"{report['records']:,}",
        "Loss reports": f"{report['losses']:,}",
        "Duration": f"{report['seconds']:.6g} s",
    }
    disorder = report["disorder"]
    for name, kind, end in (
        ("Out of order", "sorted", "sorted, because they are within"),
        ("Too late to sort", "late", "faults, because they are outside"),
    ):
        fields[name] = "none"
        if disorder[kind]:
            fields[name] = (
                f"{disorder[kind]:,} tags, by up to {disorder[f'{kind}_by_ns']:,.1f} ns; "
                f"{end} the window of {disorder['window_ns']:g} ns"
            )
    if report["period_ns"] is not None:
        fields["Sync period"] = f"{report['period_ns']:.3f} ns"
    if report["simulated"]:
        fields["Origin"] = "simulated"
    for channel, count in report["channels"].items():
        name = report["vendor_names"].get(channel)
        fields[f"Channel {channel}"] = f"{count:,}" + (f" ({name})" if name else "")
    print_fields(fields)
    print_notes(report["notes"])

    for channel, bins in report["histograms"].items():
        if not bins:
            typer.echo(f"\nChannel {channel} has no tag in the histogram; try a larger --bin-ns")
            continue
        peak, tallest = max(bins, key=lambda entry: entry[1])
        near = [
            entry for entry in bins if abs(entry[0] - peak) < report["bin_ns"] * _SHOWN_BINS / 2
        ]
        share = sum(count for _, count in near) / report["channels"][channel]
        typer.echo(f"\nChannel {channel}, ns after the sync ({share:.1%} of its tags shown)")
        for start, count in near:
            bar = "#" * round(_BAR_WIDTH * count / tallest)
            typer.echo(f"{start:>12.10g} {count:>14,} {bar}".rstrip())


def print_notes(notes: list[str], *, err: bool = False) -> None:
    for note in notes:
        typer.echo(f"Note: {printable(note)}", err=err)
