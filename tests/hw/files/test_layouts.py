"""Tables, arrays and JSON in the layouts in which labs save them."""

import base64
import contextlib
import json
import textwrap
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bellbeacon_engine.statistics import describe
from bellbeacon_hw.files import FileError, read_counts
from bellbeacon_hw.files.recording import read_recording, summarise
from bellbeacon_hw.formats import Format, Order
from bellbeacon_hw.spec import open_source
from tests.support.binary_recordings import CELLS, ROWS, processed
from tests.support.data import shared
from tests.support.lab import MemoryLedger, cells_of
from tests.support.table_recordings import (
    COUNTS,
    SAVED_AS,
    TRIALS,
    long_rows,
    text,
    trial_rows,
    wide_rows,
)

CIRCUITS = [
    dict(zip(("00", "10", "01", "11"), COUNTS[z : z + 4], strict=True)) for z in (0, 4, 8, 12)
]
SERVED = base64.b64encode(processed(Format.NIST_TRIALS_4, ROWS + np.array([1, 1, 0, 0]))).decode()


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("layouts") / "data"

    def save(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


def headed(headings, rows):
    return [headings.split("|"), *rows[1:]]


@pytest.mark.parametrize(
    "headings",
    [
        "setting_a|setting_b|outcome_a|outcome_b",
        "Input Alice|Input Bob|Output Alice|Output Bob",
        "Alice's setting|Bob's setting|Alice's result|Bob's result",
        "alice.basis|bob.basis|A out|B out",
        "SA|SB|OA|OB",
        "x|y|Outcome A (0/1)|Outcome B (0/1)",
        "settingA|settingB|a|b",
    ],
)
@given(
    st.permutations(range(4)), st.sampled_from(["clean", "utf-16", "semicolons", "title", "index"])
)
def test_headings_in_words_in_any_order(saved, headings, order, save):
    rows = [[row[place] for place in order] for row in headed(headings, trial_rows(TRIALS[:40]))]
    assert (cells_of(read_recording(saved(SAVED_AS[save](rows)))) == TRIALS[:40]).all()


@pytest.mark.parametrize(
    "headings",
    [
        "x|y|++|+-|-+|--",
        "x|y|N++|N+−|N−+|N−−",
        "a|b|N(+,+)|N(+,-)|N(-,+)|N(-,-)",
        "x|y|'++|'+-|'-+|'--",
        "x|y|N_pp|N_pm|N_mp|N_mm",
        "x|y|00|0+|+0|++",
        "Setting A|Setting B|00|01|10|11",
    ],
)
def test_outcomes_in_the_headings(saved, headings):
    assert read_counts(saved(text(headed(headings, wide_rows()), ";"))) == COUNTS


@pytest.mark.parametrize("labels", [("ab", "ab'", "a'b", "a′b′"), ("11", "12", "21", "22")])
def test_both_settings_in_one_column(saved, labels):
    rows = [[label, *row[:1:-1]] for label, row in zip(labels, wide_rows()[1:], strict=True)]
    assert read_counts(saved("Settings,++,+0,0+,00\n" + text(rows))) == COUNTS


@pytest.mark.parametrize("symbols", [("+", "-"), ("0", "+"), ("False", "TRUE")])
def test_outcomes_as_symbols(saved, symbols):
    rows = [[x, y, symbols[a], symbols[b], count] for x, y, a, b, count in long_rows()[1:]]
    assert read_counts(saved("x,y,a,b,count\n" + text(rows))) == COUNTS


@given(st.permutations(range(5)), st.sampled_from(["heading", "number", "no header"]))
def test_any_columns_can_be_mapped(saved, order, by):
    rows = [[row[place] for place in order] for row in headed("A|B|a|b, raw|hits", long_rows())]
    names = ["A", "B", "a", "b, raw", "Hits"] if by == "heading" else np.argsort(order) + 1
    columns = ",".join(map("{}={}".format, long_rows()[0], names))
    content = "Run 7\n" + text(rows[by == "no header" :], "\t")
    assert read_counts(saved(content), columns=columns) == COUNTS


def test_mapping_some_columns_is_enough_and_a_replay_takes_them(saved):
    path = saved(text(headed("left|right|a|b", trial_rows())))
    for columns in ("x=left,y=right", "x=1,y=2"):
        with closing(
            open_source(f"replay:{path},columns={columns}", ledger=MemoryLedger())
        ) as source:
            assert (source.read(1000, 0).cells == TRIALS).all()


def test_the_plain_names_and_titles_in_brackets_mean_what_they_did(saved):
    rows = [[*row, 0] for row in trial_rows()]
    rows[0][-1] = "setting_a"
    for title in ("", "[2024] run\n", '{"run": 5}\n'):
        assert (cells_of(read_recording(saved(title + text(rows)))) == TRIALS).all()


@pytest.mark.parametrize(
    ("content", "columns", "message"),
    [
        ("My run\nleft,right,up,down\n0,0,0,0\n", None, "line 2 has 'left', 'right', 'up', 'down'"),
        ("x,y,++,+0,0+\n0,0,1,2,3\n", None, r"'x', 'y', '\+\+'.*--columns"),
        ("x,y,++,+-,-+,--,+0,0+,00\n", None, "no header that is understood"),
        ("SA,setting_a,SB,OA,OB\n", None, "two columns are called x, or mean it"),
        ("x,y,a,b\n0,0,0,0\n", "x=left", "each column that --columns names.*'x', 'y'"),
        ("x,y,a,b\n0,0,0,0\n", "x=1,y=1", "each column that --columns names"),
        ("x,y,a,b\n0,0,0,0\n", "z=1", "columns are written as"),
        ("0,0,oops,0\n0,0,0,0\n", "x=1,y=2,a=3,b=4", "line 1: a is 'oops'"),
        (text(long_rows()[1:]), "x=1,y=2,a=3,b=4", "if 'column 5' holds the counts"),
        ("x,y,a,b\n0,0,1,-1\n0,0,-,1\n", None, "line 3: a mixes '-' with numbers"),
        ("xy,++,+-,-+,--\nHV,1,1,1,1\n", None, "line 2: the settings are 'HV'"),
        ('{"shots": 5, "backend": "ibm"}', None, "holds 0; its keys are 'shots', 'backend'"),
        (json.dumps(CIRCUITS[0]), None, "holds 1"),
        (json.dumps(CIRCUITS * 2), None, "holds 8"),
        (json.dumps(CIRCUITS)[:-9], None, "not valid JSON"),
        (str(CIRCUITS), None, "not valid JSON"),
        (json.dumps([{"00": 0.5, "11": 0.5}] * 4), None, "not probabilities"),
        (json.dumps([{"00": float("nan")}] * 4), None, "not a count"),
        (json.dumps([{"111": 5}] * 4), None, "not two bits"),
        ('[{"00": 1, "00": 2}]', None, "one key twice"),
        ("[" * 100_000, None, "nested too deeply"),
        (json.dumps(CIRCUITS), "x=1", "only in a table"),
        (SERVED[:-40], None, "cut short"),
        (SERVED + "*" * 2000, None, "does not show|damaged|no header"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_refusal_says_what_it_saw(saved, content, columns, message):
    with pytest.raises(ValueError, match=message):
        read_counts(saved(content), columns=columns)


def in_hex(circuit):
    return {hex(int(key, 2)): count for key, count in circuit.items()}


JSON_LAYOUTS = [
    lambda circuits: circuits,
    lambda circuits: [{key: str(n) for key, n in one.items()} for one in circuits],
    lambda circuits: {"counts": circuits, "errors": {"0": 0.01, "1": 0.02}},
    lambda circuits: {f"{z:02b}": circuits[z] for z in (3, 1, 2, 0)},
    lambda circuits: {f"A{z // 2 + 1}B{z % 2 + 1}": {"counts": circuits[z]} for z in (2, 3, 1, 0)},
    lambda circuits: [{"x": z // 2, "y": z % 2, "counts": circuits[z]} for z in (1, 0, 3, 2)],
    lambda circuits: {"results": [{"data": {"counts": in_hex(one)}} for one in circuits]},
    lambda circuits: [{" ".join(key): n for key, n in one.items()} for one in circuits],
]


@given(
    st.lists(st.integers(0, 3) | st.integers(0, 10**15), min_size=16, max_size=16),
    st.sampled_from(JSON_LAYOUTS),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from([None, *Order]),
)
def test_qiskit_counts(saved, counts, layout, encoding, order):
    keys = ("00", "01", "10", "11") if order is Order.AB else ("00", "10", "01", "11")
    circuits = [
        {key: n for key, n in zip(keys, counts[z : z + 4], strict=True) if n or key == "11"}
        for z in (0, 4, 8, 12)
    ]
    summary = summarise(saved(json.dumps(layout(circuits), indent=1).encode(encoding)), order=order)
    assert summary.counts == counts
    assert any("--order" in note for note in summary.notes) == (order is None)


def test_pasted_json(saved):
    assert read_counts(saved(f"```json\n// Monday\n{json.dumps(CIRCUITS)}\n```\n")) == COUNTS


@given(st.integers(0, 200), st.text('{}[]",:01x -.e', max_size=3))
def test_damaged_json_gives_a_file_error_or_counts(saved, position, junk):
    whole = json.dumps({"counts": CIRCUITS})
    with contextlib.suppress(FileError):
        assert len(read_counts(saved(whole[:position] + junk + whole[position + 1 :]))) == 16


@given(st.integers(1, 300), st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]), st.booleans())
def test_served_trials_however_they_were_saved(saved, width, encoding, quoted):
    content = f'"{SERVED}"' if quoted else "\r\n".join(textwrap.wrap(SERVED.rstrip("="), width))
    assert (cells_of(read_recording(saved(content.encode(encoding)))) == CELLS).all()


@pytest.mark.parametrize("shape", [(16,), (4, 4), (2, 2, 2, 2)])
def test_an_array_says_which_order_it_assumed_and_takes_the_other(tmp_path, shape):
    np.save(path := tmp_path / "counts.npy", np.reshape(COUNTS, shape))
    assert "--order ba" in summarise(path).notes[0]
    other = summarise(path, order=Order.BA)
    exchanged = [COUNTS[int(f"{y}{x}{b}{a}", 2)] for x, y, a, b, _ in long_rows()[1:]]
    assert (other.counts, other.notes) == (exchanged, [])


def sample(name):
    return shared(f"lab-layouts/{name}")


def test_the_samples_of_tables():
    eth = read_counts(sample("eth-layout.txt"))
    assert (sum(eth), eth) == (2000, read_counts(sample("named-columns.csv")))
    assert describe(read_counts(sample("signs.csv"))).chsh == pytest.approx(2.6)
    seen = describe(read_counts(sample("qiskit-counts.json")))
    assert (seen.trials, seen.chsh) == (16_000, pytest.approx(1.051))


def test_curbys_samples():
    lab = read_counts(shared("bell-counts/curby-lab.csv"))
    assert read_counts(sample("curby-4x4.npy"), order=Order.BA) == lab
    assert read_counts(sample("roles-swapped.csv"), columns="x=a,y=b,a=x,b=y") == lab
    served = "71888 1729 1671 56 73266 186 1098 569 72666 1166 162 628 73884 273 261 497"
    counts = list(map(int, served.split()))
    assert read_counts(sample("curby-served.b64")) == counts
    replayed = []
    with closing(
        open_source(f"replay:{sample('curby-served.b64')}", ledger=MemoryLedger())
    ) as source:
        while len(replayed) < sum(counts):
            replayed += source.read(10**6, 0).cells.tolist()
    assert np.bincount(replayed).tolist() == counts
