"""Writes the tables in docs/reference/benchmarks.md, and fills their figures into the summary."""

import math
import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

import psutil

from benchmarks.harness import Figure

_DOCS = Path(__file__).resolve().parents[1] / "docs"
PAGE = _DOCS / "reference" / "benchmarks.md"
SUMMARY = _DOCS / "performance.md"
_HEADER = """<!-- `make bench` generates this page. Do not edit it. -->

# Benchmarks

`make bench` measures every figure here, and `make bench ARGS=NAME` one section. A ratio compares
two measurements from the same run. Load generators and databases share the machine with the
service. [Performance](../performance.md) has a summary."""
SECTIONS = (
    "trials",
    "latency",
    "keys",
    "trace_wait",
    "start_up",
    "calibration",
    "accumulation",
    "extraction",
    "toeplitz",
    "simulator",
    "time_tags",
    "replay",
    "verification",
    "service_load",
    "crowd",
    "overload",
    "lookups",
    "log",
    "anchors",
    "draws",
    "long_run",
    "crashes",
    "storage_check",
    "nist_feed",
)
_TEMPLATE = Path(__file__).with_name("summary.md")
_QUOTED = re.compile(r"\{(\w+): ([^}]+)\}")
_SECTION = re.compile(r"^## [^\n]*\(`(\w+)`\)$.*?(?=^## |\Z)", re.MULTILINE | re.DOTALL)
_PLOT = "![Expected trials against bits requested](trials.svg)"


def number(value: float) -> str:
    if isinstance(value, int) or abs(value) >= 1000:
        return f"{round(value):,}"
    return f"{value:.3g}" if math.isfinite(value) else str(value)


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(models, platform.machine())


def _row(figure: Figure, above: Figure | None) -> str:
    bounds = (("≥", figure.at_least), ("≤", figure.at_most))
    target = ", ".join(f"{sign} {number(bound)}" for sign, bound in bounds if bound is not None)
    missed = "" if figure.met else " **missed**"
    method = "the same" if above and above.method == figure.method else figure.method
    cells = (figure.name, f"{number(figure.value)} {figure.unit}", target + missed, method)
    return "| " + " | ".join(cell.strip().replace("|", "\\|") for cell in cells) + " |"


def _machine() -> str:
    return (
        f"{_processor()}, {os.cpu_count()} cores, {psutil.virtual_memory().total / 2**30:.0f} GiB, "
        f"{platform.system()}, Python {platform.python_version()}, NumPy {version('numpy')}, "
        f"Numba {version('numba')}."
    )


def _sections() -> dict[str, str]:
    return {match[1]: match[0].strip() for match in _SECTION.finditer(PAGE.read_text())}


def summary() -> str:
    """The template quotes the tables as {section: figure}, so it cannot fall behind them."""
    sections = _sections()

    def measured(quoted: re.Match[str]) -> str:
        row = re.search(
            rf"^\| {re.escape(quoted[2])} \| (.*?) \|", sections[quoted[1]], re.MULTILINE
        )
        if row is None:
            raise LookupError(f"{_TEMPLATE.name} quotes a figure that is not measured: {quoted[0]}")
        return row[1].replace("×", "times").replace(" /s", " reads a second")

    return _QUOTED.sub(measured, _TEMPLATE.read_text())


def write_section(name: str, title: str, figures: list[Figure]) -> None:
    sections = _sections()
    rows = map(_row, figures, [None, *figures])
    table = ["| Figure | Measured | Target | Method |", "|---|---|---|---|", *rows]
    plot = [_PLOT] if name == "trials" else []
    opening = f"## {title} (`{name}`)", f"Measured on: {_machine()}"
    sections[name] = "\n\n".join([*opening, *plot, "\n".join(table)])
    ordered = (sections[each] for each in SECTIONS if each in sections)
    PAGE.write_text("\n\n".join([_HEADER, *ordered]) + "\n")
    SUMMARY.write_text(summary())
