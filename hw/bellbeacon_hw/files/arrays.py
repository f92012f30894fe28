"""NumPy's .npy files of trials or counts."""

from collections.abc import Callable, Iterator
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bellbeacon_hw.file_reading import CHUNK_BYTES, LARGEST_COUNT, Counts, FileError, Note, Progress
from bellbeacon_hw.files.coding import ALLOWED, COLUMNS, EXPECTED, Coding, pack
from bellbeacon_hw.formats import Order
from bellbeacon_hw.source import Block

_SHAPES = (
    "an array holds trials as N cells or as N rows of x, y, a, b, "
    "or counts in the shape (2, 2, 2, 2)"
)
_INDEXES = {
    1: "[8x + 4y + 2a + b]; for [4x + 8y + a + 2b]",
    2: "[2x + y][2a + b]; for [x + 2y][a + 2b], as NIST and CURBy write it",
    4: "[x][y][a][b]; for [y][x][b][a]",
}


def _load(path: Path) -> NDArray[Any]:
    try:
        return np.lib.format.open_memmap(path, mode="r")
    except (ValueError, TypeError, OverflowError, SyntaxError, TokenError) as error:
        raise FileError(f"the array is cut short, damaged or not numbers: {error}") from None


def _whole(values: NDArray[Any], least: int, most: int, rule: str) -> NDArray[np.int64]:
    if values.dtype.kind not in "biuf":
        raise FileError(f"the array holds {values.dtype} values, but {rule}")
    if values.dtype.kind != "f" and least <= int(values.min()) and int(values.max()) <= most:
        return values.astype(np.int64)
    numbers = values.astype(np.float64)
    wrong = ~((numbers >= least) & (numbers <= most) & (numbers == np.floor(numbers)))
    if wrong.any():
        raise FileError(f"the array holds {values[wrong][0]}, but {rule}")
    return numbers.astype(np.int64)


def _packed(columns: list[NDArray[Any]]) -> NDArray[np.uint8]:
    rows = np.zeros(len(columns[0]), np.uint8)
    for column, values in enumerate(columns):
        allowed = range(min(ALLOWED[column]), max(ALLOWED[column]) + 1)
        whole = _whole(values, allowed[0], allowed[-1], EXPECTED[column])
        rows += np.array([pack(column, value) for value in allowed], np.uint8)[whole - allowed[0]]
    return rows


def _columns(array: NDArray[Any]) -> list[NDArray[Any]] | None:
    """The columns x, y, a and b, or None for an array of cells."""
    if array.ndim == 1 and array.dtype.names:
        fields = {name.lower(): array[name] for name in array.dtype.names}
        if sorted(fields) != sorted(COLUMNS) or any(one.ndim != 1 for one in fields.values()):
            raise FileError("a structured array of trials has the fields x, y, a and b alone")
        return [fields[name] for name in COLUMNS]
    if array.ndim == 2 and array.shape[1] == 4:
        return list(array.T)
    if array.ndim != 1:
        raise FileError(f"the array has the shape {array.shape}, but {_SHAPES}")
    return None


def read_array(
    path: Path, order: Order | None, note: Note, progress: Progress | None = None
) -> Iterator[Counts | Block]:
    # Mapping the file again for each chunk releases the pages that have been read.
    return read_numbers(lambda: _load(path), order, note, progress)


def read_numbers(
    load: Callable[[], NDArray[Any]], order: Order | None, note: Note, progress: Progress | None
) -> Iterator[Counts | Block]:
    array = load()
    if array.shape in ((2, 2, 2, 2), (4, 4), (16,)) and not array.dtype.names:
        counts = _whole(array, -1, LARGEST_COUNT, f"counts are whole, up to {LARGEST_COUNT:,}")
        if array.ndim < 4 and counts.max() < 16:
            raise FileError(f"the shape {array.shape} could hold counts or trials; {_SHAPES}")
        if counts.min() < 0:
            raise FileError("the array holds a negative count")
        if order is None:
            note(f"The array was taken to be indexed {_INDEXES[array.ndim]}, give --order ba.")
        table = counts.reshape(2, 2, 2, 2)
        yield Counts((table.transpose(1, 0, 3, 2) if order is Order.BA else table).ravel().tolist())
        return
    if order:
        raise FileError("--order is for an array of counts, and this one holds trials")

    # An empty array of the wrong shape is refused too.
    _columns(array)
    coding = Coding()
    for start in range(0, len(array), CHUNK_BYTES):
        part = load()[start : start + CHUNK_BYTES]
        if progress:
            progress((start + len(part)) / len(array))
        if (columns := _columns(part)) is None:
            rule = "a cell, 8x + 4y + 2a + b, is a whole number from 0 to 15"
            yield Block(_whole(part, 0, 15, rule).astype(np.uint8), "replay")
        else:
            yield Block(coding.add(_packed(columns)), "replay")
    yield Block(coding.finish(), "replay")
