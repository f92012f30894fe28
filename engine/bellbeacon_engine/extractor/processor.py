"""Which kernel this processor runs, and arrays that suit it."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from llvmlite.binding import get_host_cpu_name
from numba import config
from numba.core.codegen import get_host_cpu_features

from bellbeacon_engine.errors import EngineError
from bellbeacon_engine.extractor.instructions import Tag, Words

_CACHE_LINE = 64


@dataclass(frozen=True)
class Kernel:
    tag_length: int
    features: frozenset[str]


KERNELS = {
    "vpclmul512": Kernel(8, frozenset({"+vpclmulqdq", "+avx512f"})),
    "vpclmul256": Kernel(4, frozenset({"+vpclmulqdq", "+avx2"})),
    "pclmul": Kernel(2, frozenset({"+pclmul"})),
    "pmull": Kernel(2, frozenset({"+neon", "+aes"})),
    "portable": Kernel(1, frozenset()),
}


@cache
def available_kernels() -> tuple[str, ...]:
    """The kernels that this processor runs and that Numba is set to compile, fastest first."""
    features = set(get_host_cpu_features().split(","))
    if config.CPU_FEATURES is not None:
        features &= set(config.CPU_FEATURES.split(","))
    # ARM's PMULL comes with its AES instructions, which older versions of LLVM call crypto.
    # On a Mac LLVM lists no features, and takes them from the processor's name.
    if "+crypto" in features or (config.CPU_NAME or get_host_cpu_name()).startswith("apple-"):
        features |= KERNELS["pmull"].features
    return tuple(name for name, kernel in KERNELS.items() if kernel.features <= features)


def kernel_tag(kernel: str | None) -> Tag:
    """The tag of the named kernel, or of the fastest."""
    kernels = available_kernels()
    if kernel is not None and kernel not in kernels:
        raise EngineError(f"this processor has the kernels {', '.join(kernels)}, not {kernel!r}")
    return (0,) * KERNELS[kernel or kernels[0]].tag_length


def aligned_zeros(*shape: int) -> Words:
    """An array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    spare = np.zeros(size + _CACHE_LINE // 8, np.uint64)
    start = -spare.ctypes.data % _CACHE_LINE // 8
    return spare[start : start + size].reshape(shape)
