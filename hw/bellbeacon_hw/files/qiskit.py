"""Counts of four circuits as JSON, the way Qiskit's get_counts gives them."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bellbeacon_hw.file_reading import LARGEST_COUNT, Counts, FileError, Note
from bellbeacon_hw.files.headings import SIMULATED_TITLE
from bellbeacon_hw.files.numbers import whole_number
from bellbeacon_hw.formats import Order

LARGEST_JSON = 1 << 24

_OUTCOME = re.compile(r"[01 ]+|0x[0-9a-f]+")
# A circuit's name may give its settings, as 01, x=0,y=1 or A0B1 do.
_SETTINGS = re.compile(r"(?i)(?!\W*[by][\W_]*\d)\D*(\d)\D*(\d)\D*")
_EXPECTED = 'four circuits\' counts, each such as {"00": 427, "01": 73, "10": 80, "11": 420}'

Circuit = tuple[str | None, dict[str, Any]]


def without_remarks(text: str) -> str:
    """Blanks the comment lines and code fences that pasted JSON comes with."""
    return re.sub(r"(?m)^[ \t]*(//|```).*", "", text)


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        raise FileError("the JSON gives one key twice in the same object")
    return found


def _load(path: Path) -> Any:
    if path.stat().st_size > LARGEST_JSON:
        raise FileError(f"the JSON is larger than the limit of {LARGEST_JSON >> 20} MiB")
    data = path.read_bytes().rstrip(b"\x1a")
    try:
        text = data.decode(json.detect_encoding(data), "replace")
        return json.loads(without_remarks(text), object_pairs_hook=_unique)
    except FileError:
        raise
    except ValueError as error:
        raise FileError(f"this is not valid JSON: {error}") from None


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) or (isinstance(value, str) and value.isdecimal())


def _circuits(value: Any, name: str | None = None) -> Iterator[Circuit]:
    """Every object of outcomes and numbers, in the file's order, with the name nearest to it."""
    if isinstance(value, list):
        for item in value:
            yield from _circuits(item)
    elif isinstance(value, dict) and value:
        if all(_OUTCOME.fullmatch(k) and _is_number(v) for k, v in value.items()):
            # Keys of one digit number the qubits, as in a table of their errors.
            if any(len(key) > 1 for key in value):
                yield name, value
            return
        if "x" in value and "y" in value:
            name = f"{value['x']},{value['y']}"
        for key in ("name", "label", "setting", "settings"):
            name = str(value.get(key, name))
        for key, item in value.items():
            yield from _circuits(item, key if _SETTINGS.fullmatch(key) else name)


def _named_settings(circuits: list[Circuit]) -> list[int] | None:
    """Each circuit's 2x + y, if their names say it."""
    matches = [match for name, _ in circuits if (match := _SETTINGS.fullmatch(name or ""))]
    pairs = [match[1] + match[2] for match in matches]
    for order in (["00", "01", "10", "11"], ["11", "12", "21", "22"]):
        if sorted(pairs) == order:
            return [order.index(pair) for pair in pairs]
    return None


def _outcomes(counts: dict[str, Any], order: Order) -> list[int]:
    """A circuit's counts by 2a + b. Qiskit leaves out an outcome that never occurred."""
    row: dict[int, int] = {}
    for key, written in counts.items():
        count = whole_number(written) if isinstance(written, str) else written
        digits = f"{int(key, 16):02b}" if key.startswith("0x") else key.replace(" ", "")
        if len(digits) != 2:
            raise FileError(f"the outcome {key[:40]!r} is not two bits, one for each station")
        if count is None or isinstance(count, bool) or not 0 <= count <= LARGEST_COUNT or count % 1:
            raise FileError(f"{str(written)[:40]} is not a count; save counts, not probabilities")
        outcome = int(digits if order is Order.AB else digits[::-1], 2)
        if outcome in row:
            raise FileError(f"one circuit gives the outcome {digits} twice")
        row[outcome] = int(count)
    return [row.get(outcome, 0) for outcome in range(4)]


def read_qiskit(path: Path, order: Order | None, note: Note) -> Counts:
    try:
        document = _load(path)
        circuits = list(_circuits(document))
    except RecursionError:
        raise FileError("the JSON is nested too deeply") from None
    if len(circuits) != 4:
        keys = [repr(key[:30]) for key in document][:12] if isinstance(document, dict) else []
        seen = f"; its keys are {', '.join(keys)}" if keys else ""
        raise FileError(f"JSON has to hold {_EXPECTED}, and this holds {len(circuits)}{seen}")
    settings = _named_settings(circuits)
    rows = (_outcomes(counts, order or Order.BA) for _, counts in circuits)
    ordered = sorted(zip(settings or range(4), rows, strict=True))
    if settings is None:
        note("The circuits were taken to be in the order xy = 00, 01, 10, 11.")
    if order is None:
        note("Alice's bit was taken to be a key's last, as Qiskit writes it; or give --order ab.")
    simulated = isinstance(document, dict) and document.get("title") == SIMULATED_TITLE
    return Counts([count for _, row in ordered for count in row], simulated)
