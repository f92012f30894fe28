"""An .xlsx workbook as rows. openpyxl reads it, after a check of its unpacked size."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, time
from io import BytesIO
from itertools import islice
from typing import Any
from xml.etree.ElementTree import iterparse

from bellbeacon.lists.options import MAX_FILE_BYTES, ListError, ListOptions
from bellbeacon.lists.rows import (
    MAX_CELLS,
    MAX_LINES,
    UNCALCULATED,
    Table,
    filled_rows,
    left_out,
    shown,
)
from bellbeacon.lists.text_table import SAVE_AS

ZIP_SIGNATURE = b"PK\x03\x04"
MAX_UNPACKED_BYTES = 96 * 2**20
_MAX_COMPRESSION = 100
"""Real sheets compress about tenfold. The ratio is not checked below `_SMALL_BYTES`."""
_SMALL_BYTES = 4 * 2**20
_TOP_ROWS = 30
_TOO_LARGE = "the workbook is too large to read; save just the columns that the draw needs"
_DAMAGED = f"the workbook is damaged, or is not an .xlsx file; {SAVE_AS}"
_HIDDEN_OR_FORMULA = re.compile(rb"""hidden=["'](?:1|true)|[<:]f[\s/>]""")
_RECALCULATES_ON_LOAD = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")


@dataclass(frozen=True)
class _Markup:
    """What openpyxl's streaming reader does not report about a sheet."""

    hidden_lines: set[int]
    uncalculated_cells: set[str]


def workbook_table(data: bytes, options: ListOptions) -> Table:
    if options.whole_lines or options.delimiter:
        raise ListError("a workbook has cells, not lines to split", "columns")
    try:
        # openpyxl warns about features that it ignores, such as data validation.
        with warnings.catch_warnings(action="ignore"):
            return _read(data, options)
    except (ListError, ImportError):
        raise
    except Exception as error:
        # openpyxl has no exception of its own for a damaged file.
        raise ListError(_DAMAGED) from error


def _read(data: bytes, options: ListOptions) -> Table:
    from openpyxl import load_workbook

    archive = zipfile.ZipFile(BytesIO(data))
    _check_size(archive, len(data))
    book = load_workbook(BytesIO(data), read_only=True, data_only=True, keep_links=False)
    sheets = [sheet for sheet in book.worksheets if _is_visible_and_filled(sheet)]
    sheet = _chosen_sheet(sheets, options)
    markup = _markup(sheet, bool(_RECALCULATES_ON_LOAD.search(archive.read("xl/workbook.xml"))))
    bold_lines: set[int] = set()
    rows = filled_rows(_cell_texts(sheet, markup, bold_lines))
    hidden = [row.line for row in rows if row.line in markup.hidden_lines]
    if hidden and options.hidden_rows is None:
        message = f"the sheet hides or filters out {len(hidden):,} rows, from line {hidden[0]} on"
        raise ListError(message, "hidden_rows")
    notes = [f"Read only the sheet {sheet.title!r}."] if len(sheets) > 1 else []
    if not options.hidden_rows:
        rows = [row for row in rows if row.line not in markup.hidden_lines]
        notes += left_out(hidden, "hidden in the sheet")
    return Table(rows, bold_lines=frozenset(bold_lines), notes=notes)


def _check_size(archive: zipfile.ZipFile, packed: int) -> None:
    """The stated sizes can be trusted, since zipfile unpacks no more than they say."""
    parts = archive.infolist()
    if not any(part.filename.startswith("xl/") for part in parts):
        raise ListError(f"this is a document or archive (.ods, .numbers, .docx or .zip); {SAVE_AS}")
    unpacked = sum(part.file_size for part in parts)
    if unpacked > min(MAX_UNPACKED_BYTES, max(_SMALL_BYTES, _MAX_COMPRESSION * packed)):
        raise ListError(f"{_TOO_LARGE} (it unpacks to {unpacked / 2**20:,.0f} MiB)")


def _is_visible_and_filled(sheet: Any) -> bool:
    # Some programs state a wrong size for the sheet, and openpyxl would stop reading there.
    sheet.reset_dimensions()
    rows = enumerate(sheet.iter_rows(values_only=True))
    return sheet.sheet_state == "visible" and any(
        line == MAX_LINES or row.count(None) < len(row) for line, row in rows
    )


def _chosen_sheet(sheets: list[Any], options: ListOptions) -> Any:
    if not sheets:
        raise ListError("the list has no entries")
    wanted, matches = options.sheet, sheets
    heading = next((name for name in options.columns if not name.isdecimal()), None)
    if wanted is not None:
        named = [sheet for sheet in sheets if sheet.title.casefold() == wanted.casefold()]
        matches = named or [sheet for n, sheet in enumerate(sheets, 1) if str(n) == wanted]
    elif len(sheets) > 1 and heading:
        matches = [sheet for sheet in sheets if _has_heading(sheet, heading.strip().casefold())]
    if len(matches) != 1:
        problem = "several sheets" if wanted is None else f"no sheet {wanted!r}"
        names = shown([sheet.title for sheet in sheets])
        raise ListError(f"the workbook has {problem}: {names}", "sheet")
    return matches[0]


def _has_heading(sheet: Any, heading: str) -> bool:
    rows = islice(sheet.iter_rows(values_only=True), _TOP_ROWS)
    return any(str(value).strip().casefold() == heading for row in rows for value in row if value)


def _markup(sheet: Any, recalculates_on_load: bool) -> _Markup:
    """A program that cannot calculate saves a formula with no result, or with a placeholder 0.

    A 0 is taken as real if the workbook does not ask to be recalculated, and another formula in
    the sheet has a different result.
    """
    with sheet._get_source() as source:
        xml = source.read()
    if not _HIDDEN_OR_FORMULA.search(xml):
        return _Markup(set(), set())
    hidden, empty, zero, calculated = set(), set(), set(), False
    rows = (node for _, node in iterparse(BytesIO(xml)) if node.tag.endswith("}row"))
    line = 0
    for row in rows:
        line, namespace = int(row.get("r", line + 1)), row.tag.removesuffix("row")
        if row.get("hidden") in ("1", "true"):
            hidden.add(line)
        for cell in (cell for cell in row if cell.find(f"{namespace}f") is not None):
            result = cell.findtext(f"{namespace}v")
            if result in ("0", "0.0"):
                zero.add(cell.get("r", ""))
            elif result or cell.get("t") == "str":
                calculated = True
            else:
                empty.add(cell.get("r", ""))
        row.clear()
    return _Markup(hidden, empty if calculated and not recalculates_on_load else empty | zero)


def _cell_texts(
    sheet: Any, markup: _Markup, bold_lines: set[int]
) -> Iterator[tuple[int, list[str]]]:
    """Yields each line with its cells, and adds the bold ones near the top to `bold_lines`."""
    cells = characters = rows = 0
    for line, row in enumerate(sheet.iter_rows(), 1):
        texts = [_text(cell, markup.uncalculated_cells) for cell in row]
        cells += len(texts)
        # One long shared string can appear in every cell.
        characters += sum(map(len, texts))
        if line > MAX_LINES or cells > MAX_CELLS or characters > 2 * MAX_FILE_BYTES:
            raise ListError(_TOO_LARGE)
        if any(texts):
            rows += 1
            filled = (cell for cell in row if cell.value is not None)
            if rows <= _TOP_ROWS and all(cell.font and cell.font.b for cell in filled):
                bold_lines.add(line)
            yield line, texts


def _text(cell: Any, uncalculated: set[str]) -> str:
    value = cell.value
    # The gaps in a row are cells without a coordinate.
    if uncalculated and getattr(cell, "coordinate", None) in uncalculated:
        return UNCALCULATED
    if value is None or isinstance(value, str):
        return _unescaped(value or "")
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        # Beyond 2⁵³ a float's last digits are not those that were typed.
        if isinstance(value, float) and abs(value) >= 2**53:
            return f"{value:.15G}"
        if value != int(value):
            return f"{value:.15g}"
        # The zeros of a ticket number such as 0042 often come from the cell's format.
        pattern = cell.number_format
        return str(int(value)).zfill(0 if pattern.strip("0") else min(len(pattern), 30))
    if isinstance(value, datetime) and value.time() == time():
        return str(value.date())
    return str(value)


def _unescaped(text: str) -> str:
    """A workbook stores some characters as UTF-16 escapes, such as _x000D_."""
    if "_x" not in text:
        return text
    from openpyxl.utils.escape import unescape

    return unescape(text).encode("utf-16", "surrogatepass").decode("utf-16", "replace")
