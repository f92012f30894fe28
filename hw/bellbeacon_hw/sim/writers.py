"""Writes simulated trials in the formats that labs use, marked as simulated where they allow."""

import contextlib
import errno
import io
import json
import os
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import BinaryIO, Protocol

import numpy as np
from numpy.typing import NDArray

from bellbeacon.atomic_file import NamedWriter, creating, replace_file
from bellbeacon_hw.file_reading import FileError
from bellbeacon_hw.files.coding import COLUMNS
from bellbeacon_hw.files.headings import SIMULATED_TITLE
from bellbeacon_hw.files.matlab import SIMULATED_VARIABLE
from bellbeacon_hw.files.nist import RECORDS, SIMULATED_START
from bellbeacon_hw.formats import Format
from bellbeacon_hw.sim.taggers import SimulatedTagger, setup_text, simulated_setup
from bellbeacon_hw.tags.encoding import TagEncoder
from bellbeacon_hw.tags.inputs import widen_pipe

CLICK_PULSE = 5
"""The laser pulse in which clicks fall, in the 18-byte processed format."""

_CSV_LINES = np.array([",".join(f"{cell:04b}") + "\n" for cell in range(16)], "S8")


class Write(Protocol):
    def __call__(self, cells: NDArray[np.uint8], /) -> object: ...


@contextmanager
def _csv(file: BinaryIO) -> Iterator[Write]:
    def write(cells: NDArray[np.uint8]) -> None:
        file.write(_CSV_LINES[cells].tobytes())
        file.flush()

    file.write(f"{SIMULATED_TITLE}\nx,y,a,b\n".encode())
    yield write


@contextmanager
def _npy(file: BinaryIO) -> Iterator[Write]:
    def header(trials: int) -> bytes:
        # NumPy pads the header so that its length does not depend on the number of rows.
        buffer = io.BytesIO()
        layout = {"descr": "|u1", "fortran_order": False, "shape": (trials,)}
        np.lib.format.write_array_header_1_0(buffer, layout)
        return buffer.getvalue()

    start = file.write(header(0))
    yield lambda cells: file.write(cells.tobytes())
    trials = file.tell() - start
    file.seek(0)
    file.write(header(trials))


@contextmanager
def _matlab(file: BinaryIO) -> Iterator[Write]:
    from scipy.io import savemat

    blocks = [np.empty(0, np.uint8)]
    yield blocks.append
    cells = np.concatenate(blocks)
    columns = {name: cells >> (3 - place) & 1 for place, name in enumerate(COLUMNS)}
    savemat(file, columns | {SIMULATED_VARIABLE: 1}, do_compression=True, oned_as="column")


@contextmanager
def _qiskit(file: BinaryIO) -> Iterator[Write]:
    counts = np.zeros(16, np.int64)
    yield lambda cells: np.add(counts, np.bincount(cells, minlength=16), out=counts)
    rows = counts.reshape(4, 4).tolist()
    circuits = [dict(zip(("00", "10", "01", "11"), row, strict=True)) for row in rows]
    file.write(json.dumps({"title": SIMULATED_TITLE, "counts": circuits}).encode() + b"\n")


@contextmanager
def _processed(file: BinaryIO, format: Format) -> Iterator[Write]:
    cells = np.arange(16)
    records = np.zeros(16, RECORDS[format])
    click = 1 << CLICK_PULSE if format is Format.NIST_TRIALS_18 else 1
    records["sa"], records["sb"] = 1 + (cells >> 3), 1 + (cells >> 2 & 1)
    records["oa"], records["ob"] = click * (cells >> 1 & 1), click * (cells & 1)
    compressor = zlib.compressobj(1)
    # Flushing now yields the compressor's own header, which the marked one replaces.
    compressor.flush(zlib.Z_SYNC_FLUSH)
    file.write(SIMULATED_START)
    yield lambda cells: file.write(compressor.compress(records[cells].tobytes()))
    file.write(compressor.flush())


@contextmanager
def _new_file(path: Path, live: bool) -> Iterator[BinaryIO]:
    """A live file grows under its final name, for a reader to follow. Any other is atomic."""
    if not live:
        with creating(path) as file:
            yield file
        return
    with NamedWriter(path, "xb", path) as raw:
        yield (file := io.BufferedWriter(raw))
        file.flush()


@contextmanager
def trial_file(path: Path, format: Format, *, live: bool = False) -> Iterator[Write]:
    """Raises FileExistsError rather than overwrite anything."""
    with _new_file(path, live) as file:
        writer: AbstractContextManager[Write]
        if format in RECORDS:
            writer = _processed(file, format)
        else:
            writer = {
                Format.CSV: _csv,
                Format.NPY: _npy,
                Format.MAT: _matlab,
                Format.QISKIT: _qiskit,
            }[format](file)
        with writer as write:
            yield write


@contextmanager
def trial_folder(folder: Path, format: Format, trials_a_file: int) -> Iterator[Write]:
    """Write numbered processed files, as an experiment does. A restart continues the numbers."""
    folder.mkdir(parents=True, exist_ok=True)
    numbers = (path.name[7:-8] for path in folder.glob("trials-*.bin.zip"))
    number = max((int(text) for text in numbers if text.isdecimal()), default=0)
    held = np.empty(0, np.uint8)

    def flush(cells: NDArray[np.uint8]) -> None:
        nonlocal number
        number += 1
        with trial_file(folder / f"trials-{number:06d}.bin.zip", format) as write_file:
            write_file(cells)

    def write(cells: NDArray[np.uint8]) -> None:
        nonlocal held
        held = np.concatenate([held, cells])
        while held.size >= trials_a_file:
            flush(held[:trials_a_file])
            held = held[trials_a_file:]

    yield write
    if held.size:
        flush(held)


class _TagFile:
    def __init__(self, file: BinaryIO, format: Format) -> None:
        self._file = file
        self._encoder = TagEncoder(format)

    def write(self, times: NDArray[np.int64], channels: NDArray[np.int32]) -> None:
        self._file.write(self._encoder.encode(times, channels))
        self._file.flush()


class _TagPipe:
    """Like a real tagger, it drops tags while it has no reader, and restarts for each reader."""

    def __init__(self, path: Path, format: Format) -> None:
        if not path.is_fifo():
            os.mkfifo(path)
        self._path = path
        self._format = format
        self._pipe: BinaryIO | None = None

    def write(self, times: NDArray[np.int64], channels: NDArray[np.int32]) -> None:
        try:
            if not self._pipe:
                descriptor = os.open(self._path, os.O_WRONLY | os.O_NONBLOCK)
                os.set_blocking(descriptor, True)
                widen_pipe(descriptor)
                self._pipe, self._encoder = os.fdopen(descriptor, "wb"), TagEncoder(self._format)
            self._pipe.write(self._encoder.encode(times, channels))
            self._pipe.flush()
        except OSError as error:
            if error.errno not in (errno.ENXIO, errno.EPIPE):
                raise
            self.close()

    def close(self) -> None:
        if self._pipe:
            with contextlib.suppress(BrokenPipeError):
                self._pipe.close()
        self._pipe = None


@contextmanager
def tag_folder(folder: Path, format: Format, rate: float, *, live: bool) -> Iterator[Write]:
    """Both stations' streams and their setup.toml. Live streams are named pipes, if possible."""
    setup = simulated_setup(format, rate)
    folder.mkdir(parents=True, exist_ok=True)
    setup_file, text = folder / "setup.toml", setup_text(setup).encode()
    if setup_file.exists() and setup_file.read_bytes() != text:
        raise FileError(f"{setup_file} exists and describes something else; use another folder")
    with contextlib.ExitStack() as stack:
        sides = []
        for name, station in setup.stations.items():
            path = folder / station.input
            stream: _TagPipe | _TagFile
            if live and hasattr(os, "mkfifo"):
                stream = stack.enter_context(contextlib.closing(_TagPipe(path, format)))
            else:
                stream = _TagFile(stack.enter_context(_new_file(path, live)), format)
            sides.append((SimulatedTagger(name, setup), stream))
        if live and not setup_file.exists():
            replace_file(setup_file, text)

        def write(cells: NDArray[np.uint8]) -> None:
            for tagger, stream in sides:
                stream.write(*tagger.tag(cells))

        yield write
        for tagger, stream in sides:
            stream.write(*tagger.last_sync())
    if not live:
        replace_file(setup_file, text)
