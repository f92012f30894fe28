"""What users of Qiskit and of teaching kits already have."""

import base64
import contextlib
import io
import json
import random
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bellbeacon_engine.statistics import describe
from bellbeacon_hw.files import FileError, qiskit_arrays, read_counts
from tests.support.commands import report, run
from tests.support.data import shared

COUNTS = [43, 7, 8, 42, 41, 6, 9, 44, 40, 5, 10, 45, 4, 39, 46, 11]
# Qiskit's outcome is a + 2b.
CIRCUITS = [
    {0: COUNTS[z], 2: COUNTS[z + 1], 1: COUNTS[z + 2], 3: COUNTS[z + 3]} for z in (0, 4, 8, 12)
]
SHOTS = [[key for key, count in circuit.items() for _ in range(count)] for circuit in CIRCUITS]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("student") / "file"

    def save(content):
        path.write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
        return path

    return save


def keyed(spell):
    return [{spell(key): count for key, count in circuit.items()} for circuit in CIRCUITS]


def packed(data):
    return base64.b64encode(zlib.compress(data)).decode()


def bit_array(shots, bits=2):
    np.save(file := io.BytesIO(), np.array(shots, np.uint8)[..., None])
    array = {"__type__": "ndarray", "__value__": packed(file.getvalue())}
    return {"__type__": "BitArray", "__value__": {"array": array, "num_bits": bits}}


def tensor(shots):
    bits = np.array(shots)[..., None] >> np.arange(2) & 1
    data = packed(np.packbits(bits, bitorder="little").tobytes())
    return {"data": data, "shape": bits.shape, "dtype": "bool"}


LAYOUTS = {
    "get_int_counts": {"counts": keyed(str), "errors": {"0": 0.01, "1": 0.02}},
    "unpadded": keyed("{:b}".format),
    "measure_all": keyed("{:02b} 00".format),
    "measure_all as integers": keyed(lambda key: str(4 * key)),
    "two registers": keyed(lambda key: f"{key >> 1} {key & 1}"),
    "a layout beside the counts": {"layout": {"0": 12, "1": 13}, "counts": keyed("{:02b}".format)},
    "get_memory": {
        "settings": ["00", "01", "10", "11"],
        "memory": [[f"{shot:02b}" for shot in shots] for shots in SHOTS],
    },
    "counts and memory": [
        {"counts": counts, "memory": list(map(hex, shots))}
        for counts, shots in zip(keyed(hex), SHOTS, strict=True)
    ],
    "four circuits": [{"fields": {"c": bit_array(shots)}} for shots in SHOTS],
    "four bindings": {"fields": {"c": bit_array(SHOTS)}},
    "a register each": {
        "a": bit_array(np.array(SHOTS) & 1, 1),
        "b": bit_array(np.array(SHOTS) >> 1, 1),
    },
    "executor": {"data": [{"results": {"meas": tensor(shots)}} for shots in SHOTS]},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_qiskit_results(saved, layout):
    assert read_counts(saved(LAYOUTS[layout])) == COUNTS


def test_four_circuits_are_picked_from_more(saved):
    path = saved([*keyed(hex)[::-1], {"00": 1}, *keyed(hex)])
    assert read_counts(path, circuits="6-9") == read_counts(path, circuits="4, 3,2,1") == COUNTS
    for circuits, message in [(None, "9 circuits"), ("7-10", "there are 9"), ("1,1,2,3", "four")]:
        with pytest.raises(ValueError, match=message):
            read_counts(path, circuits=circuits)
    assert "bellbeacon record" in run("replay", path, "--out", path.parent / "out").stderr


@pytest.mark.parametrize("spell", [str, hex])
@pytest.mark.parametrize("bad", [None, "n/a", float("nan"), []])
def test_a_circuit_with_a_bad_count_keeps_its_number(saved, spell, bad):
    path = saved([{spell(0): bad, spell(3): 5}, *keyed(spell)])
    assert read_counts(path, circuits="2-5") == COUNTS
    with pytest.raises(FileError, match="is not a count"):
        read_counts(path, circuits="1-4")


def test_a_third_qubit_is_not_ignored(saved):
    with pytest.raises(FileError, match="not two bits"):
        read_counts(saved([*keyed("0{:02b}".format)[:3], {"100": 1}]))


def test_shots_that_unpack_beyond_the_limit_are_refused(saved, monkeypatch):
    monkeypatch.setattr(qiskit_arrays, "LARGEST_UNPACKED", 600)
    with pytest.raises(FileError, match="unpack to more than"):
        read_counts(saved(LAYOUTS["four circuits"]))


@given(
    st.sampled_from(["four bindings", "executor"]),
    st.integers(0, 300),
    st.text('A1-[]",', max_size=2),
)
def test_a_damaged_download_gives_a_file_error_or_counts(saved, layout, place, junk):
    whole = json.dumps(LAYOUTS[layout])
    with contextlib.suppress(FileError):
        assert len(read_counts(saved((whole[:place] + junk + whole[place + 1 :]).encode()))) == 16


def by_angle(alice=(0, 45), bob=(22.5, 67.5)):
    return [
        (alice[cell >> 3] + 90 * (cell >> 1 & 1), bob[cell >> 2 & 1] + 90 * (cell & 1), count)
        for cell, count in enumerate(COUNTS)
    ]


@pytest.mark.parametrize(
    ("header", "row", "encoding"),
    [
        ("alpha,beta,coincidences", "{},{},{}", "utf-8"),
        ("α (°)\tβ (°)\tN_A\tN_B\tN", "{}°\t{}°\t9000\t9100\t{}", "utf-16"),
        ("Polarizer A;Polarizer B;Counts", "{}°;{}°;{}", "cp1252"),
        ("a b N", "{} {} {}", "utf-8"),
    ],
)
def test_coincidences_by_angle_in_any_order(saved, header, row, encoding):
    rows = [row.format(*each) for each in by_angle(bob=(22.5 - 180, 67.5))]
    random.Random(1).shuffle(rows)
    text = "\r\n".join([header, *rows])
    text = text.replace(".", ",") if ";" in header else text
    assert read_counts(saved(text.encode(encoding))) == COUNTS


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (by_angle()[:-1], "no row for the angles 135° and 157.5°"),
        ([*by_angle(), (180, 22.5, 1)], "line 18 repeats the angles of line 2"),
        ([(a / 2, b / 2, n) for a, b, n in by_angle()], "half-wave plate"),
        ([("north", 0, 1)], "line 2: 'north' is not an angle"),
    ],
)
def test_angles_that_make_no_chsh_test_are_named(saved, rows, message):
    text = "\n".join(["alpha,beta,coincidences", *(",".join(map(str, row)) for row in rows)])
    with pytest.raises(FileError, match=message):
        read_counts(saved(text.encode()))


def test_coincidences_have_no_p_value_and_give_no_bits(saved):
    rows = (f"X = {a} deg, Y = {b} deg rate: {10 * n}" for a, b, n in by_angle())
    path = saved("\n".join(["# Integration Time: 500 ms", *rows]).encode())
    page = path.with_suffix(".html")
    found = report("inspect", path, "--report", page)
    assert (found["log10_p_game"], found["log10_p_factor"]) == (None, None)
    assert found["chsh"] == pytest.approx(2.8) and "500 ms" in found["notes"][0]
    for text in (run("inspect", path).stdout, page.read_text()):
        assert "fair sampling" in text and "no bits" in text and "p ≤" not in text
    planned = run("plan", path, "--method", "pef")
    assert (planned.exit_code, "fair sampling" in planned.stderr) == (0, True)
    assert "bellbeacon record" in run("replay", path, "--out", path.parent / "out").stderr


RESAVED = {
    "as it is": lambda text: text,
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "tabs": lambda text: text.replace(",", "\t"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
}


@pytest.mark.parametrize(
    ("name", "circuits", "chsh", "error"),
    [
        ("polariser-angles.csv", None, 2.72, None),
        ("qued-protocol.txt", None, 2.6063, 0.041),
        ("qiskit-sampler-download.json", None, 2.72, None),
        ("qiskit-two-pairs.json", "1-4", 0.80, None),
        ("qiskit-two-pairs.json", "5-8", 2.72, None),
    ],
)
def test_the_samples(saved, name, circuits, chsh, error):
    text = shared(f"lab-layouts/{name}").read_text()
    for resave in list(RESAVED.values())[: 3 if name.endswith(".json") else None]:
        seen = describe(read_counts(saved(resave(text).encode()), circuits=circuits))
        assert seen.chsh == pytest.approx(chsh, abs=5e-5)
        assert error is None or seen.chsh_error == pytest.approx(error, abs=5e-4)


def test_a_matlab_workspace_with_a_string():
    seen = describe(read_counts(shared("lab-layouts/workspace-with-string.mat")))
    assert (seen.trials, seen.chsh) == (20_000, pytest.approx(2.6370, abs=5e-5))
