"""The response models for the transparency log."""

from pydantic import BaseModel, ConfigDict


class _LogResponse(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


class LogInfo(_LogResponse):
    origin: str
    """The first line of every checkpoint."""
    keys: list[str]
    """An Ed25519 and an ML-DSA-44 key, each as a policy's `log` line takes it."""


class WitnessHealth(_LogResponse):
    name: str
    key: str
    size: int
    """The number of pulses that it has cosigned."""
    lag_seconds: float
    """The age of the oldest pulse that it has not cosigned; 0 if there is none."""
    failures: int
    problem: str | None
    """Why the last attempt failed, if it did."""
    conflict: bool
    """Whether it claims to have seen another history, as it would after a restored backup."""


class LogHealth(_LogResponse):
    size: int
    """The number of pulses that the newest checkpoint covers."""
    lag_seconds: float
    """The age of the oldest pulse that no checkpoint covers; 0 if there is none."""
    quorum_size: int
    """The size of the newest checkpoint that met the operator's quorum."""
    quorum_lag_seconds: float
    witness_interval_seconds: float
    """A witness is offered a checkpoint at most this often, so it may lag by as much."""
    witnesses: list[WitnessHealth]
    problems: list[str]
    """Any of these makes the beacon degraded. Only a witness's dispute can stop its rounds."""
