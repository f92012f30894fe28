"""Warnings about a list's entries: repeats, and numbers that a spreadsheet has rounded."""

import re
from collections import Counter
from collections.abc import Sequence

from bellbeacon.format.draws.entry_lists import plain_form

KEPT_COPIES = "Every copy is kept and has its own chance."
_TYPESET = str.maketrans("‘’ʼ“”‐‑–—", "'''\"\"----")
_ROUNDED = re.compile(r"\d([.,]\d+)?E\+\d\d")
_DIGITS_KEPT = 15


def comparison_key(entry: str) -> str:
    """Equal for entries that look the same to a reader, ignoring capitals."""
    if entry.isascii():
        return " ".join(entry.lower().split())
    return " ".join(filter(None, map(plain_form, entry.translate(_TYPESET).split())))


def warnings_about(entries: Sequence[str]) -> list[str]:
    return [*filter(None, (_repeats(entries), _rounded(entries)))]


def _repeats(entries: Sequence[str]) -> str | None:
    keys = [comparison_key(entry) for entry in entries]
    counts = Counter(keys)
    repeated = next((key for key in keys if counts[key] > 1), None)
    if repeated is None:
        return None
    copies = [entry for entry, key in zip(entries, keys, strict=True) if key == repeated]
    if len({copy.casefold() for copy in copies}) == 1:
        first = f"{copies[0][:60]!r} is in the list {len(copies):,} times"
    else:
        first = f"{len(copies):,} entries look the same as {copies[0][:60]!r}"
    others = sum(count > 1 for count in counts.values()) - 1
    also = f", and {others:,} more {'is' if others == 1 else 'are'} repeated" if others else ""
    return f"{first}{also}. {KEPT_COPIES}"


def is_rounded(text: str) -> bool:
    return bool(_ROUNDED.fullmatch(text))


def _rounded(entries: Sequence[str]) -> str | None:
    long = [entry for entry in entries if len(entry) > _DIGITS_KEPT and entry.isdecimal()]
    zeroed = [] if any(entry[_DIGITS_KEPT:].strip("0") for entry in long) else long
    example = next(filter(is_rounded, entries), None) or next(iter(zeroed), None)
    return example and f"{example[:60]!r} looks like a long number that a spreadsheet has rounded."
