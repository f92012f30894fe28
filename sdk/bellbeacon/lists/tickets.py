"""Reads a cell as a number of tickets. app/web/editor/tickets.js does the same."""

import re

from bellbeacon.lists.words import any_of

# "1,000" and "1.000" are refused, since each is a thousand in one country and 1 in the next.
_WHOLE_NUMBER = re.compile(r"(\d{1,12}|\d{1,3}(?: \d{3}){1,3})(?:[.,]00?)?")
_CURRENCY = any_of("currencies")
_PRICE = re.compile(rf"{_CURRENCY} ?\d[\d.,]*|\d[\d.,]* ?{_CURRENCY}(?![a-z\d])")
_PHRASE = re.compile(rf"(?:\D*[ (])?(\d{{1,9}}) ?(?:[x×] ?)?{any_of('ticket_units')}(?![a-z])\D*")
_LONGEST_PHRASE = 100


def ticket_count(text: str) -> int | None:
    """From a whole number, or from a form's choice such as "3 tickets (£6)".

    A phrase with a second number that is not a price, such as "2 books of 5 tickets", gives None.
    """
    if whole := _WHOLE_NUMBER.fullmatch(text):
        return int(whole[1].replace(" ", ""))
    phrase = len(text) <= _LONGEST_PHRASE and _PHRASE.fullmatch(_PRICE.sub("", text.lower()))
    return int(phrase[1]) if phrase else None
