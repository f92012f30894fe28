"""How fast a chain verifies, whether its memory stays flat, and what a full audit costs."""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from bellbeacon.format.drand import check_signature
from bellbeacon.format.pulse import signature_holds
from benchmarks.harness import Figure, cpu_seconds
from tests.support.chains import Operator, edited, renumbered
from tests.support.data import PAPER
from tests.support.drand_relay import Network

TITLE = "Verifying and auditing"

# The peak comes from /proc, because getrusage would include that of the process that started it.
_COMMAND = """
import atexit, pathlib, sys
atexit.register(lambda: print(pathlib.Path("/proc/self/status").read_text(), file=sys.stderr))
from bellbeacon.cli.main import main
main()
"""


def run_command(*arguments: object) -> tuple[float, float]:
    """The CPU seconds and peak megabytes of one command that succeeds, start-up included."""
    command = [sys.executable, "-P", "-c", _COMMAND, *map(str, arguments)]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    peak = int(done.stderr.split("VmHWM:")[1].split()[0]) / 1024
    return sum(after[:2]) - sum(before[:2]), peak


def _grow(operator: Operator, pulses: int) -> None:
    """Repeat the first round. Verifying costs the same, as each has its own smoothing error."""
    plan, commit, result = (pulse.body for pulse in operator.pulses[1:4])
    while len(operator.pulses) < pulses:
        number = len(operator.pulses) // 3 + 1
        smoothing_error = repr(float(plan.smoothing_error) * (1 - number * 1e-14))
        operator.append(renumbered(plan, number, smoothing_error=smoothing_error))
        operator.append(edited(commit, round=number))
        operator.append(edited(result, round=number))


def _verifying(folder: Path) -> list[Figure]:
    operator = Operator()
    operator.round(512)
    measured = {}
    for pulses in (10_000, 100_000):
        _grow(operator, pulses)
        copy = operator.publish(folder / str(pulses))
        measured[pulses] = run_command("verify", copy, "--state-dir", folder / "state")
    seconds, peak = measured[100_000]
    key, sample = operator.pulses[0].body.public_key, operator.pulses[:1000]
    bare = cpu_seconds(lambda: [signature_holds(key, p.message, p.signature) for p in sample])
    how = "`bellbeacon verify` on a mirror of 100,000 pulses of public rounds without drand"
    return [
        Figure("Verifying", 100_000 / seconds, "pulses a CPU-second", how, at_least=2000),
        Figure(
            "Verifying against Ed25519 alone",
            seconds / 100 / bare,
            "times",
            "the same, over checking only each pulse's signature",
        ),
        Figure("Peak memory of verifying", peak, "MB", how),
        Figure(
            "Growth of that memory",
            peak / measured[10_000][1],
            "times",
            "from 10,000 to 100,000 pulses",
            at_most=1.1,
        ),
    ]


def _drand() -> Figure:
    network = Network()
    chain, signature = network.chain(), network.signature(1)
    seconds = cpu_seconds(lambda: [check_signature(chain, 1, signature) for _ in range(50)])
    return Figure(
        "Extra cost of a round with drand", 20 * seconds, "CPU-ms", "one BLS check, as on quicknet"
    )


def _auditing(folder: Path) -> list[Figure]:
    operator = Operator(counts=PAPER["instances"][0]["calibration_counts"])
    round = operator.round(512)
    copy = operator.publish(folder / "paper")
    seconds, peak = min(run_command("audit", copy, "--round", 1, "--no-state") for _ in range(3))
    extraction = cpu_seconds(lambda: operator.result_body(round), repeats=1)
    how = (
        f"`bellbeacon audit` of 512 bits at 2^-64 from {len(round.cells):,} trials of the "
        "paper's first instance, start-up included, best of 3"
    )
    return [
        Figure("Full audit", seconds, "CPU-s", how, at_most=4),
        Figure(
            "Full audit against making the result",
            seconds / extraction,
            "times",
            "the same, over packing, counting and extracting that round in a running process",
        ),
        Figure("Peak memory of the audit", peak, "MB", "the same audit"),
    ]


def run() -> list[Figure]:
    with tempfile.TemporaryDirectory() as name:
        return [*_auditing(Path(name)), *_verifying(Path(name)), _drand()]
