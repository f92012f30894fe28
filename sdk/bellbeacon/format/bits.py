"""Bit strings are packed most significant bit first and zero-filled to a whole byte."""


def byte_length(bits: int) -> int:
    return (bits + 7) // 8


def slice_bits(data: bytes, offset: int, bits: int) -> bytes:
    """Return `bits` bits of `data`, starting at bit `offset`, as a new bit string."""
    after = 8 * len(data) - offset - bits
    if offset < 0 or after < 0:
        raise ValueError(f"bits {offset} to {offset + bits} lie outside {len(data)} bytes")
    value = (int.from_bytes(data) >> after) & ((1 << bits) - 1)
    return (value << (-bits % 8)).to_bytes(byte_length(bits))
