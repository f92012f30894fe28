"""Turns rows into entrants: merges each person's rows, and leaves out those who are excluded.

app/web/editor/entrants.js does the same.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from bellbeacon.format.draws.entry_lists import MAX_WEIGHT
from bellbeacon.lists.options import ListError
from bellbeacon.lists.rows import Row, left_out, lines_named, shown
from bellbeacon.lists.warnings import comparison_key, is_rounded
from bellbeacon.lists.words import any_of

_BLANK = re.compile(any_of("blanks"))


@dataclass(slots=True)
class Entrant:
    """`identity` is the row's text in the columns to merge by."""

    row: Row
    name: str
    tickets: int
    identity: str = ""
    merged: list["Entrant"] = field(default_factory=list)


@dataclass
class Roster:
    """The entrants so far, with notes and warnings about the changes that were made."""

    entrants: list[Entrant]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def keep(self, wanted: Sequence[bool], reason_to_drop: str) -> None:
        pairs = list(zip(self.entrants, wanted, strict=True))
        dropped = (each for first, kept in pairs if not kept for each in (first, *first.merged))
        self.notes += left_out(sorted(each.row.line for each in dropped), reason_to_drop)
        self.entrants = [entrant for entrant, kept in pairs if kept]

    def drop_repeats(self, weighted: bool) -> None:
        firsts: dict[str, Entrant] = {}
        wanted = [
            firsts.setdefault(comparison_key(each.name), each) is each for each in self.entrants
        ]
        self.keep(wanted, "repeats, whose tickets do not count" if weighted else "repeats")

    def merge(self, weighted: bool) -> None:
        firsts: dict[str, Entrant] = {}
        people, unknown = [], []
        for entrant in self.entrants:
            if is_rounded(entrant.identity):
                raise ListError(
                    f"line {entrant.row.line} has {entrant.identity!r} to merge by, a number that "
                    "a spreadsheet has rounded; format that column as text, and export it again"
                )
            key = _key(entrant.identity)
            if _BLANK.fullmatch(key):
                unknown.append(entrant.row.line)
            elif (first := firsts.setdefault(key, entrant)) is not entrant:
                first.merged.append(entrant)
                first.tickets += entrant.tickets * weighted
                if first.tickets > MAX_WEIGHT:
                    raise ListError(f"{first.name[:60]!r} has over {MAX_WEIGHT:,} tickets in all")
                continue
            people.append(entrant)
        self.entrants = people
        if lines := sorted(each.row.line for first in people for each in first.merged):
            chance = "with their tickets" if weighted else "which has one chance"
            self.notes.append(f"Merged {lines_named(lines)} into an earlier entry, {chance}.")
        if unknown:
            self.warnings.append(f"Not merged, with nothing to merge by: {lines_named(unknown)}.")
        renamed = [
            f"{each.name[:30]!r} as {first.name[:30]!r}"
            for first in people
            for each in first.merged
            if _key(each.name) != _key(first.name)
        ]
        if renamed:
            more = f" and {len(renamed) - 3:,} more" if len(renamed) > 3 else ""
            self.warnings.append(f"Entered under another name: {', '.join(renamed[:3])}{more}.")

    def exclude(self, names: Sequence[str]) -> None:
        """Drop all of a person's rows if any of them is named."""
        unwanted = {_key(name): name for name in names}
        matches: Counter[str] = Counter()
        wanted = []
        for first in self.entrants:
            known_as = {_key(each.name) for each in (first, *first.merged)}
            if not _BLANK.fullmatch(identity := _key(first.identity)):
                known_as.add(identity)
            matches.update(found := known_as & unwanted.keys())
            wanted.append(not found)
        self.keep(wanted, "excluded")
        if missing := [name for key, name in unwanted.items() if not matches[key]]:
            self.warnings.append(f"To be excluded, but matched nobody: {shown(missing)}.")
        if several := [name for key, name in unwanted.items() if matches[key] > 1]:
            self.warnings.append(f"Excluded more than one entry each: {shown(several)}.")

    def compare_addresses(self, position: int) -> None:
        """Warn if this column of e-mail addresses suggests a wrong or a missing merge."""
        owners: dict[str, Entrant] = {}
        mixed, shared = [], []
        for first in self.entrants:
            cells = [each.row.cell(position) for each in (first, *first.merged)]
            addresses = {_key(cell) for cell in cells if "@" in cell}
            if len(addresses) > 1:
                mixed.append(first.name)
            for address in addresses:
                owner = owners.setdefault(address, first)
                # Entries with the same name are reported as repeats.
                if owner is not first and _key(owner.name) != _key(first.name):
                    shared.append(first.name)
                    break
        if mixed:
            problem = "Merged from rows with different e-mail addresses, so perhaps not one person"
            self.warnings.append(f"{problem}: {shown(mixed)}.")
        if shared:
            self.warnings.append(f"The same e-mail address as an earlier entry: {shown(shared)}.")


def _key(text: str) -> str:
    return comparison_key(text).replace(" ", "")
