"""What `bellbeacon inspect` finds, as JSON and as text."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from bellbeacon.cli.output import print_fields, printable
from bellbeacon_app.cli.recording_options import progress_bar
from bellbeacon_hw.formats import Format

if TYPE_CHECKING:
    from bellbeacon_hw.files.recording import Options

_SHOWN_BINS = 21
_BAR_WIDTH = 40
_FAULTS_IN_COUNTS = {"signalling": "signalling", "setting_bias": "biased settings"}


def trials_report(
    path: Path, options: "Options", setting_bias: float, bin_ns: float
) -> dict[str, Any]:
    from bellbeacon_engine.statistics import describe
    from bellbeacon_hw.files.recording import is_setup, summarise
    from bellbeacon_hw.tags.setup import empty_channel, load_setup

    with progress_bar("Reading") as progress:
        summary = summarise(path, progress=progress, **options)
    report = asdict(describe(summary.counts)) | asdict(summary)
    report["refusal"] = _refusal(summary.counts, setting_bias)
    if is_setup(path):
        setup, report["stations"] = load_setup(path), {}
        for name, one in setup.stations.items():
            seen = survey_report(
                Path(one.input), one.format, one.sync_channel, bin_ns, one.tick_ps, one.reorder_ns
            )
            report["stations"][name] = {"spacelike_margin_ns": setup.margins_ns[name]} | seen
            empty = (
                job for job, channel in one.channels.items() if channel not in seen["channels"]
            )
            report["notes"] += [
                f"Check the setup: {empty_channel(name, job, one)}." for job in empty
            ]
    return report


def _refusal(counts: list[int], setting_bias: float) -> dict[str, str | None] | None:
    """Why `plan` and the beacon would refuse these counts, if they would."""
    from bellbeacon_engine.calibration import calibrate
    from bellbeacon_engine.diagnosis import likely_cause
    from bellbeacon_engine.errors import Refusal

    try:
        calibrate(counts, setting_bias)
    except Refusal as refusal:
        likely = likely_cause(counts, refusal, setting_bias)
        return {"cause": refusal.cause, "reason": str(refusal), "likely_cause": likely}
    return None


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


def print_trials(report: dict[str, Any]) -> None:
    fields = {"Trials": f"{report['trials']:,}", "Dropped": f"{report['dropped']:,}"}
    if report["chsh"] is None:
        fields["CHSH"] = "undefined: a pair of settings never occurs"
    else:
        fields["CHSH"] = (
            f"{report['chsh']:.6f} ± {report['chsh_error']:.6f} ({report['chsh_variant']})"
        )
        fields["Signalling"] = f"G = {report['signalling_g']:.1f}, p = {report['signalling_p']:.2g}"
    if frequencies := report["setting_frequencies"]:
        alice, bob = (frequency - 0.5 for frequency in frequencies)
        error = 0.5 / report["trials"] ** 0.5
        fields["Setting bias"] = f"Alice {alice:+.6f}, Bob {bob:+.6f}, each ± {error:.6f}"
    faults = [f"{cause} ({count:,})" for cause, count in report["faults"].items()]
    refusal = report["refusal"]
    if refusal and refusal["cause"] in _FAULTS_IN_COUNTS:
        faults.append(_FAULTS_IN_COUNTS[refusal["cause"]])
    fields["Faults"] = "; ".join(faults) or "none"
    fields["Verdict"] = f"refused: {refusal['reason']}" if refusal else "the counts are usable"
    if refusal and refusal["likely_cause"]:
        fields["Likely cause"] = refusal["likely_cause"]
    if report["simulated"]:
        fields["Origin"] = "simulated"
    print_fields(fields)
    print_notes(report["notes"])

    typer.echo("\nx y" + "".join(f"{f'ab={ab:02b}':>16}" for ab in range(4)))
    for xy in range(4):
        row = report["counts"][4 * xy : 4 * xy + 4]
        typer.echo(f"{xy >> 1} {xy & 1}" + "".join(f" {count:>15,}" for count in row))
    for name, station in report.get("stations", {}).items():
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
        ("Out of order", "sorted", "sorted, being within"),
        ("Too late to sort", "late", "faults, being beyond"),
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
