"""MATLAB's files: a vector for each of x, y, a and b, or one array of trials or counts."""

import io
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bellbeacon_hw.file_reading import (
    Counts,
    FileError,
    Note,
    Progress,
    open_regular,
    signed_format,
)
from bellbeacon_hw.files.arrays import read_numbers
from bellbeacon_hw.files.coding import COLUMNS
from bellbeacon_hw.files.headings import find_columns
from bellbeacon_hw.formats import Format, Order
from bellbeacon_hw.source import Block

SIMULATED_VARIABLE = "simulated_by_bellbeacon"
LARGEST_FILE = 1 << 30

_LOADER = Path(__file__).with_name("matlab_loader.py")
_HEADER_BYTES = 128
_SHOWN_VARIABLES = 12

Variables = dict[str, NDArray[Any]]


def _load(path: Path) -> Variables:
    # SciPy would take any other data for version 4, which has no signature.
    with open_regular(path) as file:
        if signed_format(file.read(_HEADER_BYTES)) is not Format.MAT:
            raise FileError("it has no MATLAB header; save it with the option -v7")
    if path.stat().st_size > LARGEST_FILE:
        raise FileError(f"the file is larger than the limit of {LARGEST_FILE >> 30} GiB")
    # A damaged file can crash SciPy's reader, so it runs in a separate process.
    done = subprocess.run([sys.executable, "-P", _LOADER, path], capture_output=True)
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200]
        raise FileError(f"the MATLAB file cannot be read: {said or 'it is damaged'}")
    with np.load(io.BytesIO(done.stdout)) as arrays:
        return {str(name): arrays[f"arr_{place}"] for place, name in enumerate(arrays["names"])}


def _named_vectors(variables: Variables, chosen: dict[str, str]) -> NDArray[Any] | None:
    lengths = {name: len(array) for name, array in variables.items() if array.ndim == 1}
    # A saved workspace has short vectors beside the trials, such as angles called a, or counts.
    names = [name for name, length in lengths.items() if length > 16] or list(lengths)
    # A struct's field goes by its own name, unless --columns gives the whole one.
    headings = [name if name in chosen.values() else name.rpartition(".")[2] for name in names]
    try:
        columns = find_columns(1, headings, chosen)
    except FileError as error:
        raise FileError(str(error).replace("line 1: two columns", "two variables")) from None
    if columns is None:
        return None
    if tuple(columns) != COLUMNS:
        last = names[list(columns.values())[-1]]
        raise FileError(
            f"with {last[:40]}, these variables make a count table; save it as CSV or as one "
            "array, or save trials without that variable"
        )
    vectors = {names[place]: variables[names[place]] for place in columns.values()}
    if len({len(vector) for vector in vectors.values()}) > 1:
        raise FileError(f"the vectors differ in length: {_listed(vectors)}")
    return np.column_stack(list(vectors.values()))


def _only_array(variables: Variables, chosen: dict[str, str]) -> NDArray[Any] | None:
    arrays = [array for array in variables.values() if array.size >= 16]
    # Vectors beside a matrix, such as times or angles, are not the trials.
    arrays = [array for array in arrays if array.ndim > 1] or arrays
    if len(arrays) != 1:
        return None
    [array] = arrays
    if array.ndim == 2 and array.shape[0] < array.shape[1]:
        array = array.T
    if not chosen:
        return None if array.ndim == 2 and array.shape[1] != 4 else array
    columns = find_columns(1, [""] * array.shape[1], chosen) if array.ndim == 2 else None
    return array[:, list(columns.values())] if columns and tuple(columns) == COLUMNS else None


def _listed(variables: Variables) -> str:
    shown = [
        f"{name[:40]} ({' by '.join(map(str, array.shape)) or 1})"
        for name, array in list(variables.items())[:_SHOWN_VARIABLES]
    ]
    return ", ".join(shown) + ", ..." * (len(variables) > _SHOWN_VARIABLES)


def read_matlab(
    path: Path, chosen: dict[str, str], order: Order | None, note: Note, progress: Progress | None
) -> Iterator[Counts | Block]:
    variables = _load(path)
    by_number = bool(chosen) and all(heading.isdecimal() for heading in chosen.values())
    named = None if by_number else _named_vectors(variables, chosen)
    array = _only_array(variables, chosen) if named is None else named
    if array is None:
        raise FileError(
            f"its numbers are in: {_listed(variables) or 'no variable'}. Save four vectors called "
            "x, y, a and b, or one array alone; or say which is which, as in --columns "
            "x=NAME,y=NAME,a=NAME,b=NAME, or x=1,y=3,a=2,b=4 for a matrix. A MATLAB table has to "
            "be saved with writetable"
        )
    marked = SIMULATED_VARIABLE in variables
    for item in read_numbers(lambda: array, order, note, progress):
        yield Block(item.cells, "simulator") if marked and isinstance(item, Block) else item
