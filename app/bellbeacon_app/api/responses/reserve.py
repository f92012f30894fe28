"""Describes the reserve for /v1/info, the metrics and the status page."""

from collections.abc import Sequence

from bellbeacon_app.api.schemas.documents import ReserveInfo
from bellbeacon_app.queueing.refills import sustained_bits_per_minute
from bellbeacon_app.store.sources import SourceReport


def reserve_info(reports: Sequence[SourceReport]) -> ReserveInfo | None:
    """The sum over these sources. None if none of them has a reserve."""
    reserves = [report.reserve for report in reports if report.reserve]
    if not reserves:
        return None
    rates = [rate for rate in map(sustained_bits_per_minute, reports) if rate is not None]
    return ReserveInfo(
        stock_bits=sum(reserve.stock for reserve in reserves),
        capacity_bits=sum(reserve.capacity for reserve in reserves),
        max_bits=max(reserve.refill_bits for reserve in reserves),
        bits_per_minute=sum(rates) if rates else None,
    )
