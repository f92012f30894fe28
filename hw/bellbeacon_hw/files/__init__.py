"""Count tables and recorded trials, as labs keep them."""

from bellbeacon_hw.file_reading import FileError
from bellbeacon_hw.files.recording import read_counts

__all__ = ["FileError", "read_counts"]
