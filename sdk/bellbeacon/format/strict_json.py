"""Parses JSON strictly, so that it has only one reading, and validates it against a model."""

import json
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from bellbeacon.errors import VerificationError

Model = TypeVar("Model", bound=BaseModel)
# Pydantic stores an error for each unknown key, which takes a hundred times the key's size.
_MAX_KEYS = 128


def _without_duplicates(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(pairs) > _MAX_KEYS:
        raise ValueError(f"an object has more than {_MAX_KEYS} keys")
    members = dict(pairs)
    if len(members) != len(pairs):
        raise ValueError("an object has a duplicate key")
    return members


def _refuse_constant(name: str) -> None:
    raise ValueError(f"{name} is not a JSON value")


def load_json(data: bytes | str) -> Any:
    """Parse UTF-8 JSON, refusing duplicate keys, NaN and infinities."""
    try:
        return json.loads(
            data if isinstance(data, str) else data.decode(),
            object_pairs_hook=_without_duplicates,
            parse_constant=_refuse_constant,
        )
    except RecursionError:
        raise VerificationError("malformed JSON: it is nested too deeply") from None
    except ValueError as error:
        raise VerificationError(f"malformed JSON: {error}") from None


def validated(model: type[Model], document: Any, what: str) -> Model:
    """Validate the document. Raises VerificationError, naming `what` and the first bad field."""
    try:
        return model.model_validate(document)
    except ValidationError as error:
        first = error.errors(include_input=False)[0]
        field = ".".join(str(part)[:40] for part in first["loc"]) or "its top level"
        raise VerificationError(f"{what} is malformed at {field!r}: {first['msg'][:200]}") from None
