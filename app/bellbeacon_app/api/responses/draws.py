"""The error for a withdrawn list, which admission and the draw routes share."""

from bellbeacon_app.api.http.problems import Problem


def list_withdrawn() -> Problem:
    return Problem(410, "list_withdrawn", "the operator has withdrawn this list's entries")
