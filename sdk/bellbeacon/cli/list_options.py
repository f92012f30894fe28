"""Reading a list for `draw`: its options, and the prompts on a terminal."""

import sys
from dataclasses import replace
from functools import wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bellbeacon.cli.connection import Command
from bellbeacon.cli.output import fail, failing_on, print_fields, print_json, printable
from bellbeacon.lists.options import MAX_FILE_BYTES, Choice, ListError, ListOptions

if TYPE_CHECKING:
    from bellbeacon.lists.reader import Reading


def _option(name: str, kind: Any, default: Any, *flags: str, **details: Any) -> Parameter:
    option = typer.Option(*flags, rich_help_panel="Reading the list", **details)
    return Parameter(
        name, Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option]
    )


_OPTIONS = [
    _option(
        "columns", list[str] | None, None, "--column",
        help="A column's heading, or its number from 1. Repeat it to join columns.",
    ),
    _option("weights", str | None, None, metavar="COLUMN", help="The column of ticket counts."),
    _option("header", bool | None, None, help="Whether the first row is a header row."),
    _option("total_row", bool | None, None, help="Whether to leave out total rows."),
    _option("hidden_rows", bool | None, None, help="Whether to include a workbook's hidden rows."),
    _option("whole_lines", bool, False, "--whole-lines", help="Take each line as one entry."),
    _option("delimiter", str | None, None, help="Column delimiter: one character, or tab."),
    _option("encoding", str | None, None, help="Encoding of a non-Unicode file, as in cp1252."),
    _option("sheet", str | None, None, help="A workbook's sheet, by name or by number from 1."),
    _option("drop_repeats", bool, False, "--drop-repeats", help="Keep only an entry's first row."),
    _option(
        "merge_by", list[str] | None, None, metavar="COLUMN",
        help="Rows that agree in this column become one entry, with their tickets added up.",
    ),
    _option(
        "exclude", list[Path] | None, None, metavar="FILE",
        help="Leave out the people in this file: a list of names, or a draw's --csv winners.",
    ),
]  # fmt: skip
_HINTS: dict[Choice, str] = {
    "columns": "choose one with --column",
    "weights": "name the column of tickets with --weights",
    "header": "say --header or --no-header",
    "total_row": "leave it out with --total-row, or keep it with --no-total-row",
    "hidden_rows": "count them with --hidden-rows, or leave them out with --no-hidden-rows",
    "whole_lines": "take each line as one entry with --whole-lines",
    "delimiter": "say which with --delimiter , or --delimiter ';'",
    "encoding": "name its encoding with --encoding, such as cp1252",
    "sheet": "choose one with --sheet",
    "merge_by": "name the column that tells people apart with --merge-by",
}
_YES_OR_NO = {
    "header": "Is the first row a heading?",
    "total_row": "Leave it out?",
    "hidden_rows": "Do the hidden rows take part?",
}
_TYPED = {"weights": "Column of tickets", "delimiter": "Delimiter", "sheet": "Sheet"}
_SHOWN_AT_EACH_END = 10


def with_list_options(command: Command) -> Command:
    """Give a command the options for reading a list, in place of its parameter `reading`."""

    @wraps(command)
    def run(*leading: Any, **arguments: Any) -> None:
        given = {option.name: arguments.pop(option.name) for option in _OPTIONS}
        given |= {name: tuple(given[name] or ()) for name in ("columns", "merge_by")}
        given["exclude"] = tuple(map(_contents, given["exclude"] or ()))
        command(*leading, reading=ListOptions(**given), **arguments)

    own = [each for each in signature(command).parameters.values() if each.name != "reading"]
    run.__signature__ = Signature([*own, *_OPTIONS])  # type: ignore[attr-defined]
    return run


def on_a_terminal() -> bool:
    return sys.stdin.isatty() and sys.stderr.isatty()


def _say(text: str) -> None:
    typer.echo(printable(text), err=True)


def _contents(path: Path) -> bytes:
    with failing_on():
        if str(path) == "-":
            return sys.stdin.buffer.read(MAX_FILE_BYTES + 1)
        with path.open("rb") as file:
            return file.read(MAX_FILE_BYTES + 1)


def read_file(path: Path, options: ListOptions, ask: bool) -> "Reading":
    """Read a list, and report on standard error. With `ask`, an ambiguity is a prompt."""
    from bellbeacon.lists.reader import read_list
    from bellbeacon.lists.warnings import KEPT_COPIES

    data = _contents(path)
    while True:
        try:
            reading = read_list(data, options)
            break
        except ListError as error:
            answered = _prompt(error, options) if ask else options
            if answered == options:
                hints = " or ".join(_HINTS[choice] for choice in error.choices)
                fail(f"{error}; {hints}" if hints else str(error))
            options = answered
    entries = reading.entries
    _say(f"Entries read: {len(entries):,}, from {entries[0][:60]!r} to {entries[-1][:60]!r}")
    for line in (*reading.notes, *(f"Warning: {warning}" for warning in reading.warnings)):
        _say(line)
    if not options.merge_by and any(KEPT_COPIES in each for each in reading.warnings):
        _say("If repeated entries are one person's, --merge-by COLUMN makes one entry of them.")
    return reading


def _prompt(error: ListError, options: ListOptions) -> ListOptions:
    choice = next(iter(error.choices), None)
    if choice not in (*_YES_OR_NO, *_TYPED, "columns"):
        return options
    _say(f"{str(error)[0].upper()}{str(error)[1:]}.")
    answer: Any
    if choice in _YES_OR_NO:
        answer = typer.confirm(_YES_OR_NO[choice], default=None, err=True)
        return replace(options, **{choice: answer})
    for column in error.columns if choice in ("columns", "weights") else ():
        _say(f"{column.number:>4}. {column.heading[:40]}  ({column.example[:40]})")
    if choice != "columns":
        answer = typer.prompt(_TYPED[choice], err=True)
        return replace(options, **{choice: answer})
    whole = "; 0 for whole lines" if "whole_lines" in error.choices else ""
    typed = typer.prompt(f"Column of entries (join several with +{whole})", err=True).strip()
    if whole and typed == "0":
        return replace(options, whole_lines=True)
    return replace(options, columns=[name.strip() for name in typed.split("+")])


def print_list(reading: "Reading", digest: str | None, as_json: bool) -> None:
    """The output of --dry-run. A private list has no `digest`, since it is not salted yet."""
    if digest:
        _warn_of_personal_data(reading)
    if as_json:
        listed = {"entries": reading.entries, "weights": reading.weights, "lines": reading.lines}
        print_json({"list_hash": digest, **listed})
        return
    if digest:
        print_fields({"List hash": digest})
    typer.echo("\n" + "\n".join(_numbered(reading, row + 1) for row in range(len(reading.entries))))


def _numbered(reading: "Reading", row: int) -> str:
    tickets = f"  (tickets: {reading.weights[row - 1]:,})" if reading.weights else ""
    return (
        f"{row:>{len(str(len(reading.entries)))}}. {printable(reading.entries[row - 1])}{tickets}"
    )


def _warn_of_personal_data(reading: "Reading") -> bool:
    """Warn about what a public list would expose. Returns whether it is surely personal data."""
    from bellbeacon.lists.personal_data import personal_data, possible_phone_numbers

    certain = personal_data(reading.entries)
    if found := certain or possible_phone_numbers(reading.entries):
        _say(f"Warning: {found} Anyone can read a public list, and copies may last for ever.")
    return bool(certain)


def approve(reading: "Reading", private: bool, ask: bool, allow_personal_data: bool) -> None:
    """Exit unless the list may be sent. With `ask`, show it and wait for confirmation."""
    if ask:
        size, most = len(reading.entries), _SHOWN_AT_EACH_END
        lines = [
            _numbered(reading, row) for row in range(1, size + 1) if not most < row <= size - most
        ]
        if size > 2 * most:
            lines.insert(most, f"… and {size - 2 * most:,} more, which --dry-run prints")
        typer.echo("\n".join(lines), err=True)
    what = "salted hashes of these entries" if private else "these entries for everyone to read"
    refusal = "nothing was sent"
    if not (private or allow_personal_data) and _warn_of_personal_data(reading):
        what = "this personal data for everyone to read"
        refusal += (
            "; keep the list private with --private-list FOLDER, choose another --column, "
            "or publish it with --allow-personal-data"
        )
        if not ask:
            fail(refusal)
    if ask and not typer.confirm(f"Publish {what}, and draw?", err=True):
        fail(refusal)
