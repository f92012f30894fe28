"""The trials that a request takes on the paper's first instance. Also draws their plot."""

import matplotlib
from matplotlib.figure import Figure as Plot

from bellbeacon_engine.estimates import entropy_accumulation_trials, floor_trials
from bellbeacon_engine.parameters import entropy_threshold
from benchmarks.harness import Figure
from tests.support.bell import ERROR, INSTANCES, lab_calibration, lab_plan
from tests.support.data import ROOT

TITLE = "Trials a request"

BITS = [2**exponent for exponent in range(6, 17)]
TARGETS = {512: 25_320_000, 4096: 28_700_000, 65_536: 75_300_000}
TRACE_TARGETS = {512: 12_550_000, 4096: 15_830_000, 65_536: 58_900_000}
ACCUMULATION = "Purified: entropy accumulation"
PEF = "Purified: the paper's method (PEF, best β)"
QEF = "Purified: optimal QEF"
FLOOR = "Purified: floor for any QEF"
TRACE = "Trace: optimal QEF"
TRACE_FLOOR = "Trace: floor for any QEF"
STYLES = {
    ACCUMULATION: "C3^-",
    PEF: "C1s-",
    QEF: "C0o-",
    FLOOR: "C0--",
    TRACE: "C2D-",
    TRACE_FLOOR: "C2--",
}


def _trials(bits: int) -> dict[str, float]:
    calibration = lab_calibration()
    entropy = entropy_threshold(bits, 0.2 * ERROR)
    return {
        ACCUMULATION: entropy_accumulation_trials(calibration.chsh, entropy, 0.8 * ERROR),
        PEF: lab_plan(method="pef", bits=bits).expected_trials,
        QEF: lab_plan(method="qef", bits=bits).expected_trials,
        FLOOR: floor_trials(calibration, ERROR),
        TRACE: lab_plan(bits=bits, distance="trace").expected_trials,
        TRACE_FLOOR: floor_trials(calibration, ERROR, "trace"),
    }


def _draw(table: dict[int, dict[str, float]]) -> None:
    plot = Plot(figsize=(9, 4), layout="constrained")
    plot.suptitle(
        "Expected trials on the paper's first instance, at purified or trace distance $2^{-64}$"
    )
    overview, detail = plot.subplots(1, 2)
    for name, style in STYLES.items():
        trials = [table[bits][name] for bits in BITS]
        overview.plot(BITS, trials, style, markersize=4, label=name)
        if name != ACCUMULATION:
            detail.plot(BITS, [n / 1e6 for n in trials], style, markersize=4)
    overview.set(yscale="log", ylabel="Trials")
    overview.legend(loc="center left", frameon=False)
    detail.set(ylabel="Million trials", ylim=(0, None))
    for axes in (overview, detail):
        axes.set(xscale="log", xlabel="Bits requested")
        axes.set_xticks(BITS[::2], [f"{bits:,}" for bits in BITS[::2]])
        axes.set_xticks([], minor=True)
        axes.grid(alpha=0.3)
    # A fixed salt and no date, so that the file changes only when the figures do.
    with matplotlib.rc_context({"svg.hashsalt": "trials", "svg.fonttype": "none"}):
        plot.savefig(ROOT / "docs/reference/trials.svg", metadata={"Date": None, "Creator": None})


def run() -> list[Figure]:
    table = {bits: _trials(bits) for bits in BITS}
    _draw(table)
    figures = []
    for bits, target in TARGETS.items():
        trials = table[bits]
        figures += [
            Figure(
                f"{bits:,} bits, purified, optimal QEF",
                trials[QEF],
                "trials",
                "expected with the published weights; the paper's first instance, error 2^-64",
                at_most=target,
            ),
            Figure(
                f"{bits:,} bits, purified, against the best PEF",
                trials[QEF] / trials[PEF],
                "×",
                f"the PEF takes {trials[PEF]:,} trials",
                at_most=1,
            ),
            Figure(
                f"{bits:,} bits, trace, optimal QEF",
                trials[TRACE],
                "trials",
                f"as above; {trials[TRACE] / trials[QEF]:.2f} of the trials for purified distance",
                at_most=TRACE_TARGETS[bits],
            ),
        ]
    standard, paper = table[512], INSTANCES[0]["max_trials"] // 2
    return [
        *figures,
        Figure(
            "512 bits, purified, against the paper",
            standard[QEF] / paper,
            "×",
            f"{paper:,} trials, also for purified distance",
        ),
        Figure(
            "512 bits, purified, against the floor",
            standard[QEF] / standard[FLOOR],
            "×",
            f"log₂(2/ε²) over the statistical strength is {standard[FLOOR]:,.0f} trials",
        ),
        Figure(
            "512 bits, trace, against the floor",
            standard[TRACE] / standard[TRACE_FLOOR],
            "×",
            f"log₂(1/ε) over the statistical strength is {standard[TRACE_FLOOR]:,.0f} trials",
        ),
        Figure(
            "512 bits, purified, entropy accumulation against the QEF",
            standard[ACCUMULATION] / standard[QEF],
            "×",
            "the paper's formula at this instance's CHSH value, with no setting bias",
        ),
    ]
