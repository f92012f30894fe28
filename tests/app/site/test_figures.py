"""Plots stay within their frames, and rounding never flatters."""

import re
from itertools import chain

from hypothesis import example, given
from hypothesis import strategies as st

from bellbeacon_app.site import plots, wording

NOW_MS = 1_800_000_000_000
TIMES = st.lists(
    st.integers(NOW_MS - 7 * 86_400_000, NOW_MS), min_size=1, max_size=6, unique=True
).map(sorted)


def assert_framed(plot):
    points = list(chain(*plot.lines, *plot.bands, plot.dots))
    assert points and all(0 <= place <= 100 for point in points for place in point)
    assert 1 <= len(plot.x_ticks) <= 7
    assert len({label for _, label in plot.y_ticks}) == len(plot.y_ticks) <= 10


@given(TIMES, st.data())
def test_status_plots_fit_any_measurements(times, data):
    def figures(low, high):
        drawn = st.floats(low, high).map(lambda value: round(value, 7))
        return [data.draw(drawn) for _ in times]

    violation = list(zip(times, figures(0, 4), figures(0, 1), strict=True))
    assert_framed(plots.violation_plot(violation, NOW_MS))
    assert_framed(plots.rate_plot(list(zip(times, figures(0, 1e10), strict=True)), NOW_MS))
    assert_framed(plots.latency_plot(list(zip(times, figures(0, 1e5), strict=True)), [], NOW_MS))


@given(st.lists(st.floats(-50, 1.1)), st.integers(1, 10**9), st.booleans())
def test_evidence_fits_even_when_it_falls(shares, step, running):
    curve = [(step * place, share) for place, share in enumerate(shares, 1)]
    assert_framed(plots.evidence_plot(curve, running))


def test_a_week_is_thinned_but_keeps_its_worst_moment_and_its_gaps():
    times = [NOW_MS - 30_000 * back for back in range(20_000, 0, -1) if not 5000 < back < 6000]
    plot = plots.rate_plot([(time, 0 if time == times[777] else 1e5) for time in times], NOW_MS)
    assert len(plot.lines) == 2 and sum(map(len, plot.lines)) <= 241
    assert max(height for _, height in plot.lines[0]) == 100


@given(st.floats(2.0**-140, 0.1))
@example(2.0**-64 * (1 + 2**-52))
def test_an_error_bound_is_never_shown_smaller_than_it_is(error):
    shown = 2 ** -float(re.search(r"−([\d.]+)", wording.error_bound(error))[1])
    assert error <= shown < 1.02 * error
