"""Finds a table's header row, and the role of each of its columns."""

import csv
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from bellbeacon_hw.file_reading import FileError
from bellbeacon_hw.files.coding import COLUMNS
from bellbeacon_hw.files.numbers import tidy, whole_number

SIMULATED_TITLE = "# Simulated by bellbeacon"
WIDE = ("n00", "n01", "n10", "n11")
BY_ANGLE = ("alpha", "beta", "coincidences")
TITLE_LINES = 100

_DELIMITERS = ",;\t| "
_LAYOUTS = ((*COLUMNS, "count"), ("x", "y", *WIDE), COLUMNS, ("xy", *WIDE), BY_ANGLE)
_ROLES = (*COLUMNS, "count", "xy", *WIDE, *BY_ANGLE)
_SYNONYMS = {"counts": "count", "n": "count"}

_SETTING = "(?:measurement)?(?:settings?|inputs?|in|basis|choice|question)(?:bit)?"
_OUTCOME = "(?:measurement)?(?:outcomes?|outputs?|out|results?|answer|clicks?)(?:bit)?"
_PLACE = "(?:lab|station|side|site|node|party)"
_ALICE, _BOB = f"(?:a|alices?|{_PLACE}[1a])", f"(?:b|bobs?|{_PLACE}[2b])"
_ANGLE = "(?:(?:pol|polari[sz]er|analy[sz]er)(?:angle)?|angle|theta|θ)"
_DEGREES = "(?:deg|degrees)?"
_IN_WORDS = {
    "x": f"(?:{_SETTING}|s|x)(?:of)?{_ALICE}|{_ALICE}(?:{_SETTING}|x)|{_SETTING}x|x{_SETTING}",
    "y": f"(?:{_SETTING}|s|y)(?:of)?{_BOB}|{_BOB}(?:{_SETTING}|y)|{_SETTING}y|y{_SETTING}",
    "a": f"(?:{_OUTCOME}|o)(?:of)?{_ALICE}|{_ALICE}{_OUTCOME}|alicea|aalice",
    "b": f"(?:{_OUTCOME}|o)(?:of)?{_BOB}|{_BOB}{_OUTCOME}|bobb|bbob",
    "xy": f"{_SETTING}(?:pair)?|xy|ab",
    "alpha": f"(?:alpha|α|{_ANGLE}(?:{_ALICE}|1|alpha|α)|{_ALICE}{_ANGLE}){_DEGREES}",
    "beta": f"(?:beta|β|{_ANGLE}(?:{_BOB}|2|beta|β)|{_BOB}{_ANGLE}){_DEGREES}",
    "coincidences": "n?coinc(?:idences?)?(?:counts?)?|nab|nc",
}
_PAIR = re.compile(r"(?:n|c|counts?|coincidences?)?[(\[{]?([-+01pm])[,;/]?([-+01pm])[)\]}]?")
# Each string is how a lab writes the outcomes 0 and 1. Together with 0, a plus means a click.
_ALPHABETS = ("01", "+-", "0+", "pm", "0p")


@dataclass(frozen=True)
class Header:
    delimiter: str
    headings: list[str]
    """As written, and blank if the table has none."""
    columns: dict[str, int]
    simulated: bool
    first_row: tuple[int, str] | None = None
    """The first line of data and its number, if the table has no header row."""
    title_lines: tuple[str, ...] = ()

    @cached_property
    def names(self) -> list[str]:
        return plain_names(self.headings)

    def place_of(self, heading: str) -> int | None:
        """The column with this heading, or else with this number."""
        return next(iter(_places(self.headings, {"": heading}) or ()), None)

    def title(self, place: int) -> str:
        """The heading or number by which an option can name this column."""
        heading = self.headings[place]
        return heading if heading and self.place_of(heading) == place else str(place + 1)


def parse_columns(text: str) -> dict[str, str]:
    """Reads `x=HEADING,y=3,...`. A heading may hold commas."""
    chosen: dict[str, str] = {}
    for part in re.split(r",(?=\s*\w+\s*=)", text):
        role, _, heading = (piece.strip() for piece in part.partition("="))
        if role.lower() not in _ROLES or role.lower() in chosen or not heading:
            raise ValueError(
                "columns are written as x=HEADING,y=HEADING or x=1,y=2, with each of "
                f"{', '.join(_ROLES)} at most once, not {part!r}"
            )
        chosen[role.lower()] = heading
    return chosen


def plain_names(fields: list[str]) -> list[str]:
    names = (re.sub(r"[\s_#]", "", tidy(field)).lower() for field in fields)
    return [_SYNONYMS.get(name, name) for name in names]


def _roles_in_words(names: list[str]) -> list[str | None]:
    def role(name: str) -> str | None:
        # A remark in brackets, as in "Input Alice (0/1)", is no part of the name.
        spellings = {re.sub(r"[\W_]", "", text) for text in (name, re.sub(r"[(\[].*", "", name))}
        return next(
            (r for r, words in _IN_WORDS.items() if any(re.fullmatch(words, s) for s in spellings)),
            None,
        )

    roles = [name if name in _ROLES else role(name) for name in names]
    pairs = {index: match for index, name in enumerate(names) if (match := _PAIR.fullmatch(name))}
    symbols = {symbol for match in pairs.values() for symbol in match.groups()}
    # With a third outcome no alphabet fits, so the table is refused rather than read in part.
    if alphabet := next((one for one in _ALPHABETS if symbols == set(one)), None):
        for index, match in pairs.items():
            roles[index] = "n{}{}".format(*map(alphabet.index, match.groups()))
    if set(WIDE) <= set(roles) and not {"x", "y"} & set(roles):
        # The outcomes are in the headings, so columns called a and b are the settings.
        roles = [{"a": "x", "b": "y"}.get(role or "", role) for role in roles]
    known = set(roles) - {None}
    if known & {"count", "coincidences"}:
        # With only one column for each station, those columns must be polariser angles.
        for alice, bob in (("alpha", "beta"), ("a", "b"), ("x", "y")):
            if known - {"count", "coincidences"} == {alice, bob}:
                count = "coincidences" if "coincidences" in known else "count"
                by_angle = dict(zip((alice, bob, count), BY_ANGLE, strict=True))
                return [by_angle.get(role or "") for role in roles]
    return roles


def _layout(number: int, roles: list[str | None]) -> dict[str, int] | None:
    for wanted in _LAYOUTS:
        if set(wanted) <= set(roles):
            if twice := [role for role in wanted if roles.count(role) > 1]:
                raise FileError(
                    f"line {number}: two columns are called {twice[0]}, or mean it; "
                    "choose one with --columns"
                )
            return {role: roles.index(role) for role in wanted}
    return None


def _places(fields: list[str], chosen: dict[str, str]) -> dict[int, str] | None:
    """The columns that were chosen, by heading or else by number, if this line has them all."""
    exact, names = [tidy(field) for field in fields], plain_names(fields)
    places = {}
    for role, heading in chosen.items():
        [name] = plain_names([heading])
        if _by_number(chosen) or (heading.isdecimal() and name not in names):
            place = int(heading) - 1
        elif exact.count(heading) == 1:
            place = exact.index(heading)
        else:
            place = names.index(name) if names.count(name) == 1 else -1
        if not 0 <= place < len(fields) or place in places:
            return None
        places[place] = role
    return places


def _by_number(chosen: dict[str, str]) -> bool:
    return all(re.fullmatch(r"[1-9]\d*", heading) for heading in chosen.values())


def find_columns(number: int, fields: list[str], chosen: dict[str, str]) -> dict[str, int] | None:
    places = _places(fields, chosen)
    if places is None:
        return None

    def with_chosen(roles: list[str | None]) -> list[str | None]:
        return [places.get(i, None if role in chosen else role) for i, role in enumerate(roles)]

    names = plain_names(fields)
    found = _layout(number, with_chosen([name if name in _ROLES else None for name in names]))
    found = found or _layout(number, with_chosen(_roles_in_words(names)))
    return found if found and set(chosen) <= set(found) else None


def _is_data(fields: list[str], columns: dict[str, int]) -> bool:
    """Whether this is a data row. Only a count's heading, such as 00, can be a number."""
    labels = (fields[place] for role, place in columns.items() if role not in WIDE)
    return any(whole_number(tidy(label)) is not None for label in labels)


def find_header(lines: Iterator[tuple[int, str]], chosen: dict[str, str]) -> Header:
    simulated, titles = False, []
    best_guess: tuple[tuple[int, int], int, list[str]] = (0, 0), 0, []
    for number, line in itertools.islice(lines, TITLE_LINES):
        simulated |= SIMULATED_TITLE in line
        titles.append(line)
        # NumPy writes its header as a comment.
        bare = line.lstrip("# ") if line.startswith("#") else line
        for delimiter in _DELIMITERS:
            if delimiter == " " and any(other in bare for other in ",;\t"):
                continue
            fields = next(csv.reader([bare], delimiter=delimiter, skipinitialspace=True))
            names, headings = plain_names(fields), [tidy(field) for field in fields]
            if columns := find_columns(number, fields, chosen):
                data = _is_data(fields, columns)
                if not (chosen and _by_number(chosen)):
                    if not data or not chosen:
                        return Header(delimiter, headings, columns, simulated, None, tuple(titles))
                elif data and bare == line:
                    return Header(delimiter, [""] * len(names), columns, simulated, (number, line))
                elif not data and not set(columns) <= set(chosen):
                    return Header(delimiter, headings, columns, simulated, None, tuple(titles))
            known = sum(role is not None for role in _roles_in_words(names)[:64])
            score = (known if known > 1 else 0), (len(fields) > 2) * (1 + (delimiter != " "))
            if score > best_guess[0] or not best_guess[2]:
                best_guess = score, number, [tidy(field) for field in fields if field.strip()]
    raise _no_header(*best_guess[1:], chosen)


def _no_header(number: int, fields: list[str], chosen: dict[str, str]) -> FileError:
    shown = ", ".join(repr(field[:30]) for field in fields[:12]) + ", ..." * (len(fields) > 12)
    seen = f"line {number} has {shown}" if fields else "they are blank"
    if chosen:
        return FileError(
            f"no line in the first {TITLE_LINES} has each column that --columns names, and the "
            f"rest of x, y, a, b or of x, y, n00, n01, n10, n11; {seen}"
        )
    return FileError(
        f"no header that is understood in the first {TITLE_LINES} lines; {seen}. Name the columns "
        "x,y,a,b for trials, x,y,a,b,count or x,y,n00,n01,n10,n11 for counts, or "
        "alpha,beta,coincidences for polariser angles; or say which is which, by heading or "
        "number, as in --columns x=1,y=3,a=2,b=4"
    )
