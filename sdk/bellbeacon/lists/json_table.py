"""JSON as rows: an array of names, arrays or objects, which may be wrapped in an object."""

import json
import re
from collections.abc import Iterator
from typing import Any

from bellbeacon.lists.options import ListError
from bellbeacon.lists.rows import MAX_CELLS, Table, filled_rows

_START = re.compile(r'(\s*+(//|#).*\n)*+\s*+(\{\s*+"|\[\s*+["{\[]|\[\s*+-?\d+\s*+,|\[[ \t]*+\n)')
_MAX_CONTAINERS = 2**19


def looks_like_json(text: str) -> bool:
    return bool(_START.match(text))


def json_table(text: str) -> Table:
    """A row's line number is its position in the array."""
    if text.count(",") > MAX_CELLS or text.count("[") + text.count("{") > _MAX_CONTAINERS:
        raise ListError("the file has too many values to be a list")
    try:
        # Numbers stay as they were written.
        items = json.loads(text, parse_int=str, parse_float=str, parse_constant=str)
    except (ValueError, RecursionError) as error:
        raise ListError(f"this looks like JSON, but is not ({error})", "whole_lines") from None
    if isinstance(items, dict):
        arrays = [value for value in items.values() if isinstance(value, list)]
        items = arrays[0] if len(arrays) == 1 else None
    if not isinstance(items, list):
        raise ListError("a list in JSON must be one array")
    if items and all(isinstance(item, dict) for item in items):
        return Table(filled_rows(_objects(items)), header=True)
    nested = any(isinstance(item, list) for item in items)
    cells = ([*map(_cell, item if isinstance(item, list) else [item])] for item in items)
    return Table(filled_rows(enumerate(cells, 1)), header=None if nested else False)


def _objects(items: list[dict[str, Any]]) -> Iterator[tuple[int, list[str]]]:
    keys = list(dict.fromkeys(key for item in items for key in item))
    if len(keys) * len(items) > MAX_CELLS:
        raise ListError("the file has too many values to be a list")
    yield 0, keys
    for number, item in enumerate(items, 1):
        yield number, [_cell(item.get(key)) for key in keys]


def _cell(value: object) -> str:
    """A value that is neither text nor a number becomes a spreadsheet error, which is refused."""
    return value if isinstance(value, str) else "" if value is None else "#VALUE!"
