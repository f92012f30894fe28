import contextlib
import struct
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bellbeacon_hw.files import FileError, read_counts
from bellbeacon_hw.files.pulses import pulse_mask
from bellbeacon_hw.files.recording import read_recording, summarise
from bellbeacon_hw.formats import Format, PulseCoding
from bellbeacon_hw.sim.writers import trial_file
from tests.support.binary_recordings import CELLS, LAYOUTS, ROWS, processed
from tests.support.lab import cells_of


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("binary") / "data.npy"


@given(st.data(), st.sampled_from(list(LAYOUTS)))
def test_processed_trials_match_a_record_by_record_reading(path, data, format):
    pulses = 8 if format is Format.NIST_TRIALS_4 else 64
    line, outcome = st.integers(0, 3), st.integers(0, 2**pulses - 1)
    records = data.draw(st.lists(st.tuples(line, line, outcome, outcome), min_size=1))
    chosen = data.draw(st.sets(st.integers(0, pulses - 1), min_size=1, max_size=3))
    path.write_bytes(processed(format, records))
    pulses = "+".join(map(str, chosen))
    blocks = list(read_recording(path, format=format, pulses=pulses, pulse_coding=PulseCoding.MASK))

    def clicked(bits):
        return any(bits >> pulse & 1 for pulse in chosen)

    expected = [
        8 * (x - 1) + 4 * (y - 1) + 2 * clicked(a) + clicked(b)
        for x, y, a, b in records
        if {x, y} <= {1, 2}
    ]
    assert cells_of(blocks).tolist() == expected
    assert sum(block.dropped for block in blocks) == len(records) - len(expected)


@pytest.mark.parametrize("format", LAYOUTS)
def test_the_record_size_is_recognised(path, format):
    path.write_bytes(processed(format, ROWS + np.array([1, 1, 0, 0])))
    assert (cells_of(read_recording(path, pulses="0")) == CELLS).all()
    assert not summarise(path, pulses="0").simulated


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (zlib.compress(b"\1" * 36), {}, "whether a record has 4 or 18 bytes"),
        (zlib.compress(bytes(10**7)), {}, "whether a record has 4 or 18 bytes"),
        (processed(Format.NIST_TRIALS_18, [(1, 2, 0, 8)] * 9), {}, "give the pulses"),
        (processed(Format.NIST_TRIALS_4, [(1, 2, 0, 0)] * 9), {"pulses": "9"}, "0 to 7 only"),
        (zlib.compress(b"\1\2\0\0" * 9 + b"\1"), {}, "1 of 4 bytes"),
        (zlib.compress(b"\1\2\0\0" * 9) * 2, {}, "other data follows"),
        (zlib.compress(b"\1\7\0\0"), {"format": Format.NIST_TRIALS_4}, "above 3"),
        (zlib.compress(b"\0\3\0\0"), {"format": Format.NIST_TRIALS_4}, "1 were dropped"),
    ],
    ids=range(8),
)
def test_bad_processed_trials_name_the_cause(path, content, options, message):
    path.write_bytes(content)
    with pytest.raises(FileError, match=message):
        read_counts(path, **options)


def test_pulse_masks():
    assert [pulse_mask(text) for text in ("0", "3-5", "0+2-3", "63")] == [1, 56, 13, 2**63]
    for text in ("", "64", "5-3", "-1", "all"):
        with pytest.raises(ValueError, match="pulses are written"):
            pulse_mask(text)


@pytest.mark.parametrize(
    "array",
    [
        CELLS,
        CELLS.astype(">i8"),
        ROWS,
        np.asfortranarray(ROWS.astype(float)),
        ROWS.astype(bool),
        ROWS * [1, 1, -2, -2] + 1,
        np.rec.fromarrays(ROWS.T[::-1], names="B,A,Y,X"),
    ],
)
def test_arrays_of_trials(path, array):
    np.save(path, array)
    assert (cells_of(read_recording(path)) == CELLS).all()


@pytest.mark.parametrize("shape", [(16,), (4, 4), (2, 2, 2, 2)])
def test_arrays_of_counts(path, shape):
    np.save(path, np.arange(100.0, 116).reshape(shape))
    assert read_counts(path) == list(range(100, 116))


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.arange(16), "could hold counts or trials"),
        (np.full(16, 0.25), "counts are whole"),
        (np.array([1, 16]), "holds 16"),
        (np.array([1, np.nan]), "holds nan"),
        (np.zeros((5, 3)), r"shape \(5, 3\)"),
        (np.array(5), r"shape \(\)"),
        (np.array(["a"]), "<U1"),
        (np.array([{}]), "not numbers"),
        (np.zeros(0), "no trials"),
    ],
)
def test_bad_arrays_name_the_cause(path, array, message):
    np.save(path, array)
    with pytest.raises(FileError, match=message):
        read_counts(path)


def written(path, format):
    path.unlink(missing_ok=True)
    with trial_file(path, format) as write:
        write(CELLS[:100])
        write(CELLS[100:])
    return path.read_bytes()


def options_for(format):
    return {"pulses": "5"} if format is Format.NIST_TRIALS_18 else {}


@pytest.mark.parametrize("format", [Format.CSV, Format.NPY, *LAYOUTS])
def test_what_is_written_reads_back_and_is_marked_where_the_format_allows(path, format):
    data = written(path, format)
    assert (cells_of(read_recording(path, **options_for(format))) == CELLS).all()
    assert summarise(path, **options_for(format)).simulated == (format is not Format.NPY)
    if format in LAYOUTS:
        assert len(zlib.decompress(data)) == CELLS.size * struct.calcsize(LAYOUTS[format])


@pytest.mark.parametrize("format", [Format.NPY, *LAYOUTS])
@given(st.data())
def test_a_file_cut_anywhere_is_refused(path, format, data):
    whole = written(path, format)
    path.write_bytes(whole[: data.draw(st.integers(0, len(whole) - 1))])
    with pytest.raises(FileError, match=r"cut short|empty"):
        read_counts(path, format=format, **options_for(format))


@pytest.mark.parametrize("format", [Format.CSV, Format.NPY, *LAYOUTS])
@given(st.integers(0, 200), st.binary(min_size=1, max_size=4))
def test_damage_gives_a_file_error_or_valid_counts(path, format, position, junk):
    whole = written(path, format)
    path.write_bytes(whole[:position] + junk + whole[position + len(junk) :])
    with contextlib.suppress(FileError):
        counts = read_counts(path, **options_for(format))
        assert len(counts) == 16
        assert format not in LAYOUTS or counts == np.bincount(CELLS).tolist()
