"""Keeps results that are expensive to compute and never change, within a memory limit."""

from collections import OrderedDict
from collections.abc import Hashable
from typing import Protocol, TypeVar

MAX_BYTES = 32 * 2**20
_ENTRY_BYTES = 1024


class Sized(Protocol):
    @property
    def size(self) -> int:
        """The bytes of memory that it holds."""


Result = TypeVar("Result", bound=Sized)


class ResultCache:
    def __init__(self) -> None:
        self._results: OrderedDict[Hashable, Sized] = OrderedDict()
        self._size = 0

    def get(self, key: Hashable) -> Sized | None:
        if found := self._results.get(key):
            self._results.move_to_end(key)
        return found

    def put(self, key: Hashable, result: Result) -> Result:
        if key not in self._results:
            self._results[key] = result
            self._size += _ENTRY_BYTES + result.size
        while self._size > MAX_BYTES:
            self._size -= _ENTRY_BYTES + self._results.popitem(last=False)[1].size
        return result
