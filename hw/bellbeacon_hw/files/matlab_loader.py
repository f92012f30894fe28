"""Run by matlab.py. Writes a MATLAB file's numeric variables to standard output, as .npz."""

import io
import math
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.io import loadmat, whosmat
from scipy.io.matlab import varmats_from_mat

MOST_NUMBERS = 1 << 28


def _numeric(name: str, value: Any) -> Iterator[tuple[str, NDArray[Any]]]:
    if isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
        value = {field: [each.get(field) for each in value] for field in value[0]}
    if isinstance(value, dict):
        for field, member in value.items():
            if not field.startswith("__"):
                yield from _numeric(f"{name}.{field}" if name else field, member)
        return
    try:
        array = np.asarray(value)
    except ValueError:
        return
    if array.dtype.kind in "biuf":
        yield name, array


def _count_numbers(path: str) -> int:
    """From the variables' headers alone, before anything is unpacked."""
    with Path(path).open("rb") as file:
        variables = varmats_from_mat(file)
    numbers = 0
    for _, variable in variables:
        # A string, datetime or table is an opaque object with no shape, and `whosmat` fails on it.
        with suppress(TypeError):
            numbers += sum(math.prod(shape) for _, shape, _ in whosmat(variable))
    return numbers


def main(path: str) -> None:
    try:
        if _count_numbers(path) > MOST_NUMBERS:
            sys.exit(f"it has more than the limit of {MOST_NUMBERS:,} numbers; save it as .npy")
        arrays = dict(_numeric("", loadmat(path, appendmat=False, simplify_cells=True)))
    except Exception as error:
        sys.exit(f"it is cut short or damaged ({error})")
    output = io.BytesIO()
    np.savez(output, *arrays.values(), names=np.array(list(arrays), str))
    sys.stdout.buffer.write(output.getbuffer())


if __name__ == "__main__":
    main(sys.argv[1])
