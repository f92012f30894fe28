"""The wall clock. Stored times are whole milliseconds since 1970; durations use `monotonic`."""

import time

from bellbeacon.format.pulse import format_time, from_milliseconds

DAY_MS = 86_400_000


def now_ms() -> int:
    return time.time_ns() // 1_000_000


def as_text(milliseconds: int) -> str:
    return format_time(from_milliseconds(milliseconds))
