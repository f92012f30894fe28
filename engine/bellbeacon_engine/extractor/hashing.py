"""The Toeplitz hash, which rounds with trace distance use."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from bellbeacon_engine.extractor.arguments import Buffer, checked_bytes, thread_count
from bellbeacon_engine.extractor.sizes import toeplitz_seed_bits

# Less work than this, in products of two words, is over before a second thread has paid off.
_THREAD_PRODUCTS = 1 << 22


def toeplitz(
    data: Buffer,
    seed: Buffer,
    *,
    input_bits: int,
    bits: int,
    threads: int | None = None,
    kernel: str | None = None,
) -> bytes:
    """Hash `data`, zero-padded to `input_bits`: bit i is the XOR over j of seed[i + j] · data[j].

    All bit strings are packed most significant bit first, and `seed` has exactly the bytes that
    hold `input_bits + bits − 1` bits. Neither `threads` nor `kernel` changes the result; the
    defaults are the available cores and the fastest kernel.
    """
    seed_bits = toeplitz_seed_bits(input_bits, bits)
    data_bytes, seed_bytes = checked_bytes(data, seed, input_bits, seed_bits)
    threads = thread_count(threads)
    # Callers that only need sizes should not wait for LLVM to load.
    from bellbeacon_engine.extractor.diagonals import Diagonals

    diagonals = Diagonals(data_bytes, seed_bytes, input_bits, -(-bits // 64) + 1, kernel)
    threads = min(threads, 1 + diagonals.products // _THREAD_PRODUCTS)
    if threads == 1:
        sums = diagonals.sum_part(0, 1)
    else:
        with ThreadPoolExecutor(threads, thread_name_prefix="extractor") as pool:
            parts = pool.map(diagonals.sum_part, range(threads), [threads] * threads)
            sums = np.bitwise_xor.reduce(list(parts))
    words = (sums[:-1, 0] ^ sums[1:, 1]).astype(">u8")
    return np.packbits(np.unpackbits(words.view(np.uint8), count=bits)).tobytes()
