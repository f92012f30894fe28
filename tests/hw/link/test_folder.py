import os
import struct
import zlib
from pathlib import Path

import pytest

from bellbeacon_hw.formats import Format
from bellbeacon_hw.link.folder import FolderFeed, sequence_number
from bellbeacon_hw.sim.writers import trial_folder
from bellbeacon_hw.stream import Cause, Fault
from tests.support.lab import FakeClock, cells_of, faults_of, random_cells


def trials(number):
    return random_cells(200, number)


def content(number):
    rows = ((1 + (c >> 3), 1 + (c >> 2 & 1), c >> 1 & 1, c & 1) for c in trials(number))
    return zlib.compress(b"".join(struct.pack("4B", *row) for row in rows))


class Folder:
    def __init__(self, path, name):
        self.path, self.clock, self._name = path, FakeClock(), name
        self.feed = FolderFeed(path, 0.5, clock=self.clock)

    def add(self, number, data=None, age=-60):
        path = self.path / self._name.format(number, *divmod(23 * 60 - 3 + number, 60))
        path.write_bytes(content(number) if data is None else data)
        # File times are coarser than the clock, and here no real time passes after arming.
        os.utime(path, (path.stat().st_mtime - age,) * 2)

    def wait(self):
        items = []
        for _ in range(6):
            self.clock.sleep(0.2)
            items += self.feed.poll()
        return items

    def reach(self, number):
        """Arm so that `number` is the first file that counts."""
        self.feed.arm()
        self.wait()
        self.add(number - 1)
        assert self.wait() == []


@pytest.fixture(
    params=[
        "2025_run2_{0}.bin.zip",
        "2022_10_05_{1}_{2:02}_run_two_{0}_60s.bin.zip",
        "2022_10_05_{1}_{2:02}_check_60s.bin.zip",
    ],
    ids=["numbered", "as NIST numbers", "by the minute"],
)
def folder(tmp_path, request):
    return Folder(tmp_path, request.param)


@pytest.mark.parametrize(
    ("name", "number"),
    [
        ("2022_10_05_23_39_run_two_2_60s.bin.zip", 2),
        ("2023_05_28_16_10_production_run_2_0_0.5s.bin.zip", 0),
        ("2022_03_11_19_38_1min_chunk_12.bin.zip", 12),
        ("trials-000017.bin.zip", 17),
        ("run_7s.bin.zip", 7),
        ("run.bin.zip", None),
        (".run_7.bin.zip", None),
        ("run_7.bin.zip.part", None),
    ],
)
def test_a_files_number(name, number):
    assert sequence_number(name) == number


def test_a_file_that_its_writer_has_locked_is_waited_for(folder, monkeypatch):
    def locked(*_):
        raise PermissionError

    folder.reach(2)
    folder.add(2)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", locked)
        assert folder.wait() == []
    assert (cells_of(folder.wait()) == trials(2)).all()


def test_files_that_may_hold_earlier_trials_never_count(folder):
    folder.add(6)
    folder.add(7, content(7)[:50])
    folder.feed.arm()
    folder.add(7)
    folder.add(8)
    assert folder.wait() == []
    folder.add(9)
    assert folder.wait() == []
    folder.add(10)
    folder.add(11)
    (folder.path / "notes.txt").touch()
    items = folder.wait()
    assert cells_of(items).tolist() == [*trials(10), *trials(11)]
    assert {block.kind for block in items} == {"hardware"}


def test_a_half_written_file_is_waited_for(folder):
    folder.reach(2)
    for size in (0, 1, 50, -1):
        folder.add(2, content(2)[:size])
        assert folder.wait() == []
    folder.add(2)
    assert (cells_of(folder.wait()) == trials(2)).all()


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ([(4,)], Cause.MISSING_FILE),
        ([(3, content(2))], Cause.REPEATED_FILE),
        ([(3, content(3)[:50]), (4,)], Cause.DAMAGED_FILE),
        ([(3, b"not trials")], Cause.UNREADABLE),
        ([(3, None, 3600)], Cause.OLD_FILE),
    ],
)
def test_a_bad_file_is_a_fault_and_the_next_run_works(folder, files, cause):
    folder.reach(2)
    folder.add(2)
    assert not faults_of(folder.wait())
    for file in files:
        folder.add(*file)
    assert folder.wait() == [Fault(cause)]
    folder.reach(6)
    folder.add(6)
    assert (cells_of(folder.wait()) == trials(6)).all()


def test_simulated_files_are_recognised(folder):
    folder.wait()
    with trial_folder(folder.path, Format.NIST_TRIALS_4, 200) as write:
        write(trials(1))
        folder.wait()
        write(trials(2))
    os.utime(folder.path / "trials-000002.bin.zip", (2**32, 2**32))
    assert [(b.kind, b.cells.tolist()) for b in folder.wait()] == [("simulator", list(trials(2)))]
