"""The names of the file formats. It imports nothing heavy, so the commands start quickly."""

from enum import StrEnum
from typing import Self

PTU_MAGIC = b"PQTTTR\0\0"
QUTOOLS_MAGIC = b"\x87\xb3\x91\xfa"
REORDER_NS = 200.0
"""How far out of order time tags may come, unless a setup file says otherwise."""


class _Choice(StrEnum):
    @classmethod
    def named(cls, name: str) -> Self:
        try:
            return cls(name.strip().lower())
        except ValueError:
            what = "".join(f" {c.lower()}" if c.isupper() else c for c in cls.__name__)
            raise ValueError(f"unknown{what} {name!r}; use one of {', '.join(cls)}") from None


class Format(_Choice):
    CSV = "csv"
    NPY = "npy"
    MAT = "mat"
    QISKIT = "qiskit"
    NIST_TRIALS_4 = "nist-trials-4"
    NIST_TRIALS_18 = "nist-trials-18"
    NIST_TAGS_9 = "nist-tags-9"
    NIST_TAGS_11 = "nist-tags-11"
    NIST_TAGS_24 = "nist-tags-24"
    SWABIAN = "swabian"
    PTU = "ptu"
    QUTOOLS = "qutools"

    @property
    def is_processed(self) -> bool:
        return self in (Format.NIST_TRIALS_4, Format.NIST_TRIALS_18)

    @property
    def holds_tags(self) -> bool:
        others = Format.CSV, Format.NPY, Format.MAT, Format.QISKIT
        return not (self.is_processed or self in others)


class PulseCoding(_Choice):
    """How an outcome in NIST's processed trials names the laser pulses that had a click."""

    MASK = "mask"
    SUM = "sum"


class Order(_Choice):
    """Whose bit comes first, where one index or key holds both stations' bits."""

    AB = "ab"
    BA = "ba"
