import csv
import io
import json
import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bellbeacon.lists import reader
from bellbeacon.lists.options import MAX_FILE_BYTES, Column, ListError, ListOptions
from bellbeacon.lists.personal_data import personal_data, possible_phone_numbers
from tests.support.data import DATA
from tests.support.list_cases import CASES

NAMES = ["Doe, Jane", "Zoë Müller", 'Al "Ace" Roe', "007"]
TEXT = "\n".join(NAMES) + "\n"
TABLE = [["Ticket", "Name"], *([str(number), name] for number, name in enumerate(NAMES))]


def reading(data, column=None, **options):
    return reader.read_list(data, ListOptions(**{"columns": [column] if column else []} | options))


def read_list(data, **options):
    return reading(data, **options).entries


def saved(rows, **dialect):
    file = io.StringIO()
    csv.writer(file, **dialect).writerows(rows)
    return file.getvalue()


SAME_LIST = {
    "pasted": TEXT,
    "utf-8": TEXT.encode(),
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "pasted byte-order mark": "\ufeff" + TEXT,
    "utf-16": TEXT.encode("utf-16"),
    "utf-32": TEXT.encode("utf-32"),
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "no last line end": TEXT.rstrip(),
    "blank lines and padding": "\n \n" + TEXT.replace("\n", " \u200b\n\n\t "),
    "no-break spaces": TEXT.replace(" ", "\u00a0"),
    "decomposed accents": unicodedata.normalize("NFD", TEXT),
    "one column": saved([name] for name in NAMES),
    "all quoted": saved(([name] for name in NAMES), quoting=csv.QUOTE_ALL),
    "empty columns around": saved([["", name, ""] for name in [*NAMES, ""]]),
    "empty semicolon columns": saved(([name, ""] for name in NAMES), delimiter=";"),
}


@pytest.mark.parametrize("form", SAME_LIST)
def test_a_list_reads_the_same_however_it_was_saved(form):
    assert read_list(SAME_LIST[form]) == NAMES


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("top", ["", "Spring raffle\n\n", "sep={}\n"])
def test_a_column_is_chosen_by_its_heading(delimiter, top):
    text = top.format(delimiter) + saved(TABLE, delimiter=delimiter)
    assert read_list(text, column="name") == NAMES
    with pytest.raises(ListError) as refusal:
        read_list(text)
    assert refusal.value.choices == ("columns", "whole_lines")


@pytest.mark.parametrize(
    ("data", "options", "entries"),
    [
        ("Doe, Jane\nRoe, Al\n", {}, ["Doe, Jane", "Roe, Al"]),
        ("Doe,Jane\nRoe,Al\n", {"whole_lines": True}, ["Doe,Jane", "Roe,Al"]),
        ("Name\nDoe, Jane\nRoe, Al\n", {"column": "Name"}, ["Doe, Jane", "Roe, Al"]),
        ("Name\nBo\n", {"header": True}, ["Bo"]),
        ("Name\nBo\n", {"header": False}, ["Name", "Bo"]),
        (saved(TABLE), {"column": "2", "header": True}, NAMES),
        (saved(TABLE[1:]), {"column": "2", "header": False}, NAMES),
        (TEXT.encode("cp1252"), {"encoding": "cp1252"}, NAMES),
        (TEXT.encode(), {"encoding": "cp1252"}, NAMES),
        ("Bjørn\nBo".encode("cp1252"), {"encoding": "Windows-1252"}, ["Bjørn", "Bo"]),
        ("Иван\nBo".encode("cp1251"), {"encoding": "cp1251"}, ["Иван", "Bo"]),
        ("×÷§¤\n¿¡±".encode(), {"encoding": "cp1252", "header": False}, ["×÷§¤", "¿¡±"]),
    ],
)
def test_options_settle_what_is_ambiguous(data, options, entries):
    assert read_list(data, **options) == entries


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (b"", {}, "no entries"),
        ("Name\n", {"header": True}, "no entries"),
        (b"PK\x03\x04\x14\x00", {}, "workbook is damaged"),
        (b"{\\rtf1 Bo}", {}, "rich text"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", {}, "not a text file"),
        (TEXT.encode("cp1252"), {}, "the file is not UTF-8"),
        (TEXT.encode("utf-16-be"), {}, "UTF-16 without a byte-order mark"),
        ("a\nb\udc80\n", {}, "entry 2 contains a lone surrogate"),
        (TEXT.encode("cp1252"), {"encoding": "ascii"}, "not UTF-8 or ascii"),
        (TEXT.encode("cp1252"), {"encoding": "zlib"}, "not UTF-8 or zlib"),
        (TEXT.encode("cp1252"), {"encoding": "unicode_escape"}, "not UTF-8 or unicode_escape"),
        ("Doe,Jane\nRoe,Al\n", {}, "2 columns separated by commas"),
        ("name, email\nBo, bo@example.org\n", {}, "2 columns"),
        ("Ada, Bo, Cy", {}, "one line"),
        ("E-mail\nbo@example.org\n", {}, "line 1 .* may be a heading"),
        ("Raffle\n\nName\nBo\n", {}, "line 3 .* may be a heading"),
        (saved(TABLE), {"column": "2"}, "may be a heading"),
        (saved(TABLE), {"column": "3"}, "nothing in column 3"),
        (saved(TABLE), {"column": "town"}, "no column is called 'town'.*'Ticket', 'Name'"),
        ("Ada\nBo\nCy\n", {"column": "Bo"}, "no column is called"),
        ("name,name\na,b\n", {"column": "name"}, "2 columns are called"),
        ("name,town\nDoe, Jane,Ulm\n", {"column": "name"}, "line 2 has 3 cells"),
        ("name,town\nDoe, Jane,\n", {"column": "name"}, "line 2 has 3 cells"),
        ("Bo\nDoe, Jane\nRoe, Al\n", {"column": "1", "header": False}, "line 2 has 2 cells"),
        ("name,town\nBo,Ulm\n,Rome\n", {"column": "name"}, "line 3 has nothing in column 1"),
        ('name,town\n"Bo\nCy",Ulm\n', {"column": "name"}, "line 2 has a line break"),
        ('name,town\n"Bo,Ulm\nCy,Rome\n', {"column": "name"}, "line 2 has quotes"),
        ('Ada\n"Bo\nCy"\n', {}, "line 2 opens a quote"),
        ("Ada\nBo\x1b[2J\nCy\n", {}, "line 2 has a control character"),
        ('["Ada",\n"Bo",]', {}, "looks like JSON"),
        ('{"name": "Ada"}\n{"name": "Bo"}\n', {}, "looks like JSON"),
        ('["Ada", {"name": "Bo"}]', {}, "line 2 has an error or a value that is not text"),
        ('// saved in May\n["Ada", "Bo"]', {}, "looks like JSON"),
        ("<html>\n<p>Ada\n", {}, "web page"),
        ("Ada\n-----\nBo\n", {}, "line 2 .* only punctuation"),
        ("Ada\n#N/A\nBo\n", {}, "line 2 has an error"),
        ("Raffle\nName\nBo\n", {"header": True}, "line 2 .* may be a heading"),
        ("Raffle,\nWer,Ort\nBo,Ulm\n", {"column": "1", "header": True}, "may be a title"),
        ("Ada\nBo\n", {"delimiter": "ab"}, "one character"),
        ("Name\nAda\n", {"column": "Name", "merge_by": ["Mail"]}, "no column is called 'Mail'"),
        ("Ada\nBo\n", {"merge_by": ["1"], "drop_repeats": True}, "not both"),
        ("a,n\nAda,1000000000\nAda,1\n", {"weights": "n", "merge_by": ["a"]}, "'Ada' has over"),
        ("Ada\nBo\n", {"exclude": ["Ada,Ulm\nBo,Rome"]}, "to exclude, it has several columns"),
        ("Ada\nZoë\n", {"exclude": ["Zoë".encode("cp1252")]}, "to exclude, the file is not UTF-8"),
        ("Ada\nBo\n", {"exclude": ["Ada", "Bo"]}, "no entries"),
        *(
            (f"name;n\nAda;{bad}\n", {"weights": "n"}, "line 2 .* as its tickets")
            for bad in ("", "-1", "1.5", "1,000", "1.000", "two", "1000000001")
        ),
        pytest.param("a\n" * 100_001, {}, "limit is 100,000", id="too many entries"),
        pytest.param("a\n" * (2**18 + 1), {}, "over 262,144 rows", id="too many rows"),
        pytest.param("\n" * 2**21, {}, "over a million lines", id="too many lines"),
        pytest.param(b"a" * (MAX_FILE_BYTES + 1), {}, "limit of 16 MiB", id="too large"),
    ],
)
def test_what_cannot_be_read_safely_is_refused_with_its_cause(data, options, cause):
    with pytest.raises(ListError, match=cause):
        read_list(data, **options)


@given(
    st.lists(st.text('ab ,;"é', min_size=1).map(str.strip).filter(bool), min_size=1),
    st.sampled_from(",;\t"),
)
def test_a_spreadsheet_column_comes_back_whole(entries, delimiter):
    rows = [["name", "town"], *([entry, "Ulm"] for entry in entries)]
    assert read_list(saved(rows, delimiter=delimiter), column="name") == entries


@given(st.text('ab1 ,;\t"\n', max_size=30), st.sampled_from([None, "1", "2", "a"]), st.data())
def test_any_text_gives_entries_or_a_list_error(text, column, data):
    try:
        entries = read_list(text, column=column, header=data.draw(st.none() | st.booleans()))
    except ListError:
        return
    assert all(entry and entry == entry.strip() for entry in entries)


@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_cases_that_both_readers_share(case):
    given = case.options | {"exclude": case.excluded}
    if case.answer:
        with pytest.raises(ListError) as refusal:
            reading(case.data, **given)
        assert refusal.value.choices[0] == next(iter(case.answer))
    for way, data, needed in case.savings():
        options = given | case.answer | needed
        if case.faults:
            with pytest.raises(ListError, match=f"^line {case.faults[0]} "):
                reading(data, **options)
        else:
            read = reading(data, **options)
            others = [read.others.headings, *read.others.rows]
            case.check(read.entries, read.weights, others, read.warnings, way)


def test_the_limit_on_entries_applies_after_merging():
    orders = "Name\n" + "".join(f"Buyer {row % 50_000}\n" for row in range(110_000))
    assert len(read_list(orders, column="Name", merge_by=["Name"])) == 50_000


def test_one_very_wide_row_does_not_widen_the_others():
    wide = ["Name", *["Tickets"] * 2000]
    read = reading(json.dumps([wide, ["Ada"], ["Bo"]]), column="Name")
    assert [len(row) for row in read.others.rows] == [199, 199]


def test_notes_name_the_lines_that_were_merged_and_excluded():
    orders = (DATA / "lists" / "orders.csv").read_bytes()
    assert reading(orders, weights="Tickets", merge_by=["Name"], exclude=["ada", "Di"]).notes == [
        "Left out line 1: the headings.",
        "Merged lines 4, 6 into an earlier entry, with their tickets.",
        "Left out lines 2, 4, 6, 7: excluded.",
    ]


PEOPLE = "Ada Lee\nBo Smith\nCy Dupont\n"


@pytest.mark.parametrize(
    "text",
    [
        *(
            f"{heading}\n{PEOPLE}"
            for heading in (
                "What should we call you?", "Name (as on badge)", "customerName", "Nom et prénom",
                "People who came", "Volunteers:", "# spring raffle", "Staff", "氏名", "Guests",
            )
        ),
        "Losnummer\n17\n18\n",
        "Badge\nA-17\nB-18\n",
        "Kontakt\na@example.test\nb@example.test\n",
    ],
)  # fmt: skip
def test_any_kind_of_heading_is_asked_about(text):
    with pytest.raises(ListError) as refusal:
        read_list(text)
    assert refusal.value.choices == ("header",)
    assert read_list(text, header=True) == text.splitlines()[1:]


@pytest.mark.parametrize(
    "entries",
    [
        ["Ludwig van Beethoven", "Ada Lee", "Bo Smith"],
        ["Cher", "Ada Lee", "Bo Smith"],
        ["ada", "Bo", "CY"],
        ["Team Rocket", "Blue Jays", "Total Eclipse"],
        ["Participant 1", "Participant 2", "Participant 3"],
        ["name@mail.test", "bo@example.test"],
        ["[ABC] Ada", "[XY] Bo"],
        ["1", "2", "3"],
        ["李明", "Ada", "Sum Ying"],
        ["Ada | Oslo", "Bo | Lima"],
    ],
)
def test_a_plain_list_needs_no_option(entries):
    assert read_list("\n".join(entries)) == entries


@pytest.mark.parametrize(
    "footer", ["TOTAL:,,", "Grand total,9,", "Summe,,", "Everyone,6,x", ",6,", "Made by FormCo,,"]
)
def test_any_kind_of_total_is_asked_about(footer):
    text = f"Name,Tickets,Town\nAda,2,a\nBo,3,b\nCy,1,c\n{footer}\n"
    with pytest.raises(ListError) as refusal:
        read_list(text, column="name")
    assert refusal.value.choices == ("total_row",)
    assert refusal.value.columns[1] == Column(2, "Tickets", "2")
    read = reading(text, column="name", total_row=True)
    assert (read.entries, read.notes[-1]) == (["Ada", "Bo", "Cy"], "Left out line 5: a total.")


def test_a_company_called_total_can_enter():
    assert read_list("Shell\nTotal\n", total_row=False) == ["Shell", "Total"]


def test_weights_follow_their_rows():
    text = "Raffle\nName;Tickets\nAda;2,0\nBo;0\nName;Tickets\nCy;1 000\nada;5\n"
    read = reading(text, weights="tickets", drop_repeats=True)
    assert (read.entries, read.weights, read.lines) == (["Ada", "Cy"], [2, 1000], [3, 6])
    assert read.notes == [
        "Left out line 1: above the headings.",
        "Left out lines 2, 5: the headings.",
        "Left out line 4: no tickets.",
        "Left out line 7: repeats, whose tickets do not count.",
    ]


def test_json_objects_are_a_table():
    read = reading('{"people": [{"n": 2, "who": "Ada"}, {"who": "Bo", "n": 1}]}', weights="n")
    assert (read.entries, read.weights) == (["Ada", "Bo"], [2, 1])


def test_repeats_and_look_alikes_are_kept_and_reported():
    read = reading("Bo\nCy\nbo\nCy\nDi\n")
    assert read.entries == ["Bo", "Cy", "bo", "Cy", "Di"]
    assert read.warnings[0].startswith("'Bo' is in the list 2 times, and 1 more is repeated")
    alike = (DATA / "lists" / "look-alikes.txt").read_bytes()
    assert reading(alike).warnings[0].startswith("3 entries look the same as 'Ada Lund'")
    assert read_list(alike, drop_repeats=True) == ["Ada Lund", "Bo"]
    assert read_list("O'Neil\nO’Neil\n", drop_repeats=True) == ["O'Neil"]
    assert reading(TEXT).warnings == []


@pytest.mark.parametrize(
    ("entry", "certain", "possible"),
    [
        *((text, True, False) for text in ("Ada <a@b.test>", "+44 77 0090")),
        ("Bo (202) 555-0100", False, True),
        *((text, False, False) for text in ("@ada", "1001", "2026-01-02 10:30", "A-123456789")),
    ],
)
def test_addresses_and_phone_numbers_are_noticed(entry, certain, possible):
    assert bool(personal_data([entry])) == certain
    assert bool(possible_phone_numbers([entry])) == possible
