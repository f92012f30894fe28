"""The packed arrays of shots in a job result that was downloaded from IBM Quantum.

They are decoded here, because Qiskit is optional and its decoder imports what a file names.
"""

import base64
import io
import math
import zlib
from collections import Counter
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bellbeacon_hw.file_reading import FileError

LARGEST_UNPACKED = 1 << 26
MOST_CIRCUITS = 10_000
_WIDEST = 62


class ArrayReader:
    """Reads the arrays of one file, which share a limit on their unpacked size."""

    def __init__(self) -> None:
        self._room = LARGEST_UNPACKED

    def counts(self, registers: dict[str, Any]) -> list[Counter[int]] | None:
        """The outcomes' counts for each parameter binding, or None if these are not registers."""
        if not all(_is_bit_array(one) or _is_tensor(one) for one in registers.values()):
            return None
        try:
            # As in Qiskit's keys, the first register has the lowest bits.
            bits = np.concatenate([self._bits(one) for one in registers.values()], axis=-1)
            bindings = math.prod(bits.shape[:-2])
            circuits = bits.reshape(bindings, *bits.shape[-2:])
            _, _, width = circuits.shape
        except FileError:
            raise
        except (
            ValueError,
            TypeError,
            KeyError,
            OverflowError,
            SyntaxError,
            TokenError,
            zlib.error,
        ) as error:
            raise FileError(f"an array of shots is cut short or damaged: {error}") from None
        if bindings > MOST_CIRCUITS or width > _WIDEST:
            raise FileError(
                f"the result has {bindings:,} circuits of {width} bits, and the limits are "
                f"{MOST_CIRCUITS:,} and {_WIDEST}. For a job of `bellbeacon record`, use its CSV"
            )
        return [_count(shots) for shots in circuits]

    def _unpack(self, text: str) -> bytes:
        data = zlib.decompressobj().decompress(base64.b64decode(text), self._room + 1)
        self._room -= len(data)
        if self._room < 0:
            raise FileError(f"the shots unpack to more than {LARGEST_UNPACKED >> 20} MiB")
        return data

    def _bits(self, register: dict[str, Any]) -> NDArray[np.uint8]:
        """The last two axes are the shot and the bit, with the lowest bit first."""
        if _is_tensor(register):
            packed = np.frombuffer(self._unpack(register["data"]), np.uint8)
            bits = np.unpackbits(packed, bitorder="little")
            return bits[: math.prod(register["shape"])].reshape(register["shape"])
        value = register["__value__"]
        file = io.BytesIO(self._unpack(value["array"]["__value__"]))
        # `np.load` would allocate whatever size a damaged header claims.
        np.lib.format.read_magic(file)
        shape, by_column, _ = np.lib.format.read_array_header_1_0(file)
        array = np.frombuffer(file.read(), np.uint8).reshape(shape, order="F" if by_column else "C")
        return np.unpackbits(array, axis=-1)[..., ::-1][..., : int(value["num_bits"])]


def _is_bit_array(value: Any) -> bool:
    """How the server-side Sampler stores a register."""
    return isinstance(value, dict) and value.get("__type__") == "BitArray"


def _is_tensor(value: Any) -> bool:
    """How the Executor, and so the client-side Sampler, stores a register."""
    return isinstance(value, dict) and value.get("dtype") == "bool" and "shape" in value


def _count(shots: NDArray[np.uint8]) -> Counter[int]:
    outcomes = np.zeros(len(shots), np.int64)
    for place, column in enumerate(shots.T):
        outcomes |= column.astype(np.int64) << place
    values, counts = np.unique(outcomes, return_counts=True)
    return Counter(dict(zip(values.tolist(), counts.tolist(), strict=True)))
