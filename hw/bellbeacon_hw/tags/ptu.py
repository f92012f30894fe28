"""PicoQuant's T2 records: 32 bits each, with a time that wraps around."""

import io
import struct

import numba
import numpy as np
from numpy.typing import NDArray

from bellbeacon_hw.file_reading import FileError
from bellbeacon_hw.tags.records import MARKERS, PTU_SYNC_CODE, PTU_SYNC_INPUT, PTU_WRAP_CODE, Tags

_PICOHARP_T2 = 0x00010203
_FIRST_HYDRAHARP_T2 = 0x00010204
_LATER_T2 = (0x01010204, 0x00010205, 0x00010206, 0x00010207)
_PICOHARP_SPECIAL = 15
_MARKER_INPUTS = 4


@numba.njit(cache=True, nogil=True)  # type: ignore[untyped-decorator]
def _unpack(
    records: NDArray[np.uint32],
    type: int,
    elapsed: int,
    times: NDArray[np.int64],
    channels: NDArray[np.int32],
) -> tuple[int, int]:
    """Return the number of tags, or -1 if they might not fit, and the wrap-arounds' time."""
    picoharp = type == _PICOHARP_T2
    time_bits = 28 if picoharp else 25
    count = 0
    for record in records:
        time, code = np.int64(record) & (1 << time_bits) - 1, np.int64(record) >> time_bits
        if count + _MARKER_INPUTS > len(times):
            return -1, 0
        if code < _PICOHARP_SPECIAL if picoharp else code <= PTU_SYNC_CODE:
            times[count] = elapsed + time
            channels[count] = PTU_SYNC_INPUT if code == PTU_SYNC_CODE else code
            count += 1
        elif picoharp and time & 15 == 0:
            elapsed += 210_698_240
        elif code == PTU_WRAP_CODE:
            elapsed += 33_552_000 if type == _FIRST_HYDRAHARP_T2 else max(int(time), 1) << time_bits
        else:
            # A marker record has a bit for each marker input, and becomes a tag for each.
            for marker in range(_MARKER_INPUTS):
                if (time if picoharp else code) >> marker & 1:
                    times[count], channels[count] = elapsed + time, MARKERS + 1 + marker
                    count += 1
    return count, elapsed


class PtuDecoder:
    """ptufile reads the header, but not the records.

    Its decoder cannot resume a stream, reports the sync input as channel 0, and loses time where
    one record stands for 128 wrap-arounds or more.
    """

    def __init__(self, header: bytes) -> None:
        import ptufile

        try:
            with ptufile.PtuFile(io.BytesIO(header)) as file:
                self.promised = int(file.tags.get("TTResult_NumberOfRecords", 0))
                self._tick = float(file.global_resolution)
                self._type = int(file.tags["TTResultFormat_TTTRRecType"])
        except (ValueError, KeyError, TypeError, OverflowError, struct.error) as error:
            raise FileError(f"the PTU header is damaged ({error})") from None
        if self._type >> 8 & 0xFF == 3:
            raise FileError("this PTU file was recorded in T3 mode; record in T2 mode")
        if self._type not in (_PICOHARP_T2, _FIRST_HYDRAHARP_T2, *_LATER_T2):
            raise FileError(f"the PTU record type {self._type:#010x} is unknown")
        if not 1e-15 <= self._tick <= 1e-6:
            raise FileError(f"the PTU header gives an impossible resolution, {self._tick} s")
        self._elapsed = 0

    def input_number(self, channel: int) -> int:
        """PicoQuant counts inputs from 1 and the sync as 0, except on the PicoHarp 300."""
        return channel + (self._type != _PICOHARP_T2)

    def decode(self, records: NDArray[np.uint32]) -> Tags:
        count, room = -1, records.size + _MARKER_INPUTS
        while count < 0:
            times, channels = np.empty(room, np.int64), np.empty(room, np.int32)
            count, elapsed = _unpack(records, self._type, self._elapsed, times, channels)
            room *= _MARKER_INPUTS
        self._elapsed = elapsed
        return Tags(times[:count], channels[:count], self._tick)
