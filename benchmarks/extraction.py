# mypy: allow-untyped-decorators
"""The extractor at the paper's size, against Horner's rule, and at the largest request."""

import random
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from numba import njit

from bellbeacon_engine.extractor import bit_error, extract, extractor_sizes
from bellbeacon_engine.extractor.field import field_modulus
from bellbeacon_engine.extractor.instructions import Tag, Words, add, load, product, store
from bellbeacon_engine.extractor.polynomial import Polynomial
from bellbeacon_engine.extractor.processor import available_kernels, kernel_tag
from benchmarks.harness import Figure, cpu_seconds, peak_megabytes

TITLE = "Extraction"

EXTRACTOR_ERROR = 0.2 * 2.0**-64
PAPER_TRIALS, PAPER_MAX_TRIALS, PAPER_BITS = 23_000_000, 52_481_032, 512
PAPER_SIZE = "512 bits from 23 million trials, one thread"
LARGEST_TRIALS, LARGEST_BITS = 75_300_000, 65_536


def run() -> list[Figure]:
    outcomes = random.Random(1).randbytes(PAPER_TRIALS // 4)
    # The baseline comes last, so that its arrays count towards no peak.
    return [*_paper_size(outcomes), *_largest_request(), *_against_horner(outcomes)]


def tmps_extraction(outcomes: bytes, max_trials: int, bits: int) -> Callable[..., bytes]:
    error = bit_error(bits, EXTRACTOR_ERROR)
    seed_bits = extractor_sizes(2 * max_trials, bits, error).seed_bits
    seed = random.Random(2).randbytes((seed_bits + 7) // 8)
    return partial(extract, outcomes, seed, input_bits=2 * max_trials, bits=bits, bit_error=error)


def _paper_extraction(outcomes: bytes, kernel: str | None = None) -> Callable[[], bytes]:
    return partial(
        tmps_extraction(outcomes, PAPER_MAX_TRIALS, PAPER_BITS), threads=1, kernel=kernel
    )


def _paper_size(outcomes: bytes) -> list[Figure]:
    fastest, *others = available_kernels()
    # In turns, so that a busy spell of the machine slows both.
    works = _paper_extraction(outcomes), _paper_extraction(bytes(len(outcomes)))
    on_random, on_zeros = np.min([[cpu_seconds(work, 1) for work in works] for _ in range(8)], 0)
    figures = [
        Figure("Extraction", float(on_random), "CPU s", f"{PAPER_SIZE}, {fastest}", at_most=1.0),
        Figure("Peak memory", peak_megabytes(), "MB", "whole process", at_most=500),
        Figure("Time on zeros over random input", float(on_zeros / on_random), "×", PAPER_SIZE),
    ]
    for name in others:
        seconds = cpu_seconds(_paper_extraction(outcomes, name), 1 if name == "portable" else 3)
        figures.append(Figure(f"Extraction, {name}", seconds, "CPU s", PAPER_SIZE))
    return figures


def _against_horner(outcomes: bytes) -> list[Figure]:
    kernel = next(name for name in available_kernels() if name in ("pclmul", "pmull", "portable"))
    horner = _horner_seconds(outcomes, kernel)
    ratio = horner / cpu_seconds(_paper_extraction(outcomes, kernel))
    return [
        Figure("Plain Horner's rule", horner, "CPU s", f"{PAPER_SIZE}, {kernel}"),
        Figure("Speed-up over Horner's rule", ratio, "×", f"both with {kernel}", at_least=6),
    ]


def _largest_request() -> list[Figure]:
    size = "75.3 million trials, every core, one run"
    outcomes = random.Random(1).randbytes(LARGEST_TRIALS // 4)
    work = tmps_extraction(outcomes, 2 * LARGEST_TRIALS, LARGEST_BITS)
    cpu_start, start = time.process_time(), time.perf_counter()
    work()
    return [
        Figure("65,536 bits, processor time", time.process_time() - cpu_start, "CPU s", size),
        Figure("65,536 bits, elapsed time", time.perf_counter() - start, "s", size),
        Figure("65,536 bits, peak memory", peak_megabytes(), "MB", "whole process", at_most=500),
    ]


def _horner_seconds(outcomes: bytes, kernel: str) -> float:
    """Time the baseline alone, on blocks that are already cut, and check the values it finds."""
    input_bits = 2 * PAPER_MAX_TRIALS
    error = bit_error(PAPER_BITS, EXTRACTOR_ERROR)
    modulus = field_modulus(extractor_sizes(input_bits, PAPER_BITS, error).field_bits)
    degree, limbs = modulus.degree, -(-modulus.degree // 64)
    data = np.frombuffer(outcomes, np.uint8)
    rows = np.pad(np.unpackbits(data), (0, -8 * len(data) % degree)).reshape(-1, degree)
    rows = np.pad(rows[:, ::-1], ((0, 0), (0, -degree % 64)))
    blocks = np.packbits(rows, axis=1, bitorder="little").view("<u8")
    points = [random.Random(index).getrandbits(degree) for index in range(PAPER_BITS)]
    factors = np.zeros((len(points), limbs, 2), np.uint64)
    factors[..., 0] = [np.frombuffer(u.to_bytes(8 * limbs, "little"), "<u8") for u in points]

    tag = kernel_tag(kernel)
    horner = partial(_horner, tag, blocks, degree, np.array(modulus.tail))
    horner(factors[0])
    start = time.process_time()
    values = [horner(factor) for factor in factors]
    seconds = time.process_time() - start
    if not np.array_equal(values, Polynomial(data, input_bits, modulus, None).evaluate(points)):
        raise RuntimeError("the baseline and the kernel disagree")
    return seconds


@njit
def _horner(tag: Tag, blocks: Words, degree: int, tail: Words, point: Words) -> Words:
    """For each block, a schoolbook product and a reduction by shifts; l is no multiple of 64."""
    limbs = len(point)
    value, wide = np.zeros((limbs, 2), np.uint64), np.zeros((2 * limbs, 2), np.uint64)
    full = np.zeros(2 * limbs, np.uint64)
    top = np.uint64(degree % 64)
    for block in range(len(blocks) - 1, -1, -1):
        for i in range(limbs):
            for j in range(limbs):
                term = product(load(tag, value, i), load(tag, point, j))
                store(wide, i + j, add(load(tag, wide, i + j), term))
        carry = np.uint64(0)
        for i in range(2 * limbs):
            full[i], carry = wide[i, 0] ^ carry, wide[i, 1]
            wide[i, 0] = wide[i, 1] = 0
        for i in range(2 * limbs - 1, limbs - 2, -1):
            high = full[i] if i >= limbs else full[i] >> top << top
            full[i] ^= high
            for exponent in tail:
                place = 64 * i - degree + exponent + 64
                word, shift = np.uint64(place >> 6), np.uint64(place & 63)
                full[word] ^= high >> np.uint64(1) >> (np.uint64(63) - shift)
                if word:
                    full[word - np.uint64(1)] ^= high << shift
        for i in range(limbs):
            value[i, 0] = full[i] ^ blocks[block, i]
    return value[:, 0]
