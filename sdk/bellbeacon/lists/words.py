"""The word lists that this reader shares with the browser's."""

import json
from importlib.resources import files

_WORDS = json.loads(files("bellbeacon.lists").joinpath("words.json").read_bytes())


def any_of(*kinds: str) -> str:
    """A regular expression for the words of these kinds."""
    return f"(?:{'|'.join(word for kind in kinds for word in _WORDS[kind])})"
