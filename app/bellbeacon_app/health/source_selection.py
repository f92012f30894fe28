"""Decides which sources can serve a request."""

from collections.abc import Sequence

from bellbeacon_app.health.codes import Obstacle
from bellbeacon_app.store.sources import SourceStatus

NO_DRAND = Obstacle(
    "no_drand",
    "anchors need drand; this beacon's operator can turn it on with `serve --drand quicknet`",
)
_NOT_CERTIFIED = Obstacle("not_certified", "this beacon has no hardware source")


def eligible(statuses: Sequence[SourceStatus], require_certified: bool) -> list[SourceStatus]:
    """Sources whose workers are gone count only when there are no others."""
    suitable = [
        status
        for status in statuses
        if not require_certified or status.report.kind in ("hardware", None)
    ]
    return [status for status in suitable if status.report.state != "offline"] or suitable


def suited(
    statuses: Sequence[SourceStatus], require_certified: bool, anchored: bool
) -> list[SourceStatus] | Obstacle:
    """The sources that such a request can wait for, or the reason why there are none."""
    candidates = eligible(statuses, require_certified)
    if statuses and not candidates:
        return _NOT_CERTIFIED
    if anchored and candidates:
        with_drand = [status for status in candidates if status.report.anchors is not False]
        return with_drand or NO_DRAND
    return candidates
