"""The list reader's options, and the error that names a missing one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

MAX_FILE_BYTES = 16 * 2**20
Choice = Literal[
    "columns", "weights", "header", "total_row", "hidden_rows", "whole_lines", "delimiter",
    "encoding", "sheet", "merge_by",
]  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class ListOptions:
    """A column or a sheet is given by its name, or by its number from 1. None means unspecified."""

    columns: Sequence[str] = ()
    """Several are joined with a space."""
    weights: str | None = None
    """The column that holds each entrant's number of tickets."""
    header: bool | None = None
    """Whether the first row is a heading."""
    total_row: bool | None = None
    """Whether the last row, and any other that is called a total, is to be left out."""
    hidden_rows: bool | None = None
    """Whether the rows that a workbook hides are entrants."""
    whole_lines: bool = False
    delimiter: str | None = None
    """One character, or "tab"."""
    encoding: str | None = None
    """The code page of a file that is not Unicode."""
    sheet: str | None = None
    drop_repeats: bool = False
    merge_by: Sequence[str] = ()
    """Rows that agree in these columns are one person's."""
    exclude: Sequence[bytes | str] = ()
    """The contents of files that name people to leave out."""

    @property
    def chosen(self) -> list[str]:
        """Every column that is asked for."""
        return [*self.columns, *filter(None, [self.weights]), *self.merge_by]


@dataclass(frozen=True)
class Column:
    """A column as a menu shows it. `heading` is the column's top cell, even if that is an entry."""

    number: int
    heading: str
    example: str


class ListError(ValueError):
    """A list cannot be read. `choices` names any options that would resolve the error.

    `columns` are the file's columns, if it could be split into any.
    """

    def __init__(self, message: str, *choices: Choice) -> None:
        super().__init__(message)
        self.choices = choices
        self.columns: list[Column] = []
