"""The names of the file formats. This module is light, so that the command line can import it."""

from enum import StrEnum

PTU_MAGIC = b"PQTTTR\0\0"
QUTOOLS_MAGIC = b"\x87\xb3\x91\xfa"


class Format(StrEnum):
    CSV = "csv"
    NPY = "npy"
    NIST_TRIALS_4 = "nist-trials-4"
    NIST_TRIALS_18 = "nist-trials-18"
    NIST_TAGS_9 = "nist-tags-9"
    NIST_TAGS_11 = "nist-tags-11"
    SWABIAN = "swabian"
    PTU = "ptu"
    QUTOOLS = "qutools"

    @property
    def holds_tags(self) -> bool:
        return self not in (Format.CSV, Format.NPY, Format.NIST_TRIALS_4, Format.NIST_TRIALS_18)

    @classmethod
    def named(cls, name: str) -> "Format":
        try:
            return cls(name.strip().lower())
        except ValueError:
            raise ValueError(f"unknown format {name!r}; use one of {', '.join(cls)}") from None
