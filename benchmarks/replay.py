"""`replay` and `inspect` on a recording of the paper's size, against their unavoidable parts."""

import compileall
import json
import tempfile
import time
from collections import deque
from pathlib import Path

from bellbeacon.auditing.audit import extract_as_planned
from bellbeacon.format.bodies import Plan, Result
from bellbeacon.format.chain.seed import derive_seed
from bellbeacon.format.pulse import parse_pulse
from bellbeacon_engine.calibration import calibrate
from bellbeacon_engine.planning import plan_round
from bellbeacon_hw.files.recording import read_recording
from bellbeacon_hw.formats import Format
from bellbeacon_hw.sim.models import PAPER_DISTRIBUTION
from bellbeacon_hw.sim.simulator import Simulator
from bellbeacon_hw.sim.writers import trial_file
from benchmarks.harness import Figure, cpu_seconds
from benchmarks.verification import run_command
from tests.support.data import ROOT

TITLE = "Replaying and inspecting a recording"

TRIALS = 60_000_000
_BATCH = 1_000_000
_TURNS = 3


def _record(path: Path, format: Format) -> Path:
    source = Simulator(PAPER_DISTRIBUTION, seed=1)
    with trial_file(path, format) as write:
        for _ in range(TRIALS // _BATCH):
            write(source.read(_BATCH, 0).cells)
    return path


def _parts(recording: Path, folder: Path) -> tuple[Plan, list[float]]:
    """The CPU seconds of reading, planning and extracting what a replay has just done."""
    lines = (folder / "pulses/0/0.jsonl").read_text().splitlines()
    _, planned, _, ended = (parse_pulse(json.loads(line)) for line in lines)
    plan, result = planned.body_as(Plan), ended.body_as(Result)
    calibration = calibrate(plan.calibration_counts, float(plan.setting_bias))
    reading = cpu_seconds(lambda: deque(read_recording(recording), 0), 1)
    planning = cpu_seconds(
        lambda: plan_round(calibration, plan.bits, float(plan.error), distance=plan.distance), 1
    )
    record = (folder / "rounds/0/1.trials").read_bytes()
    seed = derive_seed((folder / "rounds/0/1.pad").read_bytes(), planned, None)
    start = time.process_time()
    assert extract_as_planned(plan, record, result.trials, seed).hex() == result.randomness
    return plan, [reading, planning, time.process_time() - start]


def _replaying(recording: Path, distance: str, bound: float | None) -> list[Figure]:
    folder = recording.with_name(distance)
    seconds, peak = run_command("replay", recording, "--out", folder, "--distance", distance)
    plan, parts = _parts(recording, folder)
    method = (
        f"{seconds:.1f} CPU-s for {plan.bits:,} bits from {TRIALS:,} of the paper's trials in "
        "NIST's format, start-up and report included; reading, planning and extracting take "
        f"{', '.join(f'{part:.1f}' for part in parts)}"
    )
    name = f"`replay`, {distance}"
    return [
        Figure(f"{name}, against its parts", seconds / sum(parts), "times", method, at_most=bound),
        Figure(f"{name}, peak memory", peak, "MB", "whole process", at_most=500),
    ]


def _inspecting(recording: Path, format: Format) -> Figure:
    seconds = min(run_command("inspect", recording)[0] for _ in range(_TURNS))
    reading = cpu_seconds(lambda: deque(read_recording(recording), 0), _TURNS)
    method = (
        f"{seconds:.2f} CPU-s on those trials, start-up included, against {reading:.2f} to read "
        f"them in a running process; best of {_TURNS}"
    )
    return Figure(f"`inspect` against reading, {format}", seconds / reading, "times", method)


def run() -> list[Figure]:
    for package in ("app", "engine", "hw", "sdk"):
        compileall.compile_dir(ROOT / package, quiet=1)
    with tempfile.TemporaryDirectory() as folder:
        formats = Format.NIST_TRIALS_4, Format.NPY
        files = [_record(Path(folder, format), format) for format in formats]
        return [
            *_replaying(files[0], "purified", 2.5),
            *_replaying(files[0], "trace", None),
            *map(_inspecting, files, formats),
        ]
