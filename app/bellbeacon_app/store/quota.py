"""How much a client has asked for. The rows of its requests are the record."""

from dataclasses import dataclass

from sqlalchemy import Connection, bindparam, delete, func, insert, select, update

from bellbeacon_app.clock import now_ms
from bellbeacon_app.store.schema import quota_counters, requests

_SKEW_MS = 60_000
_USAGE = select(
    func.count(),
    func.coalesce(func.sum(requests.c.bits).filter(requests.c.status != "cancelled"), 0),
    func.coalesce(func.sum(requests.c.list_bytes), 0),
    func.min(requests.c.created_ms),
).where(
    requests.c.requester == bindparam("requester"),
    requests.c.created_ms > bindparam("since_ms"),
    requests.c.created_ms < bindparam("until_ms"),
)
_COUNT = (
    update(quota_counters)
    .where(
        quota_counters.c.requester == bindparam("client"),
        quota_counters.c.requests < bindparam("most_requests"),
        quota_counters.c.bits <= bindparam("most_bits"),
    )
    .values(requests=quota_counters.c.requests + 1, bits=quota_counters.c.bits + bindparam("asked"))
)


@dataclass(frozen=True)
class Usage:
    requests: int
    bits: int
    list_bytes: int
    oldest_ms: int | None


def usage(connection: Connection, requester: str, since_ms: int) -> Usage:
    """Add up the requester's rows. A cancelled request counts, but its bits do not."""
    # Requests that a wrong clock dated in the future would otherwise count until then.
    values = {"requester": requester, "since_ms": since_ms, "until_ms": now_ms() + _SKEW_MS}
    return Usage(*connection.execute(_USAGE, values).one())


def count_if_within(
    connection: Connection, requester: str, bits: int, daily_bits: int, daily_requests: int
) -> bool:
    """Count a request, if the requester's counter shows that it is within the quota.

    A counter only grows, so it is an upper bound on `usage`, which takes time in proportion to
    the rows. If this returns False, call `usage` and then `reset_counter`.
    """
    limits = {"most_requests": daily_requests, "most_bits": daily_bits - bits}
    return bool(connection.execute(_COUNT, {"client": requester, "asked": bits, **limits}).rowcount)


def reset_counter(connection: Connection, requester: str, requests: int, bits: int) -> None:
    connection.execute(delete(quota_counters).where(quota_counters.c.requester == requester))
    row = {"requester": requester, "requests": requests, "bits": bits}
    connection.execute(insert(quota_counters), row)
