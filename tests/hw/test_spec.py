import shutil
from contextlib import closing

import pytest

from bellbeacon_engine.statistics import count_cells, describe
from bellbeacon_hw.spec import open_source
from tests.support.data import DATA
from tests.support.lab import KeyFiles, MemoryLedger


def opened(spec, **options):
    return closing(open_source(spec, ledger=MemoryLedger(), **options))


@pytest.mark.parametrize(
    ("spec", "live"),
    [
        ("sim", False),
        ("sim:rate=1e5", True),
        ("sim:local,rate=100000", True),
        ("sim:optical", False),
        ("sim:optical,visibility=0.9,drift=2,period=1e7, rate=100000", True),
    ],
)
def test_simulators(spec, live):
    with opened(spec) as source:
        block = source.read(100, 30)
        assert (source.live, block.kind, block.cells.size) == (live, "simulator", 100)


def test_the_local_cheat_uses_the_bias_that_the_beacon_allows():
    with opened("sim:local", setting_bias=0.1) as source:
        counts = count_cells(source.read(10**6, 0).cells).tolist()
    assert describe(counts).chsh == pytest.approx(4 - 8 * 0.4**2, abs=0.02)


def test_paths_may_hold_spaces_commas_colons_and_equals_signs(tmp_path):
    folder = tmp_path / "run 3, 12:30,angle=4"
    folder.mkdir()
    shutil.copy(DATA / "nist2018-instance1.csv", folder / "counts.csv")
    (folder / "trials.csv").write_text("x,y,a,b\n0,0,0,0\n1,1,1,1\n")
    with opened(f"sim:counts={folder}/counts.csv,rate=1e6") as source:
        assert (source.read(1000, 30).cells & 3 == 0).mean() > 0.9
    with opened(f"replay:{folder}/trials.csv,format=CSV") as source:
        assert source.read(10, 0).cells.tolist() == [0, 15]
    with opened(KeyFiles(folder).spec("tcp://127.0.0.1:5590")) as source:
        assert source.live


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("", "unknown source"),
        ("simulator", "unknown source"),
        ("sim:quantum", "unknown simulator"),
        ("sim:seed=1", "unknown option 'seed'"),
        ("sim:local,fast", "name=value"),
        ("sim:rate=0", "rate must be a number"),
        ("sim:rate=nan", "rate must be a number"),
        ("sim:rate=5,rate=6", "twice"),
        ("sim:optical,visibility=2", "from 0 to 1"),
        ("sim:optical,period=1e7", "needs drift"),
        ("sim:counts=", "name the count table"),
        ("sim:counts=missing.csv", "missing.csv: No such file"),
        ("replay:", "name the recording"),
        ("replay:missing.toml", "missing.toml: No such file"),
        ("replay:missing.csv,format=csv", "No such file"),
        ("replay:x,format=xls", "unknown format"),
        (f"replay:{DATA}/nist2018-instance1.csv", "no trials to replay"),
        (f"replay:{DATA}", "folder"),
        ("tcp://127.0.0.1:5590", "secret key"),
        ("tcp://127.0.0.1:5590,key=missing,peer=missing", "No such file"),
    ],
)
def test_a_bad_spec_says_what_is_wrong(spec, message):
    with pytest.raises(ValueError, match=message):
        opened(spec)


@pytest.mark.parametrize("address", ["tcp://lab", "tcp://lab:99999", "tcp://*:1", "tcp://a b:1"])
def test_a_bad_address_is_refused(tmp_path, address):
    with pytest.raises(ValueError, match="address"):
        opened(KeyFiles(tmp_path).spec(address))
