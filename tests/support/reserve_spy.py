"""Lets a test know the bits that a forked worker keeps only in its memory."""

from dataclasses import dataclass
from pathlib import Path

from bellbeacon_app.extraction import extract_bits


@dataclass(frozen=True)
class ExtractionSpy:
    """Stands in for `extract_bits`, and writes each output to a file named by its plan's hash."""

    folder: Path

    def __call__(self, planned, *arguments):
        bits = extract_bits(planned, *arguments)
        (self.folder / planned.hash).write_bytes(bits)
        return bits

    def outputs(self):
        return {path.name: path.read_bytes() for path in self.folder.iterdir()}
