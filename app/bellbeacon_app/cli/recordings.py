"""Commands for a lab's files, and the options of every command that reads one."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from bellbeacon.cli.output import JsonFlag, fail, failing_on, print_fields, print_json
from bellbeacon_hw.formats import Format

FormatOption = Annotated[
    Format | None,
    typer.Option(
        "--format",
        case_sensitive=False,
        metavar="FORMAT",
        help=f"Needed only where the file does not show it: {', '.join(Format)}.",
    ),
]
PulsesOption = Annotated[
    str | None,
    typer.Option(
        "--pulses",
        metavar="RANGE",
        help="In NIST's processed trials, the laser pulses whose clicks count, as in 3-7.",
    ),
]


_BLOCK_TRIALS = 1 << 16
_SHOWN_BINS = 21
_BAR_WIDTH = 40
_SUFFIXES = {".csv": Format.CSV, ".npy": Format.NPY, ".zip": Format.NIST_TRIALS_4}


def within(least: float, most: float) -> Callable[[float | None], float | None]:
    """An option's check. Unlike Typer's own bounds, it refuses NaN."""

    def check(value: float | None) -> float | None:
        if value is not None and not least <= value <= most:
            raise typer.BadParameter(f"it must be from {least:g} to {most:g}")
        return value

    return check


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """A bar on standard error, if that is a terminal. Call it with the share that is done."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task(label, total=1.0)
        yield lambda share: progress.update(task, completed=share)


@contextmanager
def stop_on_signal() -> Iterator[threading.Event]:
    """Ctrl-C or SIGTERM asks for a clean stop. A second one ends even a blocked process."""
    stop = threading.Event()

    def handle(number: int, _: object) -> None:
        stop.set()
        signal.signal(number, signal.SIG_DFL)

    before = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def load_counts(path: Path, format: Format | None, pulses: str | None) -> list[int]:
    """The 16 counts of any file, with a progress bar. A bad file ends the command."""
    from bellbeacon_hw.files import read_counts

    with failing_on(ValueError), progress_bar("Reading") as progress:
        return read_counts(path, format=format, pulses=pulses, progress=progress)


def inspect(
    path: Annotated[
        Path, typer.Argument(help="Counts, trials, one station's time tags, or a .toml setup file.")
    ],
    format: FormatOption = None,
    pulses: PulsesOption = None,
    sync: Annotated[
        int | None,
        typer.Option(metavar="CHANNEL", help="For one station's time tags, the sync's channel."),
    ] = None,
    bin_ns: Annotated[
        float, typer.Option(callback=within(0.001, 1e9), help="The width of a histogram's bins.")
    ] = 1.0,
    as_json: JsonFlag = False,
) -> None:
    """Describe a recording: its Bell violation and faults, or when its tags arrive."""
    from bellbeacon_hw.files.recording import is_setup, recognise

    with failing_on(ValueError):
        known = format or (None if is_setup(path) else recognise(path))
        if known and known.holds_tags and not is_setup(path):
            if pulses:
                fail("--pulses is for NIST's processed trials, not for time tags")
            report = _survey_report(path, known, sync, bin_ns)
        elif sync is not None:
            fail("--sync is for one station's time tags")
        else:
            report = _trials_report(path, format, pulses, bin_ns)
    if as_json:
        print_json(report)
    elif "channels" in report:
        _print_survey(report)
    else:
        _print_trials(report)


def _trials_report(
    path: Path, format: Format | None, pulses: str | None, bin_ns: float
) -> dict[str, Any]:
    from bellbeacon_engine.statistics import describe
    from bellbeacon_hw.files.recording import is_setup, summarise
    from bellbeacon_hw.tags.setup import load_setup

    with progress_bar("Reading") as progress:
        summary = summarise(path, format=format, pulses=pulses, progress=progress)
    report = asdict(describe(summary.counts)) | asdict(summary)
    if is_setup(path):
        setup = load_setup(path)
        report["stations"] = {
            name: {"spacelike_margin_ns": setup.margins_ns[name]}
            | _survey_report(Path(station.input), station.format, station.sync_channel, bin_ns)
            for name, station in setup.stations.items()
        }
    return report


def _survey_report(path: Path, format: Format, sync: int | None, bin_ns: float) -> dict[str, Any]:
    from bellbeacon_hw.tags.survey import survey

    with progress_bar("Timing the tags") as progress:
        found = survey(path, format, sync, bin_ns, progress)
    return {
        "format": format,
        "records": found.records,
        "losses": found.losses,
        "seconds": found.seconds,
        "simulated": found.simulated,
        "channels": dict(sorted(found.channels.items())),
        "period_ns": found.period_ns,
        "bin_ns": bin_ns,
        "histograms": {
            channel: [
                [round(index * bin_ns, 6), int(bins[index])] for index in bins.nonzero()[0].tolist()
            ]
            for channel, bins in sorted(found.delays.items())
        },
    }


def _print_trials(report: dict[str, Any]) -> None:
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
    faults = (f"{cause} ({count:,})" for cause, count in report["faults"].items())
    fields["Faults"] = "; ".join(faults) or "none"
    if report["simulated"]:
        fields["Origin"] = "simulated"
    print_fields(fields)

    typer.echo("\nx y" + "".join(f"{f'ab={ab:02b}':>16}" for ab in range(4)))
    for xy in range(4):
        row = report["counts"][4 * xy : 4 * xy + 4]
        typer.echo(f"{xy >> 1} {xy & 1}" + "".join(f" {count:>15,}" for count in row))
    for name, station in report.get("stations", {}).items():
        typer.echo(f"\n{name}: spacelike margin {station['spacelike_margin_ns']:.1f} ns")
        _print_survey(station)


def _print_survey(report: dict[str, Any]) -> None:
    fields = {
        "Format": report["format"],
        "Records": f"{report['records']:,}",
        "Loss reports": f"{report['losses']:,}",
        "Duration": f"{report['seconds']:.6g} s",
    }
    if report["period_ns"] is not None:
        fields["Sync period"] = f"{report['period_ns']:.3f} ns"
    if report["simulated"]:
        fields["Origin"] = "simulated"
    print_fields(fields | {f"Channel {c}": f"{n:,}" for c, n in report["channels"].items()})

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


def simulate(
    output: Annotated[
        Path, typer.Argument(help="A new file; or a folder, for time tags and with --live.")
    ],
    format: Annotated[
        Format | None,
        typer.Option(
            "--format",
            case_sensitive=False,
            metavar="FORMAT",
            help=f"One of {', '.join(Format)}. The endings .csv, .npy and .zip imply one.",
        ),
    ] = None,
    source: Annotated[
        str, typer.Option(metavar="SPEC", help="Which simulator, written as for `serve`.")
    ] = "sim",
    trials: Annotated[
        int | None,
        typer.Option(
            min=1, help="How many trials.", show_default="a million, or no end with --live"
        ),
    ] = None,
    rate: Annotated[
        float,
        typer.Option(callback=within(1, 8e6), help="Trials a second, for time tags and --live."),
    ] = 100_000,
    live: Annotated[
        bool,
        typer.Option("--live", help="Feed `lab` in real time, by named pipes or a file a second."),
    ] = False,
    copy: Annotated[
        Path | None, typer.Option(help="Also write the trials to this new CSV file.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Write simulated trials or time tags in a lab's format."""
    from bellbeacon_hw.pacing import Pacer
    from bellbeacon_hw.sim import writers
    from bellbeacon_hw.sim.spec import open_simulator

    format = format or _SUFFIXES.get(output.suffix.lower())
    if format is None:
        fail(f"give --format, one of {', '.join(Format)}")
    if live and format in (Format.CSV, Format.NPY):
        fail(f"`lab` does not read {format}; with --live, use time tags or NIST's processed trials")
    total = trials or (2**63 if live else 1_000_000)
    written = 0
    with failing_on(ValueError), ExitStack() as stack:
        simulator = open_simulator(source)
        if simulator.live:
            fail("set the rate with --rate, not in --source")
        if copy and copy.exists():
            fail(f"{copy}: File exists")
        if format.holds_tags:
            target = writers.tag_folder(output, format, rate, pipes=live)
        elif live:
            target = writers.trial_folder(output, format, round(rate))
        else:
            target = writers.trial_file(output, format)
        writes = [stack.enter_context(target)]
        if copy:
            writes.insert(0, stack.enter_context(writers.trial_file(copy, Format.CSV)))
        progress = stack.enter_context(progress_bar("Simulating"))
        stop = stack.enter_context(stop_on_signal())
        pacer = Pacer(rate)
        while written < total and not stop.is_set():
            count = min(_BLOCK_TRIALS, total - written)
            if block := simulator.read(pacer.take(count, 0.1) if live else count, 0):
                for write in writes:
                    write(block.cells)
                written += block.cells.size
                progress(written / total)

    report: dict[str, object] = {"trials": written, "format": format}
    report["path"] = str(output / "setup.toml" if format.holds_tags else output)
    if format is Format.NIST_TRIALS_18:
        report["pulses"] = str(writers.CLICK_PULSE)
    (print_json if as_json else print_fields)(report)
