"""Argument checks that both extractors share."""

import os

import numpy as np
from numpy.typing import NDArray

from bellbeacon_engine.errors import EngineError

Buffer = bytes | bytearray | memoryview
Bytes = NDArray[np.uint8]

_MAX_DEFAULT_THREADS = 16


def checked_bytes(
    data: Buffer, seed: Buffer, input_bits: int, seed_bits: int
) -> tuple[Bytes, Bytes]:
    """The input and the seed as arrays, without a copy."""
    data_bytes, seed_bytes = np.frombuffer(data, np.uint8), np.frombuffer(seed, np.uint8)
    if len(data_bytes) > (input_bits + 7) // 8:
        raise EngineError(f"{len(data_bytes)} bytes of input are more than {input_bits} bits")
    if len(seed_bytes) != (needed := (seed_bits + 7) // 8):
        raise EngineError(f"the seed must have {needed} bytes, not {len(seed_bytes)}")
    return data_bytes, seed_bytes


def thread_count(threads: int | None) -> int:
    if threads is None:
        return min(_available_cores(), _MAX_DEFAULT_THREADS)
    if threads < 1:
        raise EngineError(f"the extractor needs at least one thread, not {threads}")
    return threads


def _available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
