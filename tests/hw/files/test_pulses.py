from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bellbeacon_hw.files import FileError
from bellbeacon_hw.files.recording import read_recording, summarise
from bellbeacon_hw.formats import Format, PulseCoding
from bellbeacon_hw.spec import open_source
from tests.support.binary_recordings import processed
from tests.support.lab import MemoryLedger, cells_of
from tests.support.pulse_recordings import as_nist_writes

LONG = Format.NIST_TRIALS_18


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("pulses") / "run_1_60s.bin.zip"


def alices_clicks(path, outcomes, pulses, coding):
    path.write_bytes(processed(LONG, [(1, 1, outcome, 0) for outcome in outcomes]))
    blocks = read_recording(path, format=LONG, pulses=pulses, pulse_coding=coding)
    return (cells_of(blocks) >> 1).tolist()


@given(
    st.lists(st.sets(st.integers(0, 63), max_size=5), min_size=1),
    st.sets(st.integers(0, 63), min_size=1),
)
def test_sums_give_back_every_pulse_but_0(path, trials, chosen):
    outcomes, pulses = map(as_nist_writes, trials), "+".join(map(str, chosen))
    expected = [bool(trial & chosen - {0}) for trial in trials]
    assert alices_clicks(path, outcomes, pulses, PulseCoding.SUM) == expected


@given(st.lists(st.integers(0, 2**64 - 1), min_size=1))
def test_no_value_drops_a_trial_or_changes_how_another_is_read(path, outcomes):
    together = alices_clicks(path, outcomes, "3-7", PulseCoding.SUM)
    assert len(together) == len(outcomes)
    assert together[:1] == alices_clicks(path, outcomes[:1], "3-7", PulseCoding.SUM)


def test_two_clicks_in_one_pulse_are_a_click_in_that_pulse(path):
    outcomes = [as_nist_writes([3, 3]), as_nist_writes([4, 4, 9]), as_nist_writes([2, 2])]
    assert alices_clicks(path, outcomes, "3-4", PulseCoding.SUM) == [1, 1, 0]


def test_clicks_in_pulses_8_and_13_are_outside_3_to_7(path):
    outcomes = [as_nist_writes([8, 13]), as_nist_writes([5]), 0] * 40
    assert alices_clicks(path, outcomes, "3-7", PulseCoding.SUM)[:3] == [0, 1, 0]
    spec = f"replay:{path},pulses=3-7,pulse-coding=sum"
    with closing(open_source(spec, ledger=MemoryLedger(), assume_fair_settings=True)) as source:
        assert source.read(3, 0).cells.tolist() == [0, 2, 0]
    assert summarise(path, pulses="3-7", pulse_coding=PulseCoding.SUM).notes == []
    assert "pulse 0" in summarise(path, pulses="0-7", pulse_coding=PulseCoding.SUM).notes[0]


def test_the_coding_must_be_given_only_where_it_matters(path):
    assert alices_clicks(path, [2**5, 2**9, 0] * 40, "3-7", None)[:3] == [1, 0, 0]
    assert summarise(path, pulses="3-7").notes == []
    assert alices_clicks(path, [as_nist_writes([8, 13])] * 40, "3-7", PulseCoding.MASK)[0] == 1
    with pytest.raises(FileError, match="give --pulse-coding"):
        summarise(path, pulses="3-7")
    assert summarise(path, pulses="3-7", pulse_coding=PulseCoding.MASK).notes == []
