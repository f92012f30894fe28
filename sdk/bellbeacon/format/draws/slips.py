"""Private lists. The public sees a salted hash for each entrant, who gets a slip that opens it."""

import hashlib
import re
import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import quote, unquote

from bellbeacon.format.draws.entry_lists import (
    MAX_PRIVATE_LIST_BYTES,
    check_entries,
    check_text,
)

SALT_BYTES = 16
_ENTRY_DOMAIN = b"bellbeacon/entry/v1\n"
_SLIP = re.compile(r"([1-9][0-9]{0,5}):([0-9a-f]{32}):(.+)", re.DOTALL)
_IN_LINK = "#slip="


@dataclass(frozen=True)
class Slip:
    """Proves that a row of a private list, counted from 1, belongs to a name. `str` encodes it."""

    row: int
    salt: bytes = field(repr=False)
    name: str = field(repr=False)

    def __str__(self) -> str:
        return f"{self.row}:{self.salt.hex()}:{self.name}"

    @classmethod
    def parse(cls, text: str) -> Self:
        """Parse a slip's text, or a link that contains it."""
        text = text.strip()
        if not _SLIP.fullmatch(text):
            text = unquote(text.partition(_IN_LINK)[2])
        found = _SLIP.fullmatch(text)
        if found is None:
            raise ValueError(
                "a slip is a row number, 32 hex digits and a name, separated by colons"
            )
        check_text(found[3], "the slip's name")
        return cls(int(found[1]), bytes.fromhex(found[2]), found[3])

    @property
    def entry(self) -> str:
        """What the public list holds in the slip's row."""
        return _salted_hash(self.salt, self.name)

    def link(self, page: str) -> str:
        """The entrant's link. The slip is in the fragment, which browsers do not send."""
        text = f"{self.row}%3A{self.salt.hex()}%3A{quote(self.name, safe='')}"
        # Escape full stops, since mail programs cut a trailing one, as in "Jr.", off a link.
        last = text[-1] if text[-1].isalnum() else f"%{ord(text[-1]):02X}"
        return page + _IN_LINK + text[:-1] + last


def _salted_hash(salt: bytes, name: str) -> str:
    return hashlib.sha256(_ENTRY_DOMAIN + salt + name.encode()).hexdigest()


def make_slips(names: Sequence[str]) -> list[Slip]:
    """Make the slips of a private list, each with a fresh salt.

    Args:
        names: The entrants. Spaces around a name are removed, as they would not survive copying.

    Returns:
        One slip for each name, in the order of `names`. Their rows are numbered in the order of
        the salted hashes, so that a winning row reveals nothing about a sorted list.

    Raises:
        ValueError: The list is empty or too long, or a name is not plain text.
    """
    check_entries(names, MAX_PRIVATE_LIST_BYTES)
    salted = [(secrets.token_bytes(SALT_BYTES), name.strip()) for name in names]
    hashes = [_salted_hash(*each) for each in salted]
    rows = {digest: row for row, digest in enumerate(sorted(hashes), 1)}
    return [Slip(rows[digest], *each) for digest, each in zip(hashes, salted, strict=True)]
