"""The Toeplitz hash against TMPS, against cryptomite, and against the bare instruction."""

import random
import time
from collections.abc import Callable
from functools import partial

import cryptomite
import numpy as np

from bellbeacon_engine.extractor import toeplitz, toeplitz_seed_bits
from bellbeacon_engine.extractor.compiler import Code, Value, compiled
from bellbeacon_engine.extractor.instructions import product
from bellbeacon_engine.extractor.processor import available_kernels, choose_kernel
from benchmarks.extraction import tmps_extraction
from benchmarks.harness import Figure, cpu_seconds, peak_megabytes

TITLE = "Toeplitz extraction"

# For each number of output bits: the trials that the paper's source needs with trace distance.
ROUNDS = {512: 12_512_000, 65_536: 58_700_000}
# cryptomite takes lists of bits, which for a whole round need gigabytes.
CRYPTOMITE_BITS = 2**22 - 8
CHAINS = 6


def run() -> list[Figure]:
    figures = [figure for bits in ROUNDS for figure in _own_speed(bits)]
    # The baselines come after this, so that their arrays count towards no peak.
    figures.append(Figure("Peak memory", peak_megabytes(), "MB", "whole process", at_most=500))
    return [*figures, *map(_against_tmps, ROUNDS), *map(_against_cryptomite, ROUNDS)]


def _outcomes(bits: int) -> bytes:
    return random.Random(1).randbytes(ROUNDS[bits] // 4)


def _hashing(outcomes: bytes, bits: int) -> Callable[..., bytes]:
    """As in a round that stops halfway to its cap."""
    input_bits = 16 * len(outcomes)
    seed = random.Random(2).randbytes((toeplitz_seed_bits(input_bits, bits) + 7) // 8)
    return partial(toeplitz, outcomes, seed, input_bits=input_bits, bits=bits)


def _own_speed(bits: int) -> list[Figure]:
    outcomes = _outcomes(bits)
    hashing = _hashing(outcomes, bits)
    size = f"{ROUNDS[bits]:,} trials"
    kernels = available_kernels()
    figures = []
    for kernel in kernels if bits == 512 else kernels[:1]:
        work = partial(hashing, threads=1, kernel=kernel)
        name = f"{bits:,} bits, {kernel}"
        # In turns, so that a busy spell of the machine slows both.
        turns = range(200 if bits == 512 and kernel != "portable" else 3)
        times = [(cpu_seconds(work, 1), _seconds_a_product(kernel)) for _ in turns]
        seconds, a_product = np.min(times, axis=0).tolist()
        figures.append(Figure(name, 1000 * seconds, "CPU ms", f"{size}, one thread"))
        if kernel != "portable":
            # For each pair of input words: one for each diagonal, and three for Winograd's terms.
            least = (bits // 64 + 1 + 3) * len(outcomes) / 16 * a_product
            method = "the whole call, over the bare instruction's time for as many multiplications"
            limit = 2 if kernel == kernels[0] else None
            figures.append(
                Figure(f"{name}, against the instruction", seconds / least, "×", method, limit)
            )
    if bits > 512:
        start = time.perf_counter()
        hashing()
        elapsed = 1000 * (time.perf_counter() - start)
        figures.append(Figure(f"{bits:,} bits, elapsed time", elapsed, "ms", f"{size}, every core"))
    return figures


def _seconds_a_product(name: str) -> float:
    kernel, steps = choose_kernel(name), 50_000
    values, loop = np.ones((CHAINS + 1, 8), np.uint64), compiled(_only_multiply, 2, kernel)
    seconds = cpu_seconds(partial(loop, values.ctypes.data, steps), 1)
    return seconds / (steps * CHAINS * kernel.lanes)


def _only_multiply(code: Code, values: Value, steps: Value) -> None:
    """Independent sums in registers, so that no multiplication waits for another."""

    def products(step: Value) -> list[Value]:
        # An address that varies keeps LLVM from moving the work out of the loop.
        factor = values[step & 1]
        return [product(factor, each) for each in others]

    others = [values[1 + chain] for chain in range(CHAINS)]
    for chain, total in enumerate(code.sums(steps, CHAINS, products)):
        values[1 + chain] = total


def _against_tmps(bits: int) -> Figure:
    trials, outcomes = ROUNDS[bits], _outcomes(bits)
    seconds = cpu_seconds(tmps_extraction(outcomes, 2 * trials, bits), 1)
    ratio = seconds / cpu_seconds(_hashing(outcomes, bits))
    method = f"the same {trials:,} trials, every core; TMPS takes {seconds:.3g} CPU s"
    return Figure(f"{bits:,} bits, speed-up over TMPS", ratio, "×", method)


def _against_cryptomite(bits: int) -> Figure:
    size = CRYPTOMITE_BITS
    rng = np.random.default_rng(3)
    data, seed = (rng.integers(0, 2, length, np.uint8) for length in (size, size + bits - 1))
    packed = np.packbits(data).tobytes(), np.packbits(seed).tobytes()
    ours = partial(toeplitz, *packed, input_bits=size, bits=bits, threads=1)
    lists = data[::-1].tolist(), np.roll(seed, 1 - size).tolist()
    output, seconds = _once(partial(cryptomite.Toeplitz(size, bits).extract, *lists))
    if np.packbits(output).tobytes() != ours():
        raise RuntimeError("cryptomite and the kernel disagree")
    method = f"{size:,} input bits, the same output; cryptomite takes {seconds:.3g} CPU s"
    ratio = seconds / cpu_seconds(ours)
    return Figure(f"{bits:,} bits, speed-up over cryptomite", ratio, "×", method, at_least=1)


def _once(work: Callable[[], object]) -> tuple[object, float]:
    start = time.process_time()
    return work(), time.process_time() - start
