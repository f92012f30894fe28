"""The Toeplitz hash."""

from bellbeacon_engine.errors import EngineError
from bellbeacon_engine.extractor.sizes import toeplitz_seed_bits
from bellbeacon_engine.extractor.trevisan import Buffer


def toeplitz(
    data: Buffer,
    seed: Buffer,
    *,
    input_bits: int,
    bits: int,
    threads: int | None = None,
    kernel: str | None = None,
) -> bytes:
    """Output bit i is the XOR over j of seed[i + j] · data[j], with `data` zero-padded."""
    if len(data) > (input_bits + 7) // 8:
        raise EngineError(f"{len(data)} bytes of input are more than {input_bits} bits")
    if len(seed) != (needed := (toeplitz_seed_bits(input_bits, bits) + 7) // 8):
        raise EngineError(f"the seed must have {needed} bytes, not {len(seed)}")
    used = min(input_bits, 8 * len(data))
    message = int.from_bytes(data) >> 8 * len(data) - used
    window = int.from_bytes(seed) >> 8 * len(seed) - (used + bits - 1)
    output = 0
    for bit in range(bits):
        output |= ((window >> bit & message).bit_count() & 1) << bit
    return (output << -bits % 8).to_bytes((bits + 7) // 8)
