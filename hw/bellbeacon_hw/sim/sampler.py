"""Draws cells from a distribution with a cryptographic generator, at about a byte per trial."""

import hashlib
import os

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from numpy.typing import ArrayLike, NDArray

_BYTE_VALUES = 256
_UNDECIDED = 16
# Small enough to stay in the cache, and to hold the interpreter lock only briefly.
_CHUNK = 1 << 17


class _Keystream:
    """AES-256 in counter mode, keyed by the operating system unless a test gives a seed."""

    def __init__(self, seed: int | None, label: str) -> None:
        key = (
            os.urandom(32) if seed is None else hashlib.sha256(f"{label} {seed}".encode()).digest()
        )
        self._cipher = Cipher(algorithms.AES(key), modes.CTR(bytes(16))).encryptor()

    def take(self, size: int) -> bytes:
        return self._cipher.update(bytes(size))


class SamplingTable:
    """Sixteen probabilities, split into whole 256ths and what is left over.

    One random byte picks a cell for most trials. The byte values that belong to no single cell
    send the trial to a second draw of 53 bits, so probabilities are as exact as doubles.
    """

    def __init__(self, weights: ArrayLike) -> None:
        shares = np.asarray(weights, dtype=np.float64).ravel()
        if shares.size != 16 or not np.isfinite(shares).all() or shares.min() < 0:
            raise ValueError("a distribution is 16 finite weights, none negative")
        if not shares.any():
            raise ValueError("a distribution needs at least one positive weight")
        left_over, whole = np.modf(shares / shares.sum() * _BYTE_VALUES)
        owners = np.repeat(np.arange(16, dtype=np.uint8), whole.astype(np.intp)).tobytes()
        self.cell_of_byte = owners.ljust(_BYTE_VALUES, bytes([_UNDECIDED]))
        cumulative = np.cumsum(left_over)
        self.bounds = cumulative / (cumulative[-1] or 1.0)


class Sampler:
    """With a seed, the cells do not depend on how many are drawn at a time."""

    def __init__(self, seed: int | None = None) -> None:
        self._coarse = _Keystream(seed, "coarse")
        self._fine = _Keystream(seed, "fine")

    def fill(self, cells: NDArray[np.uint8], table: SamplingTable) -> None:
        for start in range(0, cells.size, _CHUNK):
            part = cells[start : start + _CHUNK]
            drawn = self._coarse.take(part.size).translate(table.cell_of_byte)
            part[:] = np.frombuffer(drawn, np.uint8)
            undecided = np.flatnonzero(part == _UNDECIDED)
            words = np.frombuffer(self._fine.take(8 * undecided.size), "<u8")
            uniform = (words >> np.uint64(11)) * 2.0**-53
            part[undecided] = (table.bounds[:, None] <= uniform).sum(axis=0, dtype=np.uint8)
