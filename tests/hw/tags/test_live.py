"""Real pipes, sockets and files, with a clock that the test moves."""

import os
import socket
from contextlib import ExitStack, closing

import numpy as np
import pytest

from bellbeacon_hw.formats import Format
from bellbeacon_hw.sim.taggers import simulated_setup
from bellbeacon_hw.stream import Cause, Fault
from bellbeacon_hw.tags.live import TagFeed
from bellbeacon_hw.tags.station import Offset
from tests.support.lab import (
    FakeClock,
    Taggers,
    cells_of,
    faults_of,
    find_run,
    random_cells,
    with_overflow,
    without_sync,
)

RATE, LATENCY, STEP = 1000, 0.1, 0.02


class Rig:
    """`held` is what each tagger has made and not yet delivered."""

    def __init__(self, folder, stack, medium="pipe", format=Format.SWABIAN, framed=True, **taggers):
        self.clock, self.held = FakeClock(), [b"", b""]
        self.paths = [folder / "alice", folder / "bob"]
        self._stack, self._seed = stack, 0
        places, listeners = list(map(str, self.paths)), []
        for side, path in enumerate(self.paths):
            if medium == "pipe":
                os.mkfifo(path)
            elif medium == "file":
                path.touch()
            else:
                family = socket.AF_UNIX if medium == "unix" else socket.AF_INET
                address = str(path) if medium == "unix" else ("127.0.0.1", 0)
                listeners.append(stack.enter_context(socket.create_server(address, family=family)))
                if medium == "tcp":
                    places[side] = f"tcp://127.0.0.1:{listeners[side].getsockname()[1]}"
        setup = simulated_setup(format, RATE)
        changes = {} if framed else {"frame_channel": None}
        self.setup = setup.model_copy(
            update={
                name: getattr(setup, name).model_copy(update={"input": place, **changes})
                for name, place in zip(("alice", "bob"), places, strict=True)
            }
        )
        self._tagger_options = {"frame_seconds": 0.25, **taggers}
        self.start_agent()
        if listeners:
            connections = [stack.enter_context(one.accept()[0]) for one in listeners]
            self.writers = [stack.enter_context(one.makefile("wb", 0)) for one in connections]
            self.taggers = Taggers(setup, **self._tagger_options)
        else:
            self.start_taggers()

    def start_agent(self):
        self.feed = self._stack.enter_context(closing(TagFeed(self.setup, LATENCY, self.clock)))
        self.poll()

    def start_taggers(self):
        self.taggers = Taggers(
            simulated_setup(self.setup.alice.format, RATE), **self._tagger_options
        )
        self.writers = [self._stack.enter_context(path.open("ab", 0)) for path in self.paths]

    @property
    def made(self):
        return self.taggers.made

    def make(self, seconds, **damage):
        self._seed += 1
        streams = self.taggers.tag(random_cells(round(seconds * RATE), self._seed), **damage)
        self.held = [held + new for held, new in zip(self.held, streams, strict=True)]

    def deliver(self, size=None, sides=(0, 1)):
        for side in sides:
            sent = self.writers[side].write(self.held[side][:size])
            self.held[side] = self.held[side][sent:]

    def poll(self):
        return [*self.feed.poll(), *self.feed.poll()]

    def run(self, seconds, speed=1, size=None, sides=(0, 1), **damage):
        items = []
        for _ in range(round(seconds / STEP)):
            self.clock.sleep(STEP)
            self.make(STEP * speed, **damage)
            self.deliver(size, sides)
            items += self.poll()
        return items

    def stall(self, seconds):
        self.clock.sleep(seconds)
        self.make(seconds)

    def arm(self):
        self.feed.arm()
        return self.made.size

    def assert_fresh(self, items, armed_at):
        assert not faults_of(items)
        start = find_run(cells_of(items), self.made)
        assert start >= armed_at
        # One trial is open, and its sync still waits to be sorted.
        assert start + cells_of(items).size == self.made.size - 2
        return start


@pytest.fixture
def rig(tmp_path_factory):
    with ExitStack() as stack:
        yield lambda **options: Rig(tmp_path_factory.mktemp("r"), stack, **options)


@pytest.mark.parametrize("medium", ["pipe", "file", "unix", "tcp"])
def test_trials_waiting_in_the_input_at_arming_never_count(rig, medium):
    lab = rig(medium=medium)
    assert cells_of(lab.run(1)).size
    lab.stall(0.8)
    # The last record is half written.
    lab.deliver(len(lab.held[0]) - 7)
    armed_at = lab.arm()
    items = lab.poll() + lab.run(1)
    assert not faults_of(items)
    assert 0 <= find_run(cells_of(items), lab.made) - armed_at < 2 * LATENCY * RATE


@pytest.mark.parametrize("sides", [(), (0,)])
def test_trials_held_back_upstream_at_arming_never_count(rig, sides):
    lab = rig()
    lab.run(1)
    lab.run(1, sides=sides)
    armed_at = lab.arm()
    lab.assert_fresh(lab.poll() + lab.run(2, size=2000), armed_at)


def test_a_backlog_from_before_the_agent_started_never_counts(rig):
    lab = rig()
    lab.stall(3)
    armed_at = lab.arm()
    lab.assert_fresh(lab.run(3, size=3000), armed_at)


def test_a_constant_delay_within_the_latency_is_allowed_for(rig):
    lab = rig()
    lab.clock.sleep(-0.09)
    lab.stall(0.09)
    for armed in (False, True):
        armed_at = lab.arm() if armed else 0
        items = []
        for _ in range(50):
            late, lab.held = lab.held, [b"", b""]
            lab.clock.sleep(0.09)
            lab.make(0.09)
            for writer, data in zip(lab.writers, late, strict=True):
                writer.write(data)
            items += lab.poll()
    assert find_run(cells_of(items), lab.made) >= armed_at


def test_a_recording_poured_in_never_counts(rig):
    lab = rig(marked=False)
    assert lab.run(1, speed=10) == []
    assert lab.feed.explain_silence() == Fault(Cause.TOO_FAST)


def test_a_delay_that_comes_to_light_later_is_a_fault(rig):
    lab = rig()
    assert cells_of(lab.run(1)).size
    lab.arm()
    assert cells_of(lab.run(0.3)).size
    assert Fault(Cause.TOO_FAST) in faults_of(lab.run(0.1, speed=5))


@pytest.mark.parametrize(
    ("damage", "cause"), [(with_overflow(5), Cause.OVERFLOW), (without_sync(5), Cause.MISSED_SYNC)]
)
def test_a_fault_is_reported_only_once_trials_can_count_and_the_next_run_works(rig, damage, cause):
    lab = rig()
    lab.run(1)
    assert faults_of(lab.run(STEP, alice=damage)) == [Fault(cause, "Alice")]
    armed_at = lab.arm()
    lab.assert_fresh(lab.run(STEP, alice=damage) + lab.run(0.5), armed_at)


def lost_rhythm(times, channels):
    """The last trials come a third of a period late, after sound trials in the same read."""
    last = np.flatnonzero(channels == 6)[-2]
    return np.concatenate([times[:last], times[last:] + 10**12 // RATE // 3]), channels


@pytest.mark.parametrize("damage", [*map(with_overflow, range(1, 6)), lost_rhythm])
def test_spoiling_the_trials_that_would_count_first_gives_no_second_try(rig, damage):
    lab = rig()
    lab.run(1)
    lab.arm()
    assert lab.poll() + lab.run(LATENCY) == []
    assert faults_of(lab.run(STEP, alice=damage))


@pytest.mark.parametrize("framed", [True, False])
@pytest.mark.parametrize("medium", ["pipe", "file"])
def test_taggers_that_restart_are_a_fault_and_are_then_joined_afresh(rig, medium, framed):
    lab = rig(medium=medium, framed=framed, format=Format.PTU)
    lab.run(2)
    for writer, path in zip(lab.writers, lab.paths, strict=True):
        writer.close()
        if medium == "file":
            path.write_bytes(b"")
    assert faults_of(lab.poll()) == [Fault(Cause.STREAM_ENDED, "Alice")]
    lab.start_taggers()
    lab.assert_fresh(lab.run(1), 0)


@pytest.mark.parametrize("framed", [True, False])
@pytest.mark.parametrize("format", [Format.PTU, Format.NIST_TAGS_11, Format.QUTOOLS])
def test_a_new_agent_joins_growing_files_in_the_middle(rig, format, framed):
    lab = rig(medium="file", format=format, framed=framed)
    lab.run(1.1)
    lab.stall(0.1)
    lab.deliver(101)
    lab.start_agent()
    lab.assert_fresh(lab.run(1), 1200)


def test_frame_pulses_too_close_to_tell_apart_are_not_relied_on(rig):
    lab = rig(frame_seconds=1.5 * LATENCY)
    assert lab.run(2) == []
    assert lab.feed.explain_silence() == Fault(Cause.UNJOINED)


def test_faults_that_keep_any_trial_from_counting_explain_the_silence(rig):
    lab = rig()
    assert lab.run(1, bob=lost_rhythm) == []
    assert lab.feed.explain_silence() == Fault(Cause.STRAY_SYNC, "Bob")


def test_faults_that_go_on_are_reported_though_no_trial_has_counted(rig):
    assert set(rig().run(1, bob=without_sync(5))) == {Fault(Cause.MISSED_SYNC, "Bob")}


def test_a_silent_station_is_named(rig):
    lab = rig()
    lab.run(1)
    lab.run(0.5, sides=(0,))
    assert lab.feed.explain_silence() == Fault(Cause.SILENT, "Bob")


@pytest.mark.parametrize(("marked", "kind"), [(True, "simulator"), (False, "hardware")])
def test_a_simulators_mark_is_seen_before_the_first_trial(rig, marked, kind):
    assert {block.kind for block in rig(marked=marked).run(1)} == {kind}


def test_the_offset_is_the_quickest_recent_delivery():
    offset = Offset()
    for now, delay in [(0, 0.3), (10, 0.1), (20, 5.0), (400, 0.2)]:
        offset.observe(now, now - delay)
    assert offset.seconds == pytest.approx(0.1)
    offset.observe(750, 750 - 0.4)
    assert offset.seconds == pytest.approx(0.2)
