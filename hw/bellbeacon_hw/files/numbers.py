"""Whole numbers as spreadsheets and people write them."""

import re
import unicodedata
from decimal import Decimal

from bellbeacon.text import UNDECODED
from bellbeacon_hw.file_reading import LARGEST_COUNT, FileError

_DASHES = str.maketrans("\u2212\u2013", "--")
# In a legacy code page, a no-break space or a curly apostrophe arrives undecoded.
_GROUPED = re.compile(rf"([1-9]\d{{0,2}}([,. '’_{UNDECODED}])\d{{3}}(?:\2\d{{3}})*)(?!\2)([.,]0+)?")
_GROUPED_IN_LAKHS = re.compile(r"[1-9]\d?(,\d\d)+,\d{3}")
_PLAIN = re.compile(r"[+-]?\d{1,40}([.,]\d{0,40})?([eE][+-]?\d{1,3})?")


def tidy(field: str) -> str:
    """A field without padding, unusual spaces and signs, or a spreadsheet's text guard."""
    text = unicodedata.normalize("NFKC", field).translate(_DASHES).replace("\u200b", "").strip()
    return text.removeprefix("=").strip("'\"").strip()


def whole_number(text: str) -> int | None:
    """The value of 7, 7.0, 7,0 or 7.0e+00. None if it has a fraction or was rounded."""
    if not _PLAIN.fullmatch(text):
        return None
    value = Decimal(text.replace(",", "."))
    # 1.48E+07 is what a spreadsheet shows for 14828499: the last digits are gone.
    rounded = int(value.as_tuple().exponent) > 0
    return None if rounded or value != int(value) else int(value)


def parse_counts(fields: list[tuple[int, str]], delimiter: str) -> list[int]:
    """Parse all counts of a table together. Each field comes with its line number.

    21.081 may be a count or a rate with three decimals. It is read as a count only if another
    number has two such separators, or is below 1000 and has none.
    """
    grouped = [_GROUPED.fullmatch(text) for _, text in fields]
    has_short = any(re.fullmatch(r"[1-9]\d{0,2}", text) for _, text in fields)
    grouping_marks = {delimiter} | {
        match[2] for match in grouped if match and (match[1].count(match[2]) > 1 or match[3])
    }
    if any(_GROUPED_IN_LAKHS.fullmatch(text) for _, text in fields):
        grouping_marks.add(",")

    counts = []
    for (line, text), match in zip(fields, grouped, strict=True):
        count: int | None
        if match:
            mark = match[2]
            # Beside plain numbers, 23.000 could still be one cell formatted with decimals.
            shown = mark in grouping_marks or (has_short and not _all_zeros(grouped, mark))
            if mark in ",." and not shown:
                raise FileError(
                    f"line {line}: {text!r} is ambiguous, since {mark!r} may mark thousands or "
                    "decimals; save the counts as plain digits"
                )
            count = whole_number(match[1].replace(mark, ""))
        elif _GROUPED_IN_LAKHS.fullmatch(text):
            count = whole_number(text.replace(",", ""))
        else:
            count = whole_number(text)
        if count is None or count < 0:
            raise FileError(
                f"line {line}: {text[:40]!r} is not a count; write a whole number of trials "
                "with all its digits, or 0"
            )
        if count > LARGEST_COUNT:
            raise FileError(f"line {line}: the count is above the limit of {LARGEST_COUNT:,}")
        counts.append(count)
    return counts


def _all_zeros(grouped: list[re.Match[str] | None], mark: str) -> bool:
    return all(match[1].endswith("000") for match in grouped if match and match[2] == mark)
