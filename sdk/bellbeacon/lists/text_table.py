"""Plain text and CSV as rows."""

import csv
import re
from collections.abc import Iterator
from itertools import islice

from bellbeacon.lists.detection import heading_key, is_heading_word
from bellbeacon.lists.json_table import json_table, looks_like_json
from bellbeacon.lists.options import ListError, ListOptions
from bellbeacon.lists.rows import MAX_LINES, Table, clean, filled_rows
from bellbeacon.text import LONGEST_LINE, FileError, decode, looks_like_text, normalised

DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars"}
SAVE_AS = "save the list as .xlsx, CSV UTF-8 or plain text"
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old Office file (.xls or .doc), or a workbook with a password",
    b"%PDF-": "a PDF",
    b"{\\rtf": "rich text (.rtf)",
}
_MARKUP = re.compile(r"<(\?xml|!doctype|html|table|[uo]l)\b|begin:vcard$", re.IGNORECASE)
_DECLARED = re.compile(r'"?sep=([\t;,|])"?', re.IGNORECASE)
_QUOTED = re.compile(r'"((?:[^"]|"")*+)"')
_QUOTED_CELL = re.compile(r'(?<![^\n\t;,|]) *+"(?:[^"]|"")*+("|\Z)')
_PUNCTUATION_ONLY = re.compile(r"[\[\]{}]+,?|```\w*|[-=_*|+: ]{3,}")
_LINES_SAMPLED = 2000
_CHARACTERS_SAMPLED = 2**19
_HEADING_LINES = 30


def text_table(data: bytes | str, options: ListOptions) -> Table:
    text = _text(data, options.encoding)
    if not (options.whole_lines or options.delimiter) and looks_like_json(text):
        return json_table(text)
    lines = _lines(text)
    declared = _DECLARED.fullmatch(lines[0]) if lines else None
    if declared:
        lines[0] = ""
    if options.whole_lines:
        return Table(filled_rows(_whole_lines(lines)))
    delimiter = _given_delimiter(options.delimiter) or (
        declared[1] if declared else _detect_delimiter(lines, options)
    )
    rows = filled_rows(_split(lines, delimiter) if delimiter else _whole_lines(lines))
    if rows and _MARKUP.match(rows[0].cells[0]):
        raise ListError(f"this is a web page, XML or a contacts file; {SAVE_AS}")
    for row in rows:
        if len(row.cells) == 1 and _PUNCTUATION_ONLY.fullmatch(row.cells[0]):
            raise ListError(f"{row} is only punctuation; delete it", "whole_lines")
    return Table(rows, delimiter)


def _text(data: bytes | str, encoding: str | None) -> str:
    if isinstance(data, str):
        return normalised(data)
    for signature, name in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise ListError(f"this is {name}; {SAVE_AS}")
    if not looks_like_text(data[:4096]):
        cause = "this is not a text file, or it is UTF-16 without a byte-order mark"
        raise ListError(f"{cause}; {SAVE_AS}")
    try:
        return normalised(decode(data, *filter(None, [encoding])))
    except FileError as error:
        raise ListError(str(error), "encoding") from None


def _lines(text: str) -> list[str]:
    if text.count("\n") > MAX_LINES:
        raise ListError("the file has over a million lines")
    lines = text.split("\n")
    if max(map(len, lines)) > LONGEST_LINE:
        raise ListError(f"a line is longer than the limit of {LONGEST_LINE:,} characters")
    return lines


def _given_delimiter(delimiter: str | None) -> str | None:
    if delimiter and delimiter.lower() in ("tab", "\\t"):
        return "\t"
    if delimiter and (len(delimiter) > 1 or delimiter in '"\r\n'):
        raise ListError("a delimiter is one character other than a quote, or tab", "delimiter")
    return delimiter


def _detect_delimiter(lines: list[str], options: ListOptions) -> str | None:
    """The character that splits most rows into cells, if exactly one does."""
    sample = "\n".join(islice(filter(clean, lines), _LINES_SAMPLED))[:_CHARACTERS_SAMPLED]
    chosen = options.chosen
    for name in chosen:
        if not name.isdecimal() and (found := _delimiter_in_header(sample, name)) is not None:
            return found or None
    # A quoted cell may hold any delimiter, and line breaks too.
    rows = _QUOTED_CELL.sub("q", sample).split("\n")
    # Tabs around a line are indentation, unless the caller counts columns.
    rows = rows if chosen else [row.strip() for row in rows]
    rows_with = {character: sum(character in row for row in rows) for character in DELIMITERS}
    has_header = "," in rows[0] and any(map(is_heading_word, rows[0].split(",")))
    may_be_prose = not chosen and len(rows) > 1 and not has_header
    if may_be_prose:
        # Spreadsheets put no space after a comma, so "Doe, Jane" is one entry.
        rows_with[","] = sum(bool(re.search(r",(?! )", row)) for row in rows)
    fitting = [character for character in DELIMITERS if 2 * rows_with[character] > len(rows)]
    if {";", ","} <= set(fitting) and "\t" not in fitting:
        everywhere = [character for character in ";," if rows_with[character] == len(rows)]
        if len(everywhere) != 1:
            message = "the columns may be separated by commas or by semicolons"
            raise ListError(message, "delimiter", "whole_lines")
        return everywhere[0]
    return next((character for character in fitting if chosen or character != "|"), None)


def _delimiter_in_header(sample: str, name: str) -> str | None:
    """The delimiter in the row that has this heading. It is empty if the heading is alone."""
    key = heading_key(name)
    for character in ("", *DELIMITERS):
        try:
            lines = sample.split("\n")
            rows = csv.reader(lines, delimiter=character or "\0", skipinitialspace=True)
            for cells in islice(rows, _HEADING_LINES):
                if (len(cells) > 1 or not character) and key in map(heading_key, cells):
                    return character
        except csv.Error:
            continue
    return None


def _whole_lines(lines: list[str]) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(lines, 1):
        text = clean(line)
        if quoted := _QUOTED.fullmatch(text):
            text = quoted[1].replace('""', '"')
        elif text.startswith('"') and text.count('"') % 2:
            raise ListError(f"line {number} opens a quote and does not close it on that line")
        yield number, [text]


def _split(lines: list[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    ended = (line.rstrip(" ") + "\n" for line in lines)
    reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=True)
    number = 1
    try:
        for cells in reader:
            yield number, cells
            number = reader.line_num + 1
    except csv.Error:
        raise ListError(f"line {number} has quotes that do not pair up", "whole_lines") from None
