# mypy: allow-untyped-decorators
"""The Toeplitz hash against TMPS, against cryptomite, and against the bare instruction."""

import random
import time
from collections.abc import Callable
from functools import partial

import cryptomite
import numpy as np
from numba import njit

from bellbeacon_engine.extractor import toeplitz, toeplitz_seed_bits
from bellbeacon_engine.extractor.instructions import Tag, Words, add, load, product, store
from bellbeacon_engine.extractor.processor import available_kernels, kernel_tag
from benchmarks.extraction import tmps_extraction
from benchmarks.harness import Figure, cpu_seconds, peak_megabytes

TITLE = "Toeplitz extraction"

# Output bits: the trials that trace distance expects on the paper's first instance, and the
# speed-up over TMPS that is asked for.
ROUNDS = {512: (12_512_000, 10), 65_536: (58_700_000, 50)}
# cryptomite takes lists of bits, which for a whole round need gigabytes.
CRYPTOMITE_BITS = 2**22 - 8
CHAINS = 12


def run() -> list[Figure]:
    figures = [figure for bits in ROUNDS for figure in _own_speed(bits)]
    # The baselines come after this, so that their arrays count towards no peak.
    figures.append(Figure("Peak memory", peak_megabytes(), "MB", "whole process", at_most=500))
    return [*figures, *map(_against_tmps, ROUNDS), *map(_against_cryptomite, ROUNDS)]


def _outcomes(bits: int) -> bytes:
    return random.Random(1).randbytes(ROUNDS[bits][0] // 4)


def _hashing(outcomes: bytes, bits: int) -> Callable[..., bytes]:
    """As in a round that stops halfway to its cap."""
    input_bits = 16 * len(outcomes)
    seed = random.Random(2).randbytes((toeplitz_seed_bits(input_bits, bits) + 7) // 8)
    return partial(toeplitz, outcomes, seed, input_bits=input_bits, bits=bits)


def _own_speed(bits: int) -> list[Figure]:
    outcomes = _outcomes(bits)
    hashing = _hashing(outcomes, bits)
    size = f"{ROUNDS[bits][0]:,} trials"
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


def _seconds_a_product(kernel: str) -> float:
    tag, steps = kernel_tag(kernel), 50_000
    values = np.ones((CHAINS + 1, 8), np.uint64)
    seconds = cpu_seconds(partial(_only_multiply, tag, values, steps), 1)
    return seconds / (steps * CHAINS * len(tag) / 2)


@njit
def _only_multiply(tag: Tag, values: Words, steps: int) -> None:
    """Twelve independent chains in registers, so that no instruction waits for another."""
    a, b, c = load(tag, values, 0), load(tag, values, 1), load(tag, values, 2)
    d, e, f = load(tag, values, 3), load(tag, values, 4), load(tag, values, 5)
    g, h, i = load(tag, values, 6), load(tag, values, 7), load(tag, values, 8)
    j, k, m = load(tag, values, 9), load(tag, values, 10), load(tag, values, 11)
    by = load(tag, values, CHAINS)
    for _ in range(steps):
        a, b, c, d = product(a, by), product(b, by), product(c, by), product(d, by)
        e, f, g, h = product(e, by), product(f, by), product(g, by), product(h, by)
        i, j, k, m = product(i, by), product(j, by), product(k, by), product(m, by)
    for chain in (a, b, c, d, e, f, g, h, i, j, k, m):
        store(values, 0, add(load(tag, values, 0), chain))


def _against_tmps(bits: int) -> Figure:
    trials, target = ROUNDS[bits]
    # Both take a time in proportion to the input, and TMPS would need minutes for the long one.
    trials //= 1 if bits == 512 else 8
    outcomes = _outcomes(bits)[: trials // 4]
    tmps = tmps_extraction(outcomes, 2 * trials, bits)
    # The short run has loaded the code for the long one.
    seconds = cpu_seconds(tmps) if bits == 512 else _once(tmps)[1]
    ratio = seconds / cpu_seconds(_hashing(outcomes, bits))
    method = f"the same {trials:,} trials, every core; TMPS takes {seconds:.3g} CPU s"
    return Figure(f"{bits:,} bits, speed-up over TMPS", ratio, "×", method, at_least=target)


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
