"""The exceptions that the engine raises."""

from typing import Literal

Cause = Literal[
    "no_violation", "signalling", "setting_bias", "too_few_trials", "too_many_trials", "unproved"
]


class EngineError(ValueError):
    """An argument is outside the range that the mathematics covers."""


class Refusal(EngineError):
    """The arguments are well formed, but no round can be planned on them."""

    def __init__(self, cause: Cause, message: str) -> None:
        # Both go into `args`, so that a refusal can be pickled.
        super().__init__(cause, message)
        self.cause = cause

    def __str__(self) -> str:
        return str(self.args[1])
