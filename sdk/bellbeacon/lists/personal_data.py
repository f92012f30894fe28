"""Finds e-mail addresses and phone numbers, which a public list would expose for ever."""

import re
from collections.abc import Sequence

EMAIL_ADDRESS = re.compile(r"[\w.+-]@[\w-]{1,63}\.\w")
_INTERNATIONAL_PHONE = re.compile(r"(?<!\w)\+\(?\d(?:[ ()./-]{0,2}\d){7,14}(?!\d)")
# Ticket, order and member numbers match this too.
_POSSIBLE_PHONE = re.compile(
    r"(?<![\w./-])(?!\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4})\d(?:[ ()./-]{0,2}\d){8,12}(?!\w)"
)


def personal_data(entries: Sequence[str]) -> str | None:
    """A sentence about the entries that hold an e-mail address or an international phone number."""
    found = [
        entry
        for entry in entries
        if ("@" in entry and EMAIL_ADDRESS.search(entry))
        or ("+" in entry and _INTERNATIONAL_PHONE.search(entry))
    ]
    return _sentence(
        found, "an e-mail address or a phone number", "e-mail addresses or phone numbers"
    )


def possible_phone_numbers(entries: Sequence[str]) -> str | None:
    """A sentence about the entries that hold a number as long as a national phone number."""
    found = list(filter(_POSSIBLE_PHONE.search, entries))
    return _sentence(found, "a phone number", "phone numbers")


def _sentence(found: list[str], singular: str, plural: str) -> str | None:
    if len(found) > 1:
        return f"{len(found):,} entries look like {plural}, such as {found[0][:60]!r}."
    return f"{found[0][:60]!r} looks like {singular}." if found else None
