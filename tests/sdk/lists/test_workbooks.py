import io
import struct
import zipfile
from datetime import datetime

import pytest
from openpyxl.styles import Font

from bellbeacon.lists.options import ListError, ListOptions
from bellbeacon.lists.reader import read_list
from tests.support.workbooks import workbook

SHEET = "xl/worksheets/sheet1.xml"
OPENING = (
    b'<worksheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"><sheetData>'
)
CLOSING = b"</sheetData></worksheet>"


def with_sheet(pieces):
    """A workbook whose sheet is these pieces of XML."""
    plain, file = zipfile.ZipFile(io.BytesIO(workbook([["Ada"]]))), io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name in set(plain.namelist()) - {SHEET}:
            archive.writestr(name, plain.read(name))
        with archive.open(SHEET, "w") as sheet:
            sheet.writelines(pieces)
    return file.getvalue()


def choices(data, **options):
    with pytest.raises(ListError) as refusal:
        read_list(data, ListOptions(**options))
    return refusal.value.choices


def test_cells_read_as_the_spreadsheet_shows_them():
    def pad(sheet):
        sheet["B5"].number_format = "0000"

    rows = [["Raffle"], [], [None, "Name", "Tickets"], [None, "Zoë", 2.0], [None, 42, "3"]]
    data = workbook([*rows, [None, datetime(2026, 1, 2), 1]], pad)
    read = read_list(data, ListOptions(columns=["name"], weights="3"))
    assert (read.entries, read.weights) == (["Zoë", "0042", "2026-01-02"], [2, 3, 1])
    assert read.lines == [4, 5, 6]


def test_several_sheets_hidden_rows_and_a_bold_top_are_asked_about():
    def change(sheet):
        sheet["A1"].font = Font(bold=True)
        sheet.row_dimensions[3].hidden = True
        sheet.parent.create_sheet("Notes").append(["Drawn in May"])
        sheet.parent.create_sheet("Empty")

    data = workbook([["Choir"], ["Ada"], ["Bo"], ["Cy"]], change)
    assert choices(data) == ("sheet",)
    assert choices(data, columns=["choir"]) == choices(data, sheet="sheet") == ("hidden_rows",)
    assert choices(data, sheet="1", hidden_rows=True) == ("header",)
    read = read_list(data, ListOptions(sheet="1", hidden_rows=False, header=True))
    assert (read.entries, read.notes[0]) == (["Ada", "Cy"], "Read only the sheet 'Sheet'.")


def test_a_formula_that_was_never_calculated_is_not_taken_for_a_blank():
    with pytest.raises(ListError, match=r"line 2 has a formula that was never calculated"):
        read_list(workbook([["Ada"], ['=UPPER("bo")'], ["Cy"]]))


def understated():
    data = bytearray(with_sheet([OPENING, *[b" " * 2**20] * 20, CLOSING]))
    struct.pack_into("<I", data, data.rindex(b"PK\x01\x02") + 24, 1000)
    return bytes(data)


def entities():
    levels = b"".join(b'<!ENTITY e%d "%s">' % (n + 1, b"&e%d;" % n * 10) for n in range(10))
    cell = b'<row><c t="str"><v>&e10;</v></c></row>'
    return with_sheet([b'<!DOCTYPE w [<!ENTITY e0 "ha">', levels, b"]>", OPENING, cell, CLOSING])


def far_cells():
    rows = (b'<row r="%d"><c r="XFD%d"><v>1</v></c></row>' % (n, n) for n in range(1, 5000))
    return with_sheet([OPENING, *rows, CLOSING])


BOMBS = {
    "packed tightly": (lambda: with_sheet([OPENING, *[b" " * 2**20] * 20, CLOSING]), "unpacks to"),
    "understated size": (understated, "damaged"),
    "entities": (entities, "damaged|too large"),
    "far cells": (far_cells, "too large"),
    "a far row": (
        lambda: with_sheet([OPENING, b'<row r="9999999999"><c><v>1</v></c></row>', CLOSING]),
        "too large",
    ),
}


@pytest.mark.parametrize("name", BOMBS)
def test_workbooks_past_the_limits_are_refused(name):
    make, cause = BOMBS[name]
    with pytest.raises(ListError, match=cause):
        read_list(make())
