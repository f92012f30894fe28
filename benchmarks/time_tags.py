"""From two stations' time-tag files to a round's evidence."""

import multiprocessing
import re
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from bellbeacon_engine.accumulation import Accumulator
from bellbeacon_hw.files.recording import read_recording
from bellbeacon_hw.formats import Format
from bellbeacon_hw.sim.models import PAPER_DISTRIBUTION
from bellbeacon_hw.sim.simulator import Simulator
from bellbeacon_hw.sim.writers import tag_folder
from bellbeacon_hw.source import Block
from bellbeacon_hw.tags.decoding import TagDecoder, read_tags
from bellbeacon_hw.tags.setup import load_setup
from benchmarks.harness import Figure, cpu_seconds

TITLE = "Time tags to evidence"

TRIALS = 2_000_000
_BATCH = 100_000


def _record(folder: Path, format: Format, trials: int) -> Path:
    source = Simulator(PAPER_DISTRIBUTION)
    with tag_folder(folder, format, 100_000, live=False) as write:
        for _ in range(trials // _BATCH):
            write(source.read(_BATCH, 0).cells)
    return folder / "setup.toml"


def _to_evidence(setup: Path, trials: int) -> None:
    accumulator = Accumulator(range(16), 2**62, trials)
    for block in read_recording(setup):
        assert isinstance(block, Block)
        accumulator.feed(block.cells)
    assert accumulator.trials == trials


def _with_plain_numpy(setup: Path) -> None:
    """The usual analysis script: find each tag's sync by binary search. It checks nothing."""
    for station in load_setup(setup).stations.values():
        batches = list(read_tags(Path(station.input), TagDecoder(station.format)))
        times = np.concatenate([tags.times for tags in batches])
        channels = np.concatenate([tags.channels for tags in batches])
        syncs = times[channels == station.sync_channel]
        for channel, (start, end) in (
            *((channel, station.setting_window_ns) for channel in station.setting_channels),
            (station.click_channel, station.click_window_ns),
        ):
            chosen = times[channels == channel]
            trial = np.searchsorted(syncs, chosen) - 1
            delay = (chosen - syncs[trial]) * (batches[0].tick * 1e9)
            np.zeros(syncs.size, np.bool_)[trial[(start <= delay) & (delay < end)]] = True


def _peak_megabytes(setup: Path, trials: int) -> float:
    _to_evidence(setup, trials)
    # getrusage would report the parent's peak, which a child inherits.
    status = Path("/proc/self/status").read_text()
    return int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) / 1024


def _peak_in_new_process(setup: Path, trials: int) -> float:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_peak_megabytes, setup, trials).result()


def run() -> list[Figure]:
    figures = []
    with tempfile.TemporaryDirectory() as scratch:
        for format in (format for format in Format if format.holds_tags):
            setup = _record(Path(scratch, format), format, TRIALS)
            seconds = cpu_seconds(lambda setup=setup: _to_evidence(setup, TRIALS), repeats=7)
            method = "two files of 2 million trials each, read, joined and accumulated; CPU time"
            rate = TRIALS / seconds / 1e6
            figures.append(Figure(f"{format}", rate, "million trials/s", method, at_least=10))
            if format is Format.SWABIAN:
                ratio = cpu_seconds(lambda setup=setup: _with_plain_numpy(setup)) / seconds

        method = "swabian, against a NumPy script that only sorts tags into windows"
        figures.append(Figure("Speed-up over plain NumPy", ratio, "times", method))
        format = Format.NIST_TAGS_9
        short = _peak_in_new_process(Path(scratch, format, "setup.toml"), TRIALS)
        long = _peak_in_new_process(
            _record(Path(scratch, "long"), format, 10 * TRIALS), 10 * TRIALS
        )
    return [
        *figures,
        Figure("Peak memory", long, "MB", "a new process that reads 20 million trials"),
        Figure(
            "Memory for ten times the file",
            long / short,
            "times",
            "peak for 20 million trials over the peak for 2 million",
            at_most=1.05,
        ),
    ]
