"""Which carry-less multiplication instructions this processor has."""

from dataclasses import dataclass
from functools import cache

from llvmlite import binding

from bellbeacon_engine.errors import EngineError


@dataclass(frozen=True)
class Kernel:
    """An instruction set that the extractors' loops can be compiled for."""

    lanes: int
    """A vector has this many lanes of 128 bits, and one instruction multiplies in all of them."""
    instruction: str | None
    """LLVM's name for that instruction. Without one, integer multiplication stands in for it."""
    features: frozenset[str]


KERNELS = {
    "vpclmul512": Kernel(4, "llvm.x86.pclmulqdq.512", frozenset({"+vpclmulqdq", "+avx512f"})),
    "vpclmul256": Kernel(2, "llvm.x86.pclmulqdq.256", frozenset({"+vpclmulqdq", "+avx2"})),
    "pclmul": Kernel(1, "llvm.x86.pclmulqdq", frozenset({"+pclmul"})),
    "pmull": Kernel(1, "llvm.aarch64.neon.pmull64", frozenset({"+neon", "+aes"})),
    "portable": Kernel(1, None, frozenset()),
}


def host_features() -> str:
    """This processor's features in LLVM's notation, such as "+avx2,-avx512f"."""
    try:
        return str(binding.get_host_cpu_features().flatten())
    except RuntimeError:  # LLVM cannot list them on every system.
        return ""


@cache
def available_kernels() -> tuple[str, ...]:
    """The names of the kernels that this processor runs, fastest first."""
    features = set(host_features().split(","))
    # ARM's PMULL comes with its AES instructions, which older versions of LLVM call crypto.
    # On a Mac, LLVM lists no features and infers them from the processor's name.
    if "+crypto" in features or binding.get_host_cpu_name().startswith("apple-"):
        features |= KERNELS["pmull"].features
    return tuple(name for name, kernel in KERNELS.items() if kernel.features <= features)


def choose_kernel(name: str | None) -> Kernel:
    """The named kernel, or by default the fastest."""
    names = available_kernels()
    if name is not None and name not in names:
        raise EngineError(f"this processor has the kernels {', '.join(names)}, not {name!r}")
    return KERNELS[name or names[0]]
