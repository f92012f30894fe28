"""A teaching lab's 16 coincidence counts by polariser angle, from a table or a quED protocol.

With one polariser a side, a setting is two angles 90° apart, and each angle is one outcome.
"""

import re
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path

from bellbeacon.text import text_lines
from bellbeacon_hw.file_reading import Counts, FileError, Note, read_chunks
from bellbeacon_hw.files.numbers import parse_counts, tidy

Row = tuple[int, str, str, str]
"""A line number, and the texts of Alice's angle, Bob's angle and the count."""

# A degree sign may arrive as any one character, depending on the file's encoding.
_ANGLE = re.compile(r"(?i)([+-]?\d{1,4}(?:[.,]\d{0,20})?(?:e[+-]?\d\d?)?)\s*(?:deg[a-z]*|[^\d\s])?")
_QUED_ROW = re.compile(r"(?i)\W*X\W*?=(.+?)deg\W+Y\W*?=(.+?)deg\W+rate:(.*)")
_QUED_TIME = re.compile(r"(?i)integration time:\W*(\d+)\W*ms")
_PADDING = ' \t,;"'


def _angle(number: int, text: str) -> Decimal:
    """From 0° to below 180°, since half a turn leaves a polariser as it was."""
    if not (match := _ANGLE.fullmatch(tidy(text))):
        raise FileError(f"line {number}: {tidy(text)[:40]!r} is not an angle in degrees")
    return (round(Decimal(match[1].replace(",", ".")), 6) % 180 + 180) % 180


def _shown(angle: Decimal) -> str:
    return f"{float(angle):g}°"


def _settings(station: str, angles: set[Decimal]) -> list[Decimal]:
    """A station's angles for outcome 0, at setting 0 and at setting 1."""
    settings = sorted({angle % 90 for angle in angles})
    if len(angles) != 4 or len(settings) != 2:
        raise FileError(
            f"{station}'s angles are {', '.join(map(_shown, sorted(angles))) or 'missing'}, but a "
            "CHSH test needs two polariser angles and the two that lie 90° further on. Give "
            "degrees, and double the angles of a half-wave plate"
        )
    return settings


def count_by_angle(rows: Iterator[Row], delimiter: str, note: Note) -> Counts:
    texts: dict[tuple[Decimal, Decimal], tuple[int, str]] = {}
    for number, alpha, beta, count in rows:
        angles = _angle(number, alpha), _angle(number, beta)
        if angles in texts:
            raise FileError(
                f"line {number} repeats the angles of line {texts[angles][0]}; give one run, "
                "with each pair of angles once"
            )
        if len(texts) == 16:
            raise FileError(f"line {number} is a 17th pair of angles, but a CHSH test has 16")
        texts[angles] = number, tidy(count)
    alice = _settings("Alice", {alpha for alpha, _ in texts})
    bob = _settings("Bob", {beta for _, beta in texts})
    cells = [(x + a, y + b) for x in alice for y in bob for a in (0, 90) for b in (0, 90)]
    if missing := [angles for angles in cells if angles not in texts]:
        raise FileError(
            f"no row for the angles {' and '.join(map(_shown, missing[0]))}; is the file cut short?"
        )
    note(
        f"Alice's settings are {' and '.join(map(_shown, alice))}, and Bob's are "
        f"{' and '.join(map(_shown, bob))}. An angle 90° further on is outcome 1."
    )
    return Counts(parse_counts([texts[angles] for angles in cells], delimiter), coincidences=True)


def is_qued_protocol(start: bytes) -> bool:
    return any(map(_QUED_ROW.match, text_lines(iter([start]))))


def read_qued_protocol(path: Path, note: Note) -> Counts:
    def rows() -> Iterator[Row]:
        for number, line in enumerate(text_lines(read_chunks(path)), 1):
            if row := _QUED_ROW.match(line):
                alpha, beta, count = (text.strip(_PADDING) for text in row.groups())
                yield number, alpha, beta, count
            elif (time := _QUED_TIME.search(line)) and time[1] != "1000":
                note(
                    f"Each rate was taken to be the count in {time[1][:12]} ms. If it is a count "
                    "per second, CHSH is still right, but its error is not."
                )

    return count_by_angle(rows(), " ", note)
