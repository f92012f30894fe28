"""Renders the report as one self-contained HTML page, and its plots as SVG files."""

from dataclasses import dataclass
from importlib.metadata import version
from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined

from bellbeacon.atomic_file import replace_file
from bellbeacon.cli.output import printable
from bellbeacon.format.requests.error_bound import format_error
from bellbeacon_app.replay import wording
from bellbeacon_app.replay.findings import Findings
from bellbeacon_app.replay.outcome import Outcome
from bellbeacon_app.site import plots
from bellbeacon_engine.parameters import WEIGHT_SCALE
from bellbeacon_engine.statistics import describe, parse_chsh

_templates = Environment(
    loader=PackageLoader("bellbeacon_app.replay"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.filters.update(
    number="{:,}".format, error_bound=format_error, printable=printable, p_value=wording.p_value
)


@dataclass(frozen=True)
class Figure:
    file: str
    svg: str

    @property
    def address(self) -> str:
        return f"data:image/svg+xml,{quote(self.svg)}"


def _figure(name: str, plot: plots.Plot, across: str, up: str) -> Figure:
    svg = _templates.get_template("plot.svg").render(plot=plot, across=across, up=up)
    return Figure(f"{name}.svg", svg)


def _chsh_samples(found: Findings) -> list[tuple[float, float, float]]:
    if found.statistics.chsh_variant is None:
        return []
    variant, segments = parse_chsh(found.statistics.chsh_variant), list(found.timeline.segments)
    if len(segments) > 1 and 2 * segments[-1].sum() < segments[0].sum():
        segments[-2:] = [segments[-2] + segments[-1]]
    samples, start = [], 0
    for seen in (describe(counts.tolist(), variant) for counts in segments):
        if seen.chsh is not None and seen.chsh_error is not None:
            samples.append((start + seen.trials / 2, seen.chsh, seen.chsh_error))
        start += seen.trials
    return samples


def _figures(found: Findings, outcome: Outcome | None) -> dict[str, Figure]:
    figures, trials, across = {}, found.statistics.trials, "Trials of the recording"
    if outcome and outcome.attempt and outcome.attempt.curve:
        plot = plots.evidence_plot(outcome.attempt.curve, running=False)
        figures["evidence"] = _figure("evidence", plot, "Trials of the round", "Evidence")
    if len(samples := _chsh_samples(found)) > 1:
        figures["chsh"] = _figure("chsh", plots.run_plot(samples, trials), across, "CHSH value")
    if found.timeline.segments:
        curve = [*found.timeline.factor_curve, (trials, found.timeline.factors.log10_product)]
        up = "log₁₀ of the product"
        figures["factors"] = _figure("test-factors", plots.factor_plot(curve), across, up)
    return figures


def _page(found: Findings, outcome: Outcome | None, figures: dict[str, Figure]) -> bytes:
    page = _templates.get_template("report.html").render(
        found=found,
        outcome=outcome,
        statistics=wording.statistics(found),
        figures=figures,
        weight_scale=WEIGHT_SCALE,
        version=version("bellbeacon"),
    )
    return page.encode(errors="backslashreplace")


def inspection_page(found: Findings) -> bytes:
    return _page(found, None, _figures(found, None))


def write_report(outcome: Outcome) -> None:
    figures = _figures(outcome.findings, outcome)
    for figure in figures.values():
        replace_file(outcome.folder / figure.file, figure.svg.encode())
    replace_file(outcome.folder / "report.html", _page(outcome.findings, outcome, figures))
