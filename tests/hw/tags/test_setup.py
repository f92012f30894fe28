import pytest

from bellbeacon_hw.files import FileError
from bellbeacon_hw.formats import Format
from bellbeacon_hw.sim.taggers import setup_text, simulated_setup
from bellbeacon_hw.tags.setup import load_setup

TEXT = setup_text(simulated_setup(Format.SWABIAN, 100_000))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_setup_gives_the_margins_and_finds_its_inputs(tmp_path, encoding):
    (tmp_path / "setup.toml").write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    setup = load_setup(tmp_path / "setup.toml")
    assert setup.margins_ns == pytest.approx({"Alice": 315.5, "Bob": 222.3}, abs=0.05)
    assert setup.bob.input == str(tmp_path / "bob.bin")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("194.8", "128", "not spacelike separated: Bob's margin is -0.5 ns"),
        ("[20.0, 40.0]", "[20, 356]", "Alice's margin is -0.5 ns"),
        ("sync_delay_ns = 500.0", "sync_delay_ns = 200", "Bob's margin is -77.7 ns"),
        ("392.5", "615", "Bob's margin is -0.2 ns"),
        ("194.8", "nan", "distance_m: .*finite"),
        ("distance_m", "distance", "distance_m: Field required"),
        ("10000.0", "40", "within 99% of the period"),
        ("[20.0, 40.0]", "[40, 20]", "alice: a window must start before it ends"),
        ("click_channel = 1", "click_channel = 6", "two jobs"),
        ("click_channel = 1", "click_channel = 61", "kept for marking"),
        ("frame_channel = 5", "", "both stations or for neither"),
        ("swabian", "csv", "not a time-tag format"),
        ("alice.bin", "größe.bin", "not UTF-8; save it as UTF-8"),
        ("[alice]", "[alice", "not valid TOML"),
        ("[alice]", "# padding\n" * 7000, "larger than the limit"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_setup_names_the_cause(tmp_path, old, new, message):
    (tmp_path / "setup.toml").write_bytes(TEXT.replace(old, new, 1).encode("cp1252"))
    with pytest.raises(FileError, match=f"setup.toml: .*{message}"):
        load_setup(tmp_path / "setup.toml")
