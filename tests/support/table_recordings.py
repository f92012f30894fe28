"""One small recording, as tables in the layouts and encodings that labs save."""

import codecs

from tests.support.data import PAPER
from tests.support.lab import random_cells

COUNTS = PAPER["instances"][0]["calibration_counts"]
TRIALS = random_cells(200)


def bits(cell):
    return [int(bit) for bit in f"{cell:04b}"]


def long_rows(counts=COUNTS, spell=str):
    rows = ([*bits(cell), spell(count)] for cell, count in enumerate(counts))
    return [["x", "y", "a", "b", "count"], *rows]


def wide_rows():
    rows = ([*bits(cell)[:2], *COUNTS[cell : cell + 4]] for cell in range(0, 16, 4))
    return [["x", "y", "n00", "n01", "n10", "n11"], *rows]


def trial_rows(cells=TRIALS):
    return [["x", "y", "a", "b"], *map(bits, cells)]


def text(rows, delimiter=",", end="\n"):
    return "".join(delimiter.join(map(str, row)) + end for row in rows)


def recoded(rows):
    """Settings as 1/2 and outcomes as +1/-1."""
    spell = {"x": (1, 2), "y": (1, 2), "a": ("+1", "−1"), "b": (1, -1)}
    return [
        rows[0],
        *(
            [spell[name][v] if name in spell else v for name, v in zip(rows[0], row, strict=True)]
            for row in rows[1:]
        ),
    ]


SAVED_AS = {
    "clean": lambda rows: text(rows).encode(),
    "utf-8 mark": lambda rows: text(rows, end="\r\n").encode("utf-8-sig"),
    "utf-16": lambda rows: text(rows, "\t", "\r\n").encode("utf-16"),
    "utf-16 big": lambda rows: codecs.BOM_UTF16_BE + text(rows).encode("utf-16-be"),
    "utf-32": lambda rows: text(rows).encode("utf-32"),
    "old mac": lambda rows: text(rows, end="\r").encode(),
    "no last newline": lambda rows: text(rows).rstrip().encode(),
    "semicolons": lambda rows: ("sep=;\n" + text(rows, ";")).encode(),
    "spaces": lambda rows: ("# " + text(rows, "   ")).encode(),
    "padded": lambda rows: text(rows, " , ").encode(),
    "title": lambda rows: ('Größe, 5" mirror,,\n,,,\n' + text(rows)).encode("cp1252"),
    "capitals": lambda rows: text(rows).upper().encode(),
    "column order": lambda rows: text([row[::-1] for row in rows]).encode(),
    "blank rows": lambda rows: text(rows, end="\n,,,,\n\n").encode(),
    "quoted": lambda rows: text([[f'"{field}"' for field in row] for row in rows]).encode(),
    "index": lambda rows: text([[i or "", *row] for i, row in enumerate(rows)]).encode(),
    "notes": lambda rows: (
        text([[*row, '"a,\nb"'] for row in rows[1:]])
        .join([text([[*rows[0], "note"]]), ""])
        .encode()
    ),
    "footer": lambda rows: (text(rows) + "Total,,,5\n# end\nExported on Monday\n").encode(),
    "fenced": lambda rows: f"```csv\n{text(rows)}```\n".encode(),
    "floats": lambda rows: text(
        [rows[0], *([f"{int(value):.18e}" for value in row] for row in rows[1:])]
    ).encode(),
    "decimal commas": lambda rows: text(
        [rows[0], *([f"{value},00" for value in row] for row in rows[1:])], ";"
    ).encode(),
    "other codings": lambda rows: text(recoded(rows)).encode(),
}
