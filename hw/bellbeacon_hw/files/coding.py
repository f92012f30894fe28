"""Labs write settings as 0/1 or 1/2, and outcomes as 0/1 or +1/-1. This detects which."""

import numpy as np
from numpy.typing import NDArray

from bellbeacon_hw.file_reading import FileError

COLUMNS = ("x", "y", "a", "b")
_WEIGHTS = (8, 4, 2, 1)
# Each pair is how a lab writes the values 0 and 1.
_SETTING_CODINGS = ((0, 1), (1, 2))
_OUTCOME_CODINGS = ((0, 1), (1, -1))
_CODINGS = (_SETTING_CODINGS, _SETTING_CODINGS, _OUTCOME_CODINGS, _OUTCOME_CODINGS)
ALLOWED = tuple({*one, *other} for one, other in _CODINGS)
EXPECTED = ("a setting is 0/1 or 1/2",) * 2 + ("an outcome is 0/1 or +1/-1",) * 2


def pack(column: int, value: int) -> int:
    """Encode one column's value as two bits. The sum over the four columns is a packed row."""
    return (value + 1) << (2 * column)


def _unpack(column: int, row: int) -> int:
    return (row >> (2 * column) & 3) - 1


class Coding:
    """Turns packed rows into cells, holding rows back until every column's coding is known."""

    def __init__(self) -> None:
        self._seen = np.zeros(256, np.bool_)
        self._held: list[NDArray[np.uint8]] = []

    def add(self, rows: NDArray[np.uint8]) -> NDArray[np.uint8]:
        self._seen |= np.bincount(rows, minlength=256) > 0
        self._held.append(rows)
        return self._release([self._coding(column) for column in range(4)])

    def finish(self) -> NDArray[np.uint8]:
        """The rows still held. A column of nothing but 1 is read as the other station's is."""
        codings = [self._coding(column) or self._coding(column ^ 1) for column in range(4)]
        if self._seen.any() and None in codings:
            column = codings.index(None)
            raise FileError(
                f"columns {COLUMNS[column]} and {COLUMNS[column ^ 1]} hold nothing but 1, "
                f"which is ambiguous: {EXPECTED[column]}"
            )
        return self._release(codings)

    def _coding(self, column: int) -> tuple[int, int] | None:
        values = {_unpack(column, int(row)) for row in np.flatnonzero(self._seen)}
        fitting = [coding for coding in _CODINGS[column] if values <= set(coding)]
        if not fitting:
            found = ", ".join(map(str, sorted(values)))
            raise FileError(f"column {COLUMNS[column]} mixes {found}, but {EXPECTED[column]}")
        return fitting[0] if len(fitting) == 1 else None

    def _release(self, codings: list[tuple[int, int] | None]) -> NDArray[np.uint8]:
        if None in codings or not self._held:
            return np.empty(0, np.uint8)
        cell_of_row = np.zeros(256, np.uint8)
        for row in np.flatnonzero(self._seen):
            cell_of_row[row] = sum(
                _WEIGHTS[column] * coding.index(_unpack(column, int(row)))
                for column, coding in enumerate(codings)
                if coding
            )
        rows, self._held = np.concatenate(self._held), []
        return cell_of_row[rows]
