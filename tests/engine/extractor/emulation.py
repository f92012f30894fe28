import pytest
from llvmlite import ir

from bellbeacon_engine.extractor import instructions, processor
from bellbeacon_engine.extractor.compiler import WORD, Code


def emulate_avx_512(monkeypatch):
    """Run the four-lane loops on any x86, with four narrow multiplications for each wide one."""
    if "pclmul" not in processor.available_kernels():
        pytest.skip("the emulation needs x86's PCLMULQDQ")
    call, shuffle = Code.call, instructions._shuffle

    def split(code, name, result, *arguments):
        if name != processor.KERNELS["vpclmul512"].instruction:
            return call(code, name, result, *arguments)
        *factors, halves = arguments
        lanes = [[shuffle(each, each, [i, i + 1]) for each in factors] for i in (0, 2, 4, 6)]
        narrow = "llvm.x86.pclmulqdq", ir.VectorType(WORD, 2)
        a, b, c, d = (call(code, *narrow, *lane, halves) for lane in lanes)
        return shuffle(shuffle(a, b, range(4)), shuffle(c, d, range(4)), range(8))

    monkeypatch.setattr(Code, "call", split)
    monkeypatch.setattr(processor, "available_kernels", lambda: ("vpclmul512",))
