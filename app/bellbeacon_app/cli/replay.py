"""`bellbeacon replay`: from a recording to audited bits and a report."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bellbeacon.cli.output import JsonFlag, failing_on, print_fields, print_json, printable
from bellbeacon_app.cli.recording_options import (
    CalibrationTrialsOption,
    ChshOption,
    ColumnsOption,
    Distance,
    DistanceOption,
    ErrorOption,
    FormatOption,
    HeraldOption,
    PulseCodingOption,
    PulsesOption,
    SettingBiasOption,
    declared_variant,
    progress_bar,
    reading_options,
)
from bellbeacon_app.cli.recording_reports import print_notes

if TYPE_CHECKING:
    from bellbeacon_app.replay.outcome import Outcome

_SHOWN_DIGITS = 64


def replay(
    file: Annotated[Path, typer.Argument(help="Recorded trials, or a .toml setup file.")],
    out: Annotated[
        Path,
        typer.Option(metavar="FOLDER", help="A new folder for the bits, audit data and report."),
    ],
    bits: Annotated[
        int | None,
        typer.Option(
            help="Bits of output, 1 to 65,536.",
            show_default="the most for which the round has a 90% chance to succeed",
        ),
    ] = None,
    error: ErrorOption = "2^-64",
    distance: DistanceOption = Distance.PURIFIED,
    setting_bias: SettingBiasOption = 0.001,
    calibration_trials: CalibrationTrialsOption = None,
    chsh: ChshOption = None,
    herald: HeraldOption = None,
    format: FormatOption = None,
    pulses: PulsesOption = None,
    pulse_coding: PulseCodingOption = None,
    columns: ColumnsOption = None,
    assume_fair_settings: Annotated[
        bool,
        typer.Option(
            "--assume-fair-settings",
            help="Accept settings that repeat, come in blocks, or are biased or too evenly "
            "balanced. The bound then holds only if the devices could not foresee them.",
        ),
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Extract bits from a recording, and save them with their audit data and a report.

    The bits are never certified. If there are none, the command suggests other options and
    exits with 1. A round that is expected to fail is not run. A round has at most 10^9 trials,
    and needs a byte of temporary disk space for each.

    The folder gets bits.bin (most significant bit first), report.html, and a mirror of a one-round
    chain whose key is discarded. If you reuse a folder's name, give `audit` the --chain that is
    printed. The JSON has `bits`, `randomness` in hex and `inspect`'s fields as `recording`, or
    `reason` and `advice` after a failure.
    """
    from bellbeacon.atomic_file import replace_file
    from bellbeacon.format.requests.error_bound import parse_error
    from bellbeacon_app.replay import outcome as steps
    from bellbeacon_app.replay.report import write_report
    from bellbeacon_app.replay.terms import Terms
    from bellbeacon_engine.parameters import check_request, check_setting_bias

    with failing_on(ValueError):
        # A recording can take minutes to read, so the options are checked first.
        terms = Terms(
            bits,
            parse_error(error),
            distance.value,
            setting_bias,
            calibration_trials,
            assume_fair_settings,
        )
        check_request(1 if bits is None else bits, terms.error)
        check_setting_bias(setting_bias)
        variant = declared_variant(chsh)
        options = reading_options(
            format,
            pulses,
            pulse_coding,
            columns,
            None,
            herald,
            setting_bias,
            calibration_trials,
            variant,
        )
        outcome = steps.replay(file, options, variant, terms, out, progress_bar)
        if outcome.randomness:
            replace_file(out / "bits.bin", bytes.fromhex(outcome.randomness))
        if outcome.attempt:
            write_report(outcome)
    print_notes(outcome.findings.summary.notes, err=True)
    if as_json:
        print_json(outcome.document())
    elif outcome.randomness:
        _print_success(outcome)
    lines = [f"Warning: {warning}" for warning in outcome.warnings]
    if outcome.reason:
        lines += ["Note: The recording is simulated."] * outcome.findings.summary.simulated
        lines += [f"Error: {outcome.reason}", *(f"  - {line}" for line in outcome.advice)]
        lines += [f"This attempt is recorded in {out / 'report.html'}"] * bool(outcome.attempt)
    for line in lines:
        typer.echo(printable(line), err=True)
    if outcome.reason:
        raise typer.Exit(1)


def _print_success(outcome: "Outcome") -> None:
    from bellbeacon_app.replay import wording

    found, document = outcome.findings, outcome.document()
    assert outcome.plan and outcome.randomness
    cut = "..." * (len(outcome.randomness) > _SHOWN_DIGITS)
    print_fields(
        {
            "Output": wording.request(outcome.plan),
            "Randomness": outcome.randomness[:_SHOWN_DIGITS] + cut,
            "Certified": "no, a replay never is. The report lists its assumptions",
            "Trials": f"{outcome.calibration_trials:,} for calibration and {document['trials']:,} "
            f"for the round, of {found.statistics.trials:,}",
            **({"Origin": "simulated"} if found.summary.simulated else {}),
            "CHSH": wording.violation(found)["CHSH"],
            **wording.p_values(found),
            "Bits": outcome.folder / "bits.bin",
            "Report": outcome.folder / "report.html",
            "Check with": document["audit"],
        }
    )
