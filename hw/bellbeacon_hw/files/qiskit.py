"""The results of four circuits as JSON: Qiskit's counts or shots, or a job downloaded from IBM."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import Any

from bellbeacon_hw.file_reading import LARGEST_COUNT, Counts, FileError, Note
from bellbeacon_hw.files.headings import SIMULATED_TITLE
from bellbeacon_hw.files.numbers import whole_number
from bellbeacon_hw.files.qiskit_arrays import ArrayReader
from bellbeacon_hw.formats import Order

LARGEST_JSON = 1 << 24

_BITS = re.compile(r"[01][01 ]{0,999}|0x[0-9a-f]{1,250}")
_INTEGER = re.compile(r"0|[1-9][0-9]{0,17}")
# A shorter list of bit strings more likely names the circuits' settings.
_FEWEST_SHOTS = 17
# A circuit's name may give its settings, as 01, x=0,y=1 or A0B1 do.
_SETTINGS = re.compile(r"(?i)(?!\W*[by][\W_]*\d)\D*(\d)\D*(\d)\D*")
_EXPECTED = 'four circuits\' counts, each such as {"00": 427, "01": 73, "10": 80, "11": 420}'


class _Form(IntEnum):
    """A file may hold its results twice, or other tables by qubit number. The first form wins."""

    BIT_KEYS = 0
    SHOTS = 1
    INTEGER_KEYS = 2


@dataclass(frozen=True)
class _Circuit:
    name: str | None
    form: _Form
    counts: dict[str, Any]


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


def _form_of_counts(value: dict[str, Any]) -> _Form | None:
    # One bad value must not hide a circuit, which would shift the numbers of all later ones.
    if not any(map(_is_number, value.values())):
        return None
    if all(map(_BITS.fullmatch, value)) and any(len(key) > 1 for key in value):
        return _Form.BIT_KEYS
    fractions = any(isinstance(count, float) and count % 1 > 0 for count in value.values())
    return _Form.INTEGER_KEYS if all(map(_INTEGER.fullmatch, value)) and not fractions else None


def _circuits(value: Any, arrays: ArrayReader, name: str | None = None) -> Iterator[_Circuit]:
    """Everything that looks like a circuit's result, in order, with the name nearest to it."""
    if isinstance(value, list):
        if len(value) >= _FEWEST_SHOTS and all(isinstance(shot, str) for shot in value):
            if all(map(_BITS.fullmatch, shots := Counter(value))):
                yield _Circuit(name, _Form.SHOTS, shots)
            return
        for item in value:
            yield from _circuits(item, arrays, name if len(value) == 1 else None)
    elif isinstance(value, dict) and value:
        if (form := _form_of_counts(value)) is not None:
            yield _Circuit(name, form, value)
            return
        if (bindings := arrays.counts(value)) is not None:
            for counts in bindings:
                yield _Circuit(name, _Form.SHOTS, {hex(key): n for key, n in counts.items()})
            return
        if "x" in value and "y" in value:
            name = f"{value['x']},{value['y']}"
        for key in ("name", "label", "setting", "settings"):
            name = str(value.get(key, name))
        for key, item in value.items():
            yield from _circuits(item, arrays, key if _SETTINGS.fullmatch(key) else name)


def _circuit_numbers(text: str) -> list[int]:
    """Reads 5-8 or 1,3,5,7."""
    numbers: list[int] = []
    for part in text.split(","):
        if not (match := re.fullmatch(r"\s*([1-9]\d{0,4})(?:\s*-\s*(\d{1,5}))?\s*", part)):
            break
        numbers += range(int(match[1]), int(match[2] or match[1]) + 1)[:5]
    else:
        if len(numbers) == len(set(numbers)) == 4:
            return numbers
    raise ValueError(
        "--circuits takes four different circuits, counted from 1 and in the order xy = 00, 01, "
        f"10, 11, as in 5-8 or 1,3,5,7, not {text[:40]!r}"
    )


def _choose(found: list[_Circuit], wanted: str | None, document: Any) -> list[_Circuit]:
    best = min((circuit.form for circuit in found), default=None)
    circuits = [circuit for circuit in found if circuit.form is best]
    if wanted and len(circuits) >= 4:
        if max(numbers := _circuit_numbers(wanted)) > len(circuits):
            raise FileError(f"--circuits names {max(numbers)}, but there are {len(circuits)}")
        return [circuits[number - 1] for number in numbers]
    if len(circuits) > 4:
        raise FileError(
            f"the JSON holds {len(circuits):,} circuits; choose four in the order xy = 00, 01, 10, "
            "11, as in --circuits 1-4 or --circuits 1,3,5,7"
        )
    if len(circuits) < 4:
        keys = [repr(key[:30]) for key in document][:12] if isinstance(document, dict) else []
        seen = f"; its keys are {', '.join(keys)}" if keys else ""
        raise FileError(f"JSON has to hold {_EXPECTED}, and this holds {len(circuits)}{seen}")
    return circuits


def _named_settings(circuits: list[_Circuit]) -> list[int] | None:
    """Each circuit's 2x + y, if their names say it."""
    matches = [match for each in circuits if (match := _SETTINGS.fullmatch(each.name or ""))]
    pairs = [match[1] + match[2] for match in matches]
    for order in (["00", "01", "10", "11"], ["11", "12", "21", "22"]):
        if sorted(pairs) == order:
            return [order.index(pair) for pair in pairs]
    return None


def _by_outcome(circuit: _Circuit) -> dict[int, int]:
    counts: dict[int, int] = {}
    for key, written in circuit.counts.items():
        count = whole_number(written) if isinstance(written, str) else written
        if (
            not isinstance(count, int | float)
            or isinstance(count, bool)
            or not 0 <= count <= LARGEST_COUNT
            or count % 1
        ):
            raise FileError(f"{str(written)[:40]} is not a count; save counts, not probabilities")
        base = 10 if circuit.form is _Form.INTEGER_KEYS else 16 if key.startswith("0x") else 2
        if (outcome := int(key.replace(" ", ""), base)) in counts:
            raise FileError(f"one circuit gives the outcome {key[:40]} twice")
        counts[outcome] = int(count)
    return counts


def _station_bits(circuits: list[dict[int, int]], note: Note) -> tuple[int, int]:
    """The two classical bits that hold outcomes. `measure_all()` can leave others always 0."""
    used = 0
    for counts in circuits:
        for outcome in counts:
            used |= outcome
    if used < 4:
        return 0, 1
    places = [place for place in range(used.bit_length()) if used >> place & 1]
    if len(places) != 2:
        raise FileError(
            f"the outcomes are not two bits, one for each station: they use {len(places)} of "
            f"{used.bit_length()} bits. Keep two with Qiskit's marginal_counts()"
        )
    note(f"Only bits {places[0]} and {places[1]} are ever 1, so they were taken for the outcomes.")
    return places[0], places[1]


def read_qiskit(path: Path, order: Order | None, wanted: str | None, note: Note) -> Counts:
    try:
        document = _load(path)
        circuits = _choose(list(_circuits(document, ArrayReader())), wanted, document)
    except RecursionError:
        raise FileError("the JSON is nested too deeply") from None
    settings, outcomes = _named_settings(circuits), list(map(_by_outcome, circuits))
    alice, bob = _station_bits(outcomes, note)[:: -1 if order is Order.AB else 1]
    cells = [0] * 16
    for xy, counts in zip(settings or range(4), outcomes, strict=True):
        for outcome, count in counts.items():
            cells[4 * xy + 2 * (outcome >> alice & 1) + (outcome >> bob & 1)] = count
    if settings is None:
        note("The circuits were taken to be in the order xy = 00, 01, 10, 11.")
    if order is None:
        note("Alice's bit was taken to be a key's last, as Qiskit writes it; or give --order ab.")
    simulated = isinstance(document, dict) and document.get("title") == SIMULATED_TITLE
    return Counts(cells, simulated)
