import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bellbeacon_engine.errors import EngineError
from bellbeacon_engine.record import RecordWriter, outcomes_of, read_record, record_size


def written(*blocks):
    writer = RecordWriter()
    for block in blocks:
        writer.append(np.asarray(block, np.uint8))
    return writer.finish()


def packed_bit_by_bit(cells):
    bits = np.unpackbits(np.asarray(cells, np.uint8)[:, np.newaxis], axis=1)
    return np.packbits(bits[:, 4:6]).tobytes(), np.packbits(bits[:, 6:]).tobytes()


def test_settings_come_first_and_each_part_is_zero_filled():
    record = written([0b1000, 0b0001, 0b0110, 0b1111, 0b0111])
    assert list(record) == [0b10_00_01_11, 0b01_000000, 0b00_01_10_11, 0b11_000000]


@given(st.lists(st.lists(st.integers(0, 15), max_size=11), max_size=8))
def test_the_record_does_not_depend_on_how_trials_arrive(blocks):
    cells = [cell for block in blocks for cell in block]
    settings, outcomes = packed_bit_by_bit(cells)
    record = written(*blocks)
    assert record == settings + outcomes
    assert len(record) == record_size(len(cells))
    assert outcomes_of(record, len(cells)) == outcomes
    assert [cell for block in read_record(record, len(cells)) for cell in block] == cells


@pytest.mark.parametrize("trials", [2**20 - 1, 2**20, 2**20 + 1])
def test_a_long_record_is_read_back_in_bounded_blocks(trials):
    cells = np.random.default_rng(trials).integers(0, 16, 2 * trials, np.uint8)[::2]
    record = written(cells[:3], cells[3:])
    assert record == b"".join(packed_bit_by_bit(cells))
    blocks = list(read_record(record, trials))
    assert max(map(len, blocks)) < trials // 2
    assert np.array_equal(np.concatenate(blocks), cells)


def test_the_caller_may_reuse_its_buffer():
    writer, buffer = RecordWriter(), np.full(3, 15, np.uint8)
    writer.append(buffer)
    buffer[:] = 0
    assert writer.finish() == b"\xfc\xfc"


def test_writing_never_holds_the_record_twice():
    block = np.full(2**20, 9, np.uint8)
    tracemalloc.start()
    try:
        size = len(written(*[block] * 32))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1.8 * size


def test_a_finished_record_stays_as_it_is():
    writer = RecordWriter()
    writer.append(np.array([15], np.uint8))
    assert writer.finish() == b"\xc0\xc0"
    with pytest.raises(EngineError, match="finished"):
        writer.append(np.array([1], np.uint8))
    assert writer.finish() == b"\xc0\xc0"


@pytest.mark.parametrize(
    "cells", [np.array([1, 16], np.uint8), np.array([1], np.int64), np.zeros((2, 2), np.uint8)]
)
def test_anything_but_cells_is_refused(cells):
    with pytest.raises(EngineError, match="cells from 0 to 15"):
        RecordWriter().append(cells)


@pytest.mark.parametrize("read", [read_record, outcomes_of])
@pytest.mark.parametrize(
    ("record", "trials", "cause"),
    [
        (bytes(2), 5, "has 4 bytes, not 2"),
        (bytes(3), 4, "has 2 bytes, not 3"),
        (b"", -1, "cannot hold"),
        (b"\x20\x00", 1, "fill bits"),
        (b"\x00\x08", 2, "fill bits"),
        (b"\x00\x01", 3, "fill bits"),
    ],
)
def test_a_malformed_record_is_refused_at_once(read, record, trials, cause):
    with pytest.raises(EngineError, match=cause):
        read(record, trials)
