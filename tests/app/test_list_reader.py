import csv
import io
import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bellbeacon.cli.list_reader import MAX_FILE_BYTES, ListError, read_list, repeat_warning

NAMES = ["Doe, Jane", "Zoë Müller", 'Al "Ace" Roe', "007"]
TEXT = "\n".join(NAMES) + "\n"
TABLE = [["Ticket", "Name"], *([str(number), name] for number, name in enumerate(NAMES))]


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
    "utf-16 without a mark": TEXT.encode("utf-16-be"),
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
    assert refusal.value.choices == ("column", "whole_lines")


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
        (saved(TABLE).encode("cp1252"), {"column": "ticket"}, ["0", "1", "2", "3"]),
    ],
)
def test_options_settle_what_is_ambiguous(data, options, entries):
    assert read_list(data, **options) == entries


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (b"", {}, "no entries"),
        ("Name\n", {"header": True}, "no entries"),
        (b"PK\x03\x04\x14\x00", {}, r"\.xlsx.*save the list as CSV"),
        (b"{\\rtf1 Bo}", {}, "rich text"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", {}, "not a text file"),
        (TEXT.encode("cp1252"), {}, "line 2 .* is not UTF-8"),
        ("a\nb\udc80\n", {}, "line 2 .* is not UTF-8"),
        (TEXT.encode("cp1252"), {"encoding": "ascii"}, "not in the encoding"),
        (TEXT.encode("cp1252"), {"encoding": "zlib"}, "not a known encoding"),
        (b"a\0\n\0" * 9 + b"-aa", {"encoding": "Punycode"}, "not a known encoding"),
        (TEXT.encode("cp1252"), {"encoding": "unicode_escape"}, "not a known encoding"),
        ("Doe,Jane\nRoe,Al\n", {}, "2 columns parted by commas"),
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
        pytest.param("a\n" * 100_001, {}, "limit is 100,000", id="too many entries"),
        pytest.param("\n" * 2**21, {}, "over a million lines", id="too many lines"),
        pytest.param(b"a" * (MAX_FILE_BYTES + 1), {}, "limit of 8 MiB", id="too large"),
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


def test_repeats_are_kept_and_reported():
    entries = read_list("Bo\nCy\nbo\nCy\nDi\n")
    assert entries == ["Bo", "Cy", "bo", "Cy", "Di"]
    assert repeat_warning(entries).startswith("'Bo' is in the list 2 times, and 1 more is repeated")
    assert repeat_warning(NAMES) is None
