"""Memory for secret bytes that are handed out once."""

import ctypes
import logging
import mmap
from contextlib import suppress
from functools import cache

log = logging.getLogger(__name__)

_MADV_WIPEONFORK = 18


@cache
def _warn_of_swap() -> None:
    log.warning("the reserve cannot be locked in memory; raise `ulimit -l` or turn swap off")


def _lock(pages: mmap.mmap) -> bool:
    """Keep the pages out of swap. Unmapping them unlocks them."""
    address = ctypes.addressof(ctypes.c_char.from_buffer(pages))
    return bool(ctypes.CDLL(None).mlock(ctypes.c_void_p(address), ctypes.c_size_t(len(pages))) == 0)


class SecretBuffer:
    """Bytes that stay out of swap, core dumps and child processes, where the system allows."""

    def __init__(self, data: bytes) -> None:
        self._pages = mmap.mmap(-1, len(data), flags=mmap.MAP_PRIVATE)
        if hasattr(mmap, "MADV_DONTDUMP"):
            for advice in (mmap.MADV_DONTDUMP, _MADV_WIPEONFORK):
                with suppress(OSError):
                    self._pages.madvise(advice)
        if not _lock(self._pages):
            _warn_of_swap()
        self._pages[:] = data
        self.position = 0
        """How many bytes have been taken."""

    @property
    def remaining(self) -> int:
        return len(self._pages) - self.position

    def take(self, length: int) -> bytes:
        """Return the next bytes, and overwrite them."""
        if length > self.remaining:
            raise ValueError(f"{length} bytes were asked for, and {self.remaining} remain")
        start, self.position = self.position, self.position + length
        taken = self._pages[start : self.position]
        self._pages[start : self.position] = bytes(length)
        return taken

    def close(self) -> None:
        self._pages[:] = bytes(len(self._pages))
        self._pages.close()
