"""`bellbeacon plan`: what a round would need on a lab's data."""

import math
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from bellbeacon.cli.output import JsonFlag, failing_on, print_fields, print_json
from bellbeacon_app.cli.recordings import FormatOption, PulsesOption, load_counts


class Method(StrEnum):
    QEF = "qef"
    PEF = "pef"


def plan(
    file: Annotated[Path, typer.Argument(help="A table of counts, or recorded trials.")],
    bits: Annotated[int, typer.Option(help="Bits of output, 1 to 65,536.")] = 512,
    error: Annotated[
        str, typer.Option(metavar="BOUND", help="The error bound, 2^-128 to 0.1.")
    ] = "2^-64",
    method: Annotated[
        Method,
        typer.Option(case_sensitive=False, help="The optimal QEF, or the paper's PEF."),
    ] = Method.QEF,
    beta: Annotated[
        float | None, typer.Option(help="Use this power, above 0 and at most 1, not the best.")
    ] = None,
    setting_bias: Annotated[
        float, typer.Option(help="How far from 1/2 an adversary can push each setting choice.")
    ] = 0.001,
    format: FormatOption = None,
    pulses: PulsesOption = None,
    json: JsonFlag = False,
) -> None:
    """Say how many trials a request would take, from a lab's counts or recording."""
    from bellbeacon.format.bodies import MAX_TRIALS
    from bellbeacon.format.error_bound import parse_error
    from bellbeacon_engine import parameters
    from bellbeacon_engine.calibration import calibrate
    from bellbeacon_engine.estimates import entropy_accumulation_trials
    from bellbeacon_engine.planning import plan_round

    with failing_on(ValueError):
        # A recording can take minutes to read, so the options are checked first.
        bound = parse_error(error)
        parameters.check_request(bits, bound)
        parameters.check_setting_bias(setting_bias)
        if beta is not None:
            parameters.check_beta(beta)
        calibration = calibrate(load_counts(file, format, pulses), setting_bias)
        planned = plan_round(
            calibration, bits, bound, method=method.value, beta=beta, trial_limit=MAX_TRIALS
        )

    alternative = entropy_accumulation_trials(
        calibration.chsh, planned.entropy_threshold, planned.smoothing_error
    )
    report = {
        "calibration_trials": calibration.trials,
        "chsh": calibration.chsh,
        "chsh_error": calibration.chsh_error,
        "statistical_strength": calibration.statistical_strength,
        "signalling_g": calibration.signalling_g,
        "setting_bias": planned.setting_bias,
        "bits": planned.bits,
        "error": planned.error,
        "smoothing_error": planned.smoothing_error,
        "extractor_error": planned.extractor_error,
        "entropy_threshold": planned.entropy_threshold,
        "method": planned.method,
        "beta": planned.beta,
        "weights": list(planned.weights),
        "f_max_lower": planned.factor.f_max_lower,
        "f_max_upper": planned.factor.f_max_upper,
        "expected_trials": planned.expected_trials,
        "max_trials": planned.max_trials,
        "failure_bound": planned.failure_bound,
        "entropy_accumulation_trials": None if alternative is None else math.ceil(alternative),
    }
    if json:
        print_json(report)
    else:
        _print_report(report)


def _print_report(report: dict[str, Any]) -> None:
    from bellbeacon.format.error_bound import format_error

    lines = {
        "Calibration": "{calibration_trials:,} trials",
        "CHSH": "{chsh:.6f} +/- {chsh_error:.6f}",
        "Statistical strength": "{statistical_strength:.4g} bits a trial",
        "Setting bias": "{setting_bias:g}",
        "Request": f"{{bits:,}} bits at error {format_error(report['error'])}",
        "Smoothing error": "{smoothing_error:.4g}",
        "Extractor error": "{extractor_error:.4g}",
        "Entropy threshold": "{entropy_threshold:,} bits",
        "Method": "{method}",
        "Beta": "{beta:g}",
        "f_max": "proved to lie from {f_max_lower:.13f} to {f_max_upper:.13f}",
        "Expected trials": "{expected_trials:,}",
        "Max trials": "{max_trials:,}",
        "Failure bound": "{failure_bound:.3g}",
        "Entropy accumulation": "would need {entropy_accumulation_trials:,} trials"
        if report["entropy_accumulation_trials"]
        else "would certify nothing",
    }
    print_fields({name: line.format(**report) for name, line in lines.items()})
    rows = [("Weights", [f"ab={outcomes:02b}" for outcomes in range(4)])]
    rows += [(f"xy={z:02b}", report["weights"][4 * z : 4 * z + 4]) for z in range(4)]
    typer.echo()
    for name, entries in rows:
        typer.echo(f"{name:<7}" + "".join(f"{entry:>16}" for entry in entries))
