"""The cases of tests/data/lists/cases.json, each saved in several ways."""

import csv
import io
import json
from dataclasses import dataclass, field

from openpyxl.styles import Font

from tests.support.data import DATA
from tests.support.workbooks import with_results, with_shared_strings, workbook

FOLDER = DATA / "lists"


@dataclass
class Case:
    """`commas` marks a text whose commas are not all delimiters.

    `results` are those saved for a workbook's formulas.
    """

    entries: list
    file: str | None = None
    text: str | None = None
    saved_as: str | None = None
    commas: bool = False
    sheets: dict | None = None
    hidden: list = field(default_factory=list)
    results: list = field(default_factory=list)
    recalculate: bool = False
    options: dict = field(default_factory=dict)
    exclude: dict | None = None
    answer: dict = field(default_factory=dict)
    faults: list = field(default_factory=list)
    weights: list | None = None
    others: list | None = None
    warns: list = field(default_factory=list)

    def __str__(self):
        return self.file or repr(self.text or self.sheets)[:50]

    @property
    def data(self):
        if self.sheets:
            data = workbook([], self._fill)
            return with_results(data, self.results, self.recalculate) if self.results else data
        if self.file:
            return (FOLDER / self.file).read_bytes()
        return self.text.encode(self.saved_as or "utf-8")

    @property
    def excluded(self):
        return [Case([], **self.exclude).data] if self.exclude else []

    def _fill(self, first):
        for title, rows in self.sheets.items():
            sheet = first.parent.create_sheet(title)
            for line, row in enumerate(rows, 1):
                sheet.row_dimensions[line].hidden = line in self.hidden
                for column, given in enumerate(row, 1):
                    given = given if isinstance(given, dict) else {"value": given}
                    cell = sheet.cell(line, column, given["value"])
                    cell.number_format = given.get("format", "General")
                    cell.font = Font(bold=given.get("bold"))
        first.parent.remove(first)

    def savings(self):
        """Yields a way of saving the list, the bytes, and the options that they also need."""
        data = self.data
        yield "as it is", data, {}
        if data.startswith(b"PK"):
            yield "with shared strings", with_shared_strings(data), {}
        if self.saved_as or data.startswith(b"PK"):
            return
        text = data.decode().replace("\r\n", "\n")
        for encoding in ("utf-8", "utf-16-le", "utf-16-be"):
            yield f"{encoding} with a byte-order mark", f"\ufeff{text}".encode(encoding), {}
        if text.encode("cp1252", "replace").decode("cp1252") == text:
            yield "cp1252", text.encode("cp1252"), {"encoding": "windows-1252"}
        for end in ("\r\n", "\r"):
            yield repr(end), text.replace("\n", end).encode(), {}
        if "," in text and not self.commas and not text.startswith("["):
            for delimiter in ";\t":
                file = io.StringIO()
                csv.writer(file, delimiter=delimiter).writerows(csv.reader(io.StringIO(text)))
                given = {"delimiter": delimiter} if "delimiter" in self.answer else {}
                yield repr(delimiter), file.getvalue().encode(), given

    def check(self, entries, weights, others, warnings, way=""):
        """`others` starts with its headings."""
        assert (entries, weights) == (self.entries, self.weights), (str(self), way)
        assert self.others in (None, others), (str(self), way, others)
        assert len(warnings) == len(self.warns), (str(self), way, warnings)
        for words, warning in zip(self.warns, warnings, strict=True):
            assert words in warning.replace("“", "'").replace("”", "'"), (str(self), way, warning)


CASES = [Case(**case) for case in json.loads((FOLDER / "cases.json").read_bytes())["cases"]]
