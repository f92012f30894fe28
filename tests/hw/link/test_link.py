import queue
import time
from contextlib import ExitStack, closing, contextmanager

import numpy as np
import pytest

from bellbeacon_hw.link.agent import Agent
from bellbeacon_hw.source import Block, SourceError
from bellbeacon_hw.spec import open_source
from bellbeacon_hw.stream import Cause, Fault
from tests.support.lab import KeyFiles, MemoryLedger, Relay, cells_of, in_thread, random_cells

PATIENCE = 60


class ScriptedFeed:
    """Yields what the test puts in, or with `steady` a block a poll, numbered by the arming."""

    def __init__(self, steady):
        self.items, self.armings, self._steady = queue.SimpleQueue(), 0, steady

    def arm(self):
        self.armings += 1

    def poll(self):
        while not self.items.empty():
            yield self.items.get()
        if self._steady:
            yield Block(np.full(10, self.armings % 16, np.uint8), "hardware")

    def explain_silence(self):
        return Fault(Cause.SILENT, "Bob")

    def close(self):
        pass


class Lab:
    def __init__(self, folder, stack):
        self.keys, self.stack = KeyFiles(folder), stack
        self.address = "tcp://127.0.0.1:0"

    @contextmanager
    def agent(self, steady=True, key="lab", silence=PATIENCE, **options):
        feed = ScriptedFeed(steady)
        agent = Agent(feed, self.address, self.keys.load(key, "beacon"), silence=silence, **options)
        self.address = agent.address
        with closing(agent), in_thread(agent.serve):
            yield feed

    def start(self, **options):
        return self.stack.enter_context(self.agent(**options))

    def beacon(self, address=None, silence=PATIENCE, **keys):
        spec = self.keys.spec(address or self.address, **keys)
        source = open_source(spec, ledger=MemoryLedger(), silence=silence)
        return self.stack.enter_context(closing(source))


@pytest.fixture
def lab(tmp_path):
    with ExitStack() as stack:
        yield Lab(tmp_path, stack)


def read(source, count, limit=10**6):
    blocks = []
    while cells_of(blocks).size < count:
        blocks.append(source.read(limit, PATIENCE))
        assert blocks[-1].cells.size <= limit
    return blocks


def assert_fails(source, message):
    with pytest.raises(SourceError, match=message):
        for _ in range(1000):
            source.read(10**6, PATIENCE)


def assert_works(source, feed):
    # A short silence limit, on a busy machine, may fail an attempt or two.
    for _ in range(20):
        try:
            source.arm(b"next plan")
            assert set(cells_of(read(source, 50))) == {feed.armings % 16}
            return
        except SourceError as error:
            assert "silent" in str(error)
    pytest.fail("the link never came back")


def test_trials_arrive_whole_and_in_order(lab):
    feed, source = lab.start(steady=False), lab.beacon()
    source.arm(b"plan")
    assert source.read(10, 0.01) is None
    cells = random_cells(2_500_000)
    feed.items.put(Block(cells[:5], "hardware", 1))
    feed.items.put(Block(cells[5:], "hardware", 6))
    blocks = read(source, cells.size, limit=300_000)
    assert (cells_of(blocks) == cells).all()
    assert sum(block.dropped for block in blocks) == 7


def test_trials_queued_at_the_agent_in_the_socket_or_at_the_beacon_never_count(lab):
    feed, source = lab.start(), lab.beacon()
    assert source.read(1, PATIENCE).cells.tolist() == [1]
    for arming in (2, 3):
        # Not reading lets blocks pile up on the way.
        time.sleep(0.2)
        source.arm(b"the same plan")
        assert feed.armings == arming
        assert set(cells_of(read(source, 100, limit=3))) == {arming}


@pytest.mark.parametrize(
    ("mishap", "message"),
    [
        ("drop", "was dropped"),
        ("repeat", "was repeated"),
        ("reorder", "out of order"),
        ("mute", "silent for 1 s"),
    ],
)
def test_a_mishap_on_the_way_is_named_and_the_next_run_works(lab, mishap, message):
    feed = lab.start()
    relay = lab.stack.enter_context(Relay.running(lab.keys, lab.address))
    source = lab.beacon(relay.address, silence=1 if mishap == "mute" else PATIENCE)
    relay.plan(mishap)
    with pytest.raises(SourceError, match=message):
        source.arm(b"plan")
        read(source, 10**6)
    relay.plan(None)
    assert_works(source, feed)


def test_a_dropped_last_block_is_noticed(lab):
    feed = lab.start(steady=False)
    relay = lab.stack.enter_context(Relay.running(lab.keys, lab.address))
    source = lab.beacon(relay.address)
    relay.plan("drop")
    source.arm(b"plan")
    feed.items.put(Block(random_cells(10), "hardware"))
    assert_fails(source, "was dropped")


def test_a_fault_comes_after_the_trials_before_it(lab):
    feed, source = lab.start(steady=False), lab.beacon()
    source.arm(b"plan")
    feed.items.put(Block(random_cells(10), "hardware"))
    feed.items.put(Fault(Cause.OVERFLOW, "Alice"))
    assert source.read(100, PATIENCE).cells.size == 10
    assert_fails(source, "^the time tagger reported an overflow or an error at Alice's station$")


def test_a_silent_instrument_is_named(lab):
    lab.start(steady=False, silence=0.1)
    assert_fails(lab.beacon(), "gone silent at Bob's station")


def test_a_restart_of_the_agent_is_named_and_the_next_run_works(lab):
    with lab.agent():
        source = lab.beacon()
        source.arm(b"plan")
    feed = lab.start()
    assert_fails(source, "the lab agent restarted")
    assert_works(source, feed)


def test_a_pause_between_reads_is_not_silence(lab):
    feed, source = lab.start(steady=False), lab.beacon(silence=1)
    source.arm(b"plan")
    time.sleep(1.1)
    assert source.read(10, 0) is None
    feed.items.put(Block(random_cells(10), "hardware"))
    assert source.read(10, PATIENCE).cells.size == 10


def test_only_the_beacon_that_armed_last_gets_trials(lab):
    feed, first, second = lab.start(), lab.beacon(), lab.beacon()
    first.arm(b"one")
    assert_works(second, feed)
    assert_fails(first, "armed by another beacon")


@pytest.mark.parametrize(
    ("agent_key", "beacon_key", "message"),
    [("lab", "stranger", "refused this beacon's key"), ("stranger", "beacon", "key exchange")],
)
def test_the_wrong_key_is_refused_in_both_directions(lab, agent_key, beacon_key, message):
    feed = lab.start(key=agent_key)
    with pytest.raises(SourceError, match=message) as refusal:
        lab.beacon(silence=1.5, own=beacon_key).arm(b"plan")
    assert feed.armings == 0
    assert "127.0.0.1" not in str(refusal.value)


@pytest.mark.parametrize(
    ("options", "fed", "reported"),
    [
        ({}, "hardware", "simulator"),
        ({"hardware": True}, "simulator", "simulator"),
        ({"hardware": True}, "hardware", "hardware"),
    ],
)
def test_hardware_takes_the_operators_word_and_unmarked_data(lab, options, fed, reported):
    feed, source = lab.start(steady=False, **options), lab.beacon()
    source.arm(b"plan")
    feed.items.put(Block(random_cells(10), fed))
    assert source.read(10, PATIENCE).kind == reported


def test_simulated_data_in_a_hardware_run_ends_it_for_good(lab):
    feed, source = lab.start(hardware=True), lab.beacon()
    assert source.read(10, PATIENCE).kind == "hardware"
    feed.items.put(Block(random_cells(10), "simulator"))
    assert_fails(source, "changed between hardware and simulated")
    assert source.read(10, PATIENCE).kind == "simulator"


def test_a_port_in_use_is_explained(lab):
    lab.start()
    with pytest.raises(ValueError, match=r"cannot listen on .*in use"):
        lab.start()
