"""Lays out plots for templates/plot.html. Coordinates are percentages, so that a plot fits any
width while its text keeps its size."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby

from bellbeacon.format.pulse import from_milliseconds
from bellbeacon_app.clock import DAY_MS

Point = tuple[float, float]
Tick = tuple[float, str]

_MAX_POINTS = 240
_TIME_STEPS = [1000 * each for each in (15, 30, 60, 120, 300, 600, 900, 3600, 10_800, 21_600)]
_SHORTEST_SPAN_MS = 60_000
_MAX_GAP_MS = 180_000


@dataclass(frozen=True)
class Plot:
    summary: str
    """A description for screen readers."""
    x_ticks: list[Tick]
    y_ticks: list[Tick]
    lines: list[list[Point]] = field(default_factory=list)
    bands: list[list[Point]] = field(default_factory=list)
    dots: list[Point] = field(default_factory=list)
    marks: list[float] = field(default_factory=list)
    rule: Tick | None = None


@dataclass(frozen=True)
class _Axis:
    low: float
    high: float
    step: float
    label: Callable[[float], str]
    upwards: bool = False

    def position(self, value: float) -> float:
        share = (value - self.low) / (self.high - self.low)
        return round(100 * (1 - share if self.upwards else share), 2)

    @property
    def ticks(self) -> list[Tick]:
        first = math.ceil(self.low / self.step - 1e-6)
        last = math.floor(self.high / self.step + 1e-6)
        values = (count * self.step for count in range(first, last + 1))
        return [(self.position(value), self.label(value)) for value in values]


def _number_axis(low: float, high: float, upwards: bool = False) -> _Axis:
    """An axis from `low` to `high`, widened to round numbers."""
    span = high - low or 1
    power = 10.0 ** math.floor(math.log10(span / 4))
    step = next(power * each for each in (1, 2, 5, 10) if span <= 4.5 * power * each)
    scales = ((1e9, " G"), (1e6, " M"), (1e3, " k"))
    scale, suffix = next((each for each in scales if high >= 2 * each[0]), (1, ""))
    decimals = max(0, -math.floor(math.log10(step / scale) + 1e-9))

    def label(value: float) -> str:
        return f"{value / scale:,.{decimals}f}{suffix}" if value else "0"

    ends = math.floor(low / step + 1e-9) * step, math.ceil((low + span) / step) * step
    return _Axis(*ends, step, label, upwards)


def _time_axis(first_ms: float, now_ms: int) -> _Axis:
    low = min(first_ms, now_ms - _SHORTEST_SPAN_MS)
    steps = (*_TIME_STEPS, DAY_MS // 3, DAY_MS)
    step = next((each for each in steps if now_ms - low <= 4 * each), 2 * DAY_MS)

    def label(time: float) -> str:
        form = "%d %b" if time % DAY_MS == 0 else "%H:%M" if step >= 60_000 else "%H:%M:%S"
        return from_milliseconds(int(time)).strftime(form)

    return _Axis(low, now_ms, step, label)


def _positions(points: Iterable[Point], x: _Axis, y: _Axis) -> list[Point]:
    return [(x.position(across), y.position(up)) for across, up in points]


def _downsampled(points: Sequence[Point], x: _Axis, keep: Callable[..., Point]) -> list[Point]:
    """Keeps the `min` or `max` of each bucket of the axis, so that short bad periods still show."""
    buckets = groupby(points, lambda point: int(x.position(point[0]) * _MAX_POINTS / 100))
    return [keep(group, key=lambda point: point[1]) for _, group in buckets]


def _split_at_gaps(points: Sequence[Point], x: _Axis) -> list[list[Point]]:
    """Splits the points so that no line crosses a period without measurements."""
    max_gap = max(_MAX_GAP_MS, 3 * (x.high - x.low) / _MAX_POINTS)
    runs: list[list[Point]] = []
    for point in points:
        if not runs or point[0] - runs[-1][-1][0] > max_gap:
            runs.append([])
        runs[-1].append(point)
    return runs


def evidence_plot(curve: Sequence[Point], running: bool) -> Plot:
    """`curve` holds trials, and the evidence as a share of its threshold."""
    points = [(0.0, 0.0), *((trials, 100 * share) for trials, share in curve)]
    trials, reached = points[-1]
    # While it runs, leave room for where the curve is heading.
    x = _number_axis(0, max(4, trials * (100 / min(100, max(reached, 10)) if running else 1)))
    lowest = min(share for _, share in points)
    step = 25 * max(1, math.ceil(-lowest / 100))
    y = _Axis(min(0, lowest), 110, step, lambda share: f"{share:.0f}%", upwards=True)
    line = _positions(points, x, y)
    return Plot(
        f"After {trials:,.0f} trials the evidence is at {math.floor(reached)}% of its threshold.",
        x.ticks,
        y.ticks if curve else [],
        lines=[line],
        bands=[[*line, (line[-1][0], y.position(0))]],
        dots=line[-1:],
        rule=(y.position(100), "Threshold"),
    )


def violation_plot(samples: Sequence[tuple[int, float, float]], now_ms: int) -> Plot:
    """`samples` holds a time, the CHSH value and its standard error."""
    x = _time_axis(samples[0][0], now_ms)
    points = _downsampled([(time, value) for time, value, _ in samples], x, min)
    return _chsh_plot(
        f"The CHSH value over time; the latest is {samples[-1][1]:.6f}, against the limit of 2.",
        _split_at_gaps(points, x),
        {time: error for time, _, error in samples},
        x,
    )


def run_plot(samples: Sequence[tuple[float, float, float]], trials: int) -> Plot:
    """The CHSH value through a recording. `samples` has a trial's number in place of the time."""
    values = [value for _, value, _ in samples]
    return _chsh_plot(
        f"The CHSH value through the run lies from {min(values):.6f} to {max(values):.6f}.",
        [[(trial, value) for trial, value, _ in samples]],
        {trial: error for trial, _, error in samples},
        _trial_axis(trials),
    )


def factor_plot(curve: Sequence[Point]) -> Plot:
    """`curve` holds trials, and log₁₀ of the product of their test factors."""
    trials, reached = curve[-1]
    logs = [log for _, log in curve]
    x, y = _trial_axis(trials), _number_axis(min(logs), max(1, *logs), upwards=True)
    line = _positions(curve, x, y)
    return Plot(
        f"After {trials:,.0f} trials, log10 of the product of the test factors is {reached:,.1f}.",
        x.ticks,
        y.ticks,
        lines=[line],
        dots=line[-1:],
    )


def _trial_axis(trials: float) -> _Axis:
    return replace(_number_axis(0, max(4, trials)), high=max(4, trials))


def _chsh_plot(summary: str, runs: list[list[Point]], errors: dict[float, float], x: _Axis) -> Plot:
    points = [point for run in runs for point in run]
    low = min(2, *(value - errors[time] for time, value in points))
    high = max(2, *(value + errors[time] for time, value in points))
    y = _number_axis(low, high + (high - low) / 20, upwards=True)

    def edge(run: Iterable[Point], sign: int) -> list[Point]:
        return _positions(((time, value + sign * errors[time]) for time, value in run), x, y)

    return Plot(
        summary,
        x.ticks,
        y.ticks,
        lines=[_positions(run, x, y) for run in runs],
        bands=[edge(run, 1) + edge(reversed(run), -1) for run in runs],
        dots=_positions((run[-1] for run in runs), x, y),
        rule=(y.position(2), "Classical limit"),
    )


def rate_plot(samples: Sequence[Point], now_ms: int) -> Plot:
    x = _time_axis(samples[0][0], now_ms)
    y = _number_axis(0, 1.05 * max(rate for _, rate in samples), upwards=True)
    runs = _split_at_gaps(_downsampled(samples, x, min), x)
    return Plot(
        f"Trials a second over time; the latest is {samples[-1][1]:,.0f}.",
        x.ticks,
        y.ticks,
        lines=[_positions(run, x, y) for run in runs],
        dots=_positions((run[-1] for run in runs), x, y),
    )


def latency_plot(results: Sequence[Point], aborts_ms: Sequence[int], now_ms: int) -> Plot:
    """`results` holds each round's start and the seconds that it took."""
    x = _time_axis(min([*(time for time, _ in results), *aborts_ms]), now_ms)
    slowest = max((seconds for _, seconds in results), default=0)
    y = _number_axis(0, 1.05 * slowest, upwards=True)
    return Plot(
        f"Seconds from plan to result, at most {slowest:,.1f}. Aborted rounds: {len(aborts_ms):,}.",
        x.ticks,
        y.ticks,
        dots=_positions(_downsampled(results, x, max), x, y),
        marks=sorted({round(2 * x.position(time)) / 2 for time in aborts_ms}),
    )
