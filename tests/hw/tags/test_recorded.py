import tracemalloc
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bellbeacon_hw.files import FileError
from bellbeacon_hw.files.recording import read_recording, summarise
from bellbeacon_hw.files.replay import Replay
from bellbeacon_hw.formats import Format
from bellbeacon_hw.sim.taggers import setup_text, simulated_setup
from bellbeacon_hw.sim.writers import tag_folder
from bellbeacon_hw.source import SourceError
from bellbeacon_hw.stream import Cause, Fault
from bellbeacon_hw.tags.records import PICOSECOND, Tags
from bellbeacon_hw.tags.slicing import Run, Slicer
from tests.support.lab import (
    FRAME,
    SYNC,
    MemoryLedger,
    Taggers,
    cells_of,
    faults_of,
    random_cells,
    with_overflow,
    with_tag,
    without_sync,
)

# A trial a millisecond, so a frame pulse every 1,250 trials.
SETUP = simulated_setup(Format.SWABIAN, 1000)
PERIOD_PS = 10**9
CELLS = random_cells(4000)


@pytest.fixture
def recording(tmp_path):
    def record(alice=None, bob=None, framed=True, text=None):
        text = text or setup_text(SETUP)
        path = tmp_path / "setup.toml"
        path.write_text(text if framed else text.replace("frame_channel = 5", ""))
        # The extra trial's sync closes the last one.
        streams = Taggers(SETUP).tag(np.append(CELLS, np.uint8(0)), alice, bob)
        for name, data in zip(("alice", "bob"), streams, strict=True):
            (tmp_path / f"{name}.bin").write_bytes(data)
        return path

    return record


def without_trials(start, stop):
    def damage(times, channels):
        cut = slice(*np.flatnonzero(channels == SYNC)[[start, stop]])
        return np.delete(times, cut), np.delete(channels, cut)

    return damage


def shifted_from(trial, picoseconds):
    def damage(times, channels):
        return times + picoseconds * (np.cumsum(channels == SYNC) > trial), channels

    return damage


@pytest.mark.parametrize("rate", [100_000, 8e6])
@pytest.mark.parametrize("format", [format for format in Format if format.holds_tags])
def test_trials_survive_offset_drift_and_jitter_in_every_format(tmp_path, format, rate):
    # Over these trials the clocks drift apart by more than a whole period.
    cells = random_cells(60_000)
    with tag_folder(tmp_path, format, rate, live=False) as write:
        write(cells[:25_000])
        write(cells[25_000:])
    items = list(read_recording(tmp_path / "setup.toml"))
    assert (cells_of(items) == cells).all()
    assert {block.kind for block in items} == {"simulator"}


TRIAL_TAGS = st.lists(st.tuples(st.integers(0, 50).map(lambda ns: 1000 * ns), st.integers(1, 4)))


@given(st.lists(TRIAL_TAGS.map(sorted), min_size=1, max_size=20), st.integers(1, 30))
def test_slicing_matches_the_definition_however_tags_are_batched(trials, size):
    tags = [
        (number * PERIOD_PS + delay, channel)
        for number, trial in enumerate([*trials, []])
        for delay, channel in [(0, SYNC), *trial]
    ]
    slicer, runs = Slicer("Alice", SETUP.alice, SETUP.period_ns), []
    for start in range(0, len(tags), size):
        times, channels = zip(*tags[start : start + size], strict=True)
        runs += slicer.feed(Tags(np.array(times), np.array(channels, np.int32), PICOSECOND))
    runs += slicer.finish()
    assert all(isinstance(run, Run) for run in runs)
    codes = [code for run in runs for code in run.codes.tolist()]

    def fired(trial, channel, start, end):
        return any(start <= delay / 1000 < end for delay, on in trial if on == channel)

    assert codes == [
        fired(trial, 2, 5, 15) + 2 * fired(trial, 4, 5, 15) + 4 * fired(trial, 1, 20, 40)
        for trial in trials
    ]


def test_a_trial_with_no_setting_or_both_is_dropped_and_counted(recording):
    def no_setting(times, channels):
        index = np.flatnonzero(channels == SYNC)[10] + 1
        return np.delete(times, index), np.delete(channels, index)

    other_line = 2 if CELLS[20] & 4 else 4
    items = list(read_recording(recording(no_setting, with_tag(20, other_line, 11_000))))
    assert (cells_of(items) == np.delete(CELLS, [10, 20])).all()
    assert sum(block.dropped for block in items) == 2


@pytest.mark.parametrize("framed", [True, False])
@pytest.mark.parametrize(
    ("damage", "cause", "lost"),
    [
        (without_sync(700), Cause.MISSED_SYNC, range(699, 701)),
        (without_trials(700, 900), Cause.MISSED_SYNC, range(699, 900)),
        (with_overflow(700), Cause.OVERFLOW, [700]),
        (with_tag(700, SYNC, PERIOD_PS // 3), Cause.STRAY_SYNC, [700]),
        (with_tag(700, 1, 30_000 - PERIOD_PS), Cause.DISORDER, [700]),
        (with_tag(700, 1, 300_000 + PERIOD_PS), Cause.DISORDER, [700, 701]),
        (shifted_from(700, PERIOD_PS // 20), Cause.STRAY_SYNC, [699]),
    ],
)
def test_a_fault_is_reported_in_its_place_and_shifts_nothing(
    recording, framed, damage, cause, lost
):
    items = list(read_recording(recording(bob=damage, framed=framed)))
    assert faults_of(items) == [Fault(cause, "Bob")]
    assert (cells_of(items) == np.delete(CELLS, lost)).all()
    position = next(index for index, item in enumerate(items) if isinstance(item, Fault))
    assert cells_of(items[:position]).size == lost[0]


def test_stations_that_lose_count_are_joined_again_at_the_next_frame(recording):
    damage = shifted_from(700, 3 * PERIOD_PS // 2)
    items = list(read_recording(recording(alice=damage)))
    assert faults_of(items) == [Fault(Cause.LOST_SYNC, "Alice")]
    assert (cells_of(items) == np.delete(CELLS, range(699, 1250))).all()
    with pytest.raises(FileError, match="cannot be matched after that"):
        list(read_recording(recording(alice=damage, framed=False)))


def test_a_recording_that_starts_late_is_joined_at_the_first_common_frame(recording):
    assert (cells_of(read_recording(recording(bob=without_trials(0, 37)))) == CELLS[1250:]).all()


def test_a_slip_that_the_syncs_hide_shows_at_the_next_frame(recording):
    def slip(times, channels):
        return shifted_from(700, -PERIOD_PS)(*without_trials(700, 701)(times, channels))

    items = list(read_recording(recording(bob=slip)))
    assert faults_of(items) == [Fault(Cause.OUT_OF_STEP)]
    assert (items[-1].cells == CELLS[-items[-1].cells.size :]).all()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1000000.0", "1050000", "once a period"),
        ("1000000.0", "2000000", "once a period"),
        ("1000000.0", "500000", "once a period"),
        ("1000000.0", "700000", "once a period"),
        ("sync_channel = 6", "sync_channel = 7", "Alice's sync channel, 7"),
        (f"frame_channel = {FRAME}", "frame_channel = 7", "no frame pulse in common"),
        ("bob.bin", "carol.bin", "carol.bin: No such file"),
        ("bob.bin", "tcp://127.0.0.1:1", "only `bellbeacon lab` reads"),
    ],
)
def test_a_setup_that_does_not_fit_the_data_names_the_cause(recording, old, new, message):
    with pytest.raises(FileError, match=message):
        summarise(recording(text=setup_text(SETUP).replace(old, new, 1)))


def test_a_clock_reset_and_a_cut_file_are_refused(recording, tmp_path):
    with pytest.raises(FileError, match="clock went backwards at Bob's"):
        summarise(recording(bob=shifted_from(700, -(10**14))))
    path = recording()
    (tmp_path / "bob.bin").write_bytes((tmp_path / "bob.bin").read_bytes()[:-3])
    with pytest.raises(FileError, match=r"bob\.bin: the last record has 13 of 16 bytes"):
        summarise(path)


def test_a_replay_raises_at_a_hole_and_goes_on_after_it(recording):
    with closing(Replay(recording(alice=without_sync(700)), MemoryLedger())) as source:
        assert source.read(10**6, 0).cells.size == 699
        with pytest.raises(SourceError, match="a sync pulse was missed at Alice's station"):
            source.read(10**6, 0)
        assert (source.read(100, 0).cells == CELLS[701:801]).all()


def test_memory_does_not_grow_with_the_file(tmp_path):
    def peak(trials):
        with tag_folder(tmp_path / str(trials), Format.NIST_TAGS_9, 1e5, live=False) as write:
            for _ in range(trials // 50_000):
                write(random_cells(50_000))
        tracemalloc.start()
        assert sum(summarise(tmp_path / str(trials) / "setup.toml").counts) == trials
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    peak(50_000)
    assert peak(1_000_000) < peak(100_000) + 200_000
