"""Reads the form for a draw: the terms, and a list that is pasted, uploaded or read already."""

import hashlib
import re
from dataclasses import dataclass
from datetime import datetime
from itertools import islice
from typing import Any

from bellbeacon.format.bodies import MAX_LIST_ENTRIES, MAX_PRIZES, Draw
from bellbeacon.format.draws.algorithms import MIN_DRAW_BITS, named_prize
from bellbeacon.format.pulse import to_milliseconds
from bellbeacon.lists.options import ListError, ListOptions
from bellbeacon.lists.reader import Reading, read_list
from bellbeacon_app.api.http.limits import MAX_BODY_BYTES
from bellbeacon_app.api.schemas.documents import NewRequest
from bellbeacon_app.site.forms import Form, FormProblem, validated

MAX_UPLOAD_BYTES = 8 * 2**20
DRAW_BODY_BYTES = MAX_UPLOAD_BYTES * 3 // 2 + MAX_BODY_BYTES
"""A form that comes back with a question carries its file along, in Base64."""

_SEVERAL = re.compile(r"([0-9]{1,6}) ?[x×] (.+)", re.IGNORECASE)
_YES_OR_NO = {"yes": True, "no": False}
_CHOICES = {
    "columns": "choose the column",
    "weights": "choose the column of tickets",
    "header": "say whether the first row is a heading",
    "total_row": "say whether totals are left out",
    "hidden_rows": "say whether hidden rows are entries",
    "delimiter": "choose what parts the columns",
    "encoding": "name the encoding",
    "sheet": "choose the sheet",
    "merge_by": "choose what to merge by",
    "whole_lines": "keep each line whole",
}


class UnclearList(FormProblem):
    """Keeps what the reader did find, so that the form can still offer its menus."""

    def __init__(self, error: ListError, field: str) -> None:
        advice = ", or ".join(_CHOICES[choice] for choice in error.choices)
        detail = f"{error}. Under “How to read the list”, {advice}" if advice else str(error)
        super().__init__(error.choices[0] if advice else field, detail)
        self.menus = error


@dataclass(frozen=True)
class Draft:
    """A draw as it would be published."""

    asked: NewRequest
    draw: Draw

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(self.asked.model_dump_json().encode()).hexdigest()

    @property
    def at_ms(self) -> int | None:
        return to_milliseconds(datetime.fromisoformat(self.asked.at)) if self.asked.at else None

    @property
    def needs_a_look(self) -> bool:
        """Whatever had to be interpreted is shown first, since a draw stays public."""
        return self.draw.kind != "integers" or bool(self.draw.prizes or self.asked.at)


def read_entries(form: Form) -> Reading:
    if form.upload is not None and len(form.upload) > MAX_UPLOAD_BYTES:
        form.upload = None
        raise FormProblem("file", f"the file is over the limit of {MAX_UPLOAD_BYTES >> 20} MiB")
    if form.upload is not None and form.text("entries"):
        raise FormProblem("entries", "there is both a pasted list and a file; keep only one")
    try:
        options = ListOptions(
            columns=form.columns,
            weights=form.text("weights") or None,
            header=_YES_OR_NO.get(form.text("header")),
            total_row=_YES_OR_NO.get(form.text("total_row")),
            hidden_rows=_YES_OR_NO.get(form.text("hidden_rows")),
            whole_lines=bool(form.text("whole_lines")),
            delimiter=form.text("delimiter") or None,
            encoding=form.text("encoding") or None,
            sheet=form.values.get("sheet") or None,
            drop_repeats=bool(form.text("drop_repeats")),
            merge_by=[form.text("merge_by")] if form.text("merge_by") else [],
            exclude=[form.text("exclude")] if form.text("exclude") else [],
            low_priority=True,
        )
        return read_list(
            form.values.get("entries", "") if form.upload is None else form.upload, options
        )
    except ListError as error:
        raise UnclearList(error, "entries" if form.upload is None else "file") from None


def chosen_list(form: Form, private: bool) -> dict[str, Any]:
    """What editor/draw_form.js sends: the entries exactly as they were shown, or their hashes."""
    tickets = form.text("tickets").split(maxsplit=MAX_LIST_ENTRIES)
    if not all(re.fullmatch("[0-9]{1,10}", each) for each in tickets):
        raise FormProblem("entries", "the tickets must be whole numbers")
    if private:
        entries = form.text("hashes").split(maxsplit=MAX_LIST_ENTRIES)
    else:
        entries = re.split(r"\r?\n", form.values["chosen"], maxsplit=MAX_LIST_ENTRIES)
    return {"entries": entries, "weights": list(map(int, tickets)) or None, "private": private}


def _prizes(form: Form) -> list[dict[str, Any]] | None:
    lines = filter(None, map(str.strip, form.text("prizes").splitlines()))
    counted = ((line, _SEVERAL.fullmatch(line)) for line in lines)
    try:
        prizes = [
            named_prize(found[2].strip(), int(found[1])) if found else named_prize(line)
            for line, found in islice(counted, MAX_PRIZES + 1)
        ]
    except ValueError as error:
        raise FormProblem("prizes", str(error)) from None
    if len(prizes) > MAX_PRIZES:
        raise FormProblem("prizes", f"a draw can name at most {MAX_PRIZES} kinds of prize")
    return [prize.model_dump() for prize in prizes] or None


def draft_of(form: Form, listed: dict[str, Any] | None, anchor: bool) -> Draft:
    """`listed` holds the members that give a list; without it the draw is of integers."""
    draw: dict[str, Any] = {"kind": form.text("kind")}
    if draw["kind"] not in (("sample", "shuffle") if listed else ("integers",)):
        raise FormProblem("kind", "choose what to draw")
    draw |= listed or {name: form.whole_number(name) for name in ("low", "high")}
    if not listed:
        draw["distinct"] = bool(form.text("distinct"))
    if draw["kind"] != "shuffle":
        draw |= {name: form.whole_number(name) for name in ("count", "reserves") if form.text(name)}
        draw["prizes"] = _prizes(form)
    asked = validated(form, bits=MIN_DRAW_BITS, draw=draw, anchor=anchor)
    try:
        assert asked.draw
        return Draft(asked, asked.draw.bound())
    except ValueError as error:
        raise FormProblem("high" if "range" in str(error) else "count", str(error)) from None
