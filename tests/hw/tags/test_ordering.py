import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bellbeacon_hw.formats import Format
from bellbeacon_hw.sim.taggers import simulated_setup
from bellbeacon_hw.stream import Cause, Fault
from bellbeacon_hw.tags.decoding import TagDecoder, read_tags
from bellbeacon_hw.tags.ordering import LATE, MOST_PLACES, Sorter
from bellbeacon_hw.tags.records import PICOSECOND, Tags
from bellbeacon_hw.tags.slicing import Run, Slicer
from bellbeacon_hw.tags.survey import survey
from tests.support.data import shared
from tests.support.lab import SYNC

# Trials are shorter than the window, so a tag can be written two trials from its own.
SETUP = simulated_setup(Format.SWABIAN, 10**7)
PERIOD_PS, WINDOW_PS = 100_000, 200_000


def batches(tags, size):
    for start in range(0, len(tags), size):
        times, channels = zip(*tags[start : start + size], strict=True)
        yield Tags(np.array(times), np.array(channels, np.int32), PICOSECOND)


def through_sorter(tags, size):
    sorter = Sorter(WINDOW_PS / 1000)
    parts = [*map(sorter.feed, batches(tags, size)), sorter.held]
    return [tag for part in parts for tag in zip(part.times, part.channels, strict=True)], sorter


def sliced(tags, size, station=SETUP.alice):
    slicer = Slicer("Alice", station, SETUP.period_ns)
    pieces = [piece for batch in batches(tags, size) for piece in slicer.feed(batch)]
    pieces += slicer.finish()
    codes = [code for piece in pieces if isinstance(piece, Run) for code in piece.codes.tolist()]
    return codes, [piece for piece in pieces if isinstance(piece, Fault)]


@st.composite
def streams(draw, most_ps):
    """Tags in order, and the same as a tagger might write them."""
    in_trial = st.lists(st.tuples(st.integers(1, PERIOD_PS - 1), st.integers(1, 4)), max_size=4)
    trials = draw(st.lists(in_trial.map(sorted), min_size=2, max_size=12))
    tags = [
        (number * PERIOD_PS + delay, channel)
        for number, trial in enumerate([*trials, []])
        for delay, channel in [(0, SYNC), *trial]
    ]
    arrivals = [time + draw(st.integers(0, most_ps)) for time, _ in tags]
    return tags, [tags[index] for index in np.argsort(arrivals, kind="stable")]


@given(streams(WINDOW_PS), st.integers(1, 20))
def test_within_the_window_the_order_of_arrival_changes_no_trial(stream, size):
    tags, written = stream
    assert through_sorter(written, size)[0] == sorted(written, key=lambda tag: tag[0])
    assert sliced(written, size) == (sliced(tags, 1000)[0], [])


@given(streams(3 * WINDOW_PS), st.integers(1, 20))
def test_beyond_the_window_there_is_a_fault_or_the_same_trials(stream, size):
    tags, written = stream
    # A sound first trial, since faults before the first sync spoil nothing.
    opening = [(-number * PERIOD_PS, SYNC) for number in (9, 8, 7, 6, 5, 4, 3, 2, 1)]
    codes, faults = sliced(opening + written, size)
    times = np.array([time for time, _ in written])
    assert bool(faults) == ((np.maximum.accumulate(times) - times).max() > WINDOW_PS)
    assert faults or codes == sliced(opening + tags, 1000)[0]
    assert through_sorter(written, size)[0] == through_sorter(written, 1000)[0]


@pytest.mark.parametrize(("back", "late"), [(WINDOW_PS, 0), (WINDOW_PS + 1, 1)])
def test_the_edge_of_the_window(back, late):
    tags, sorter = through_sorter([(0, 1), (10**6, 2), (10**6 - back, 3)], 1)
    assert [channel for _, channel in tags] == ([1, 2, LATE] if late else [1, 3, 2])
    assert (sorter.disorder.sorted, sorter.disorder.late) == (1 - late, late)


def test_the_window_is_the_setups():
    tags = [(0, SYNC), (PERIOD_PS, SYNC), (30_000, 1), (2 * PERIOD_PS, SYNC)]
    assert sliced(tags, 1) == ([4, 0], [])
    strict = SETUP.alice.model_copy(update={"reorder_ns": 50})
    assert sliced(tags, 1, strict)[1] == [Fault(Cause.DISORDER, "Alice")]


@pytest.mark.parametrize("size", [7, 10**6])
def test_a_flood_within_the_window_is_neither_held_nor_sorted_without_end(size):
    tags, _ = through_sorter([(5, 1)] * 10 * MOST_PLACES + [(4, 2)], size)
    assert tags[-1] == (4, LATE)
    assert through_sorter([(5, 1)] * 10 * MOST_PLACES, size)[1].held.times.size <= MOST_PLACES + 1


def test_the_real_disordered_qutag_file():
    path = shared("time-tags/qutag_disordered_first20000.bin")
    found = survey(path, Format.QUTOOLS, 5, 1)
    assert found.channels == {1: 5874, 2: 7068, 5: 7058}
    assert (found.disorder.sorted, found.disorder.late) == (17, 0)
    assert found.disorder.sorted_by_ns == pytest.approx(85.7, abs=0.05)
    assert survey(path, Format.QUTOOLS, 5, 1, reorder_ns=10.6).disorder.late == 17
    [tags], sorter = read_tags(path, TagDecoder(Format.QUTOOLS)), Sorter(200)
    assert [*sorter.feed(tags).times, *sorter.held.times] == sorted(tags.times)
