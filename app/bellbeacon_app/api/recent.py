"""Lets requests that arrive together share one reading of the beacon's state."""

import time
from collections.abc import Callable
from typing import Generic, TypeVar
from weakref import WeakKeyDictionary

from sqlalchemy import Connection, Pool

Value = TypeVar("Value")

_SECONDS = 0.25


class Recent(Generic[Value]):
    """Caches a query's result for a moment, for each database, if `is_reusable` accepts it."""

    def __init__(
        self, query: Callable[[Connection], Value], is_reusable: Callable[[Value], bool]
    ) -> None:
        self._query, self._is_reusable = query, is_reusable
        self._cached: WeakKeyDictionary[Pool, tuple[float, Value]] = WeakKeyDictionary()

    def __call__(self, connection: Connection) -> Value:
        now, pool = time.monotonic(), connection.engine.pool
        if (cached := self._cached.get(pool)) and now - cached[0] < _SECONDS:
            return cached[1]
        value = self._query(connection)
        if self._is_reusable(value):
            self._cached[pool] = now, value
        return value
