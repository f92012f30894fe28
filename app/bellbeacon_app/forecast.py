"""What a source's last report says that a request will cost. Quick, and never a verdict."""

from bellbeacon.format.bodies import Visibility
from bellbeacon.format.round_checks import STOPPING_TIME_BITS
from bellbeacon_app.store.sources import SourceReport
from bellbeacon_engine.parameters import estimate_trials


def extra_entropy(visibility: Visibility) -> int:
    """When an unpublished round ends still shows, which can give away this many bits."""
    return 0 if visibility == "public" else STOPPING_TIME_BITS


def expected_trials(
    report: SourceReport, bits: int, error: float, visibility: Visibility
) -> int | None:
    if not report.rate_curve:
        return None
    return estimate_trials(
        report.rate_curve,
        bits,
        error,
        extra_entropy=extra_entropy(visibility),
        method=report.method,
    )


def expected_seconds(report: SourceReport, trials: float | None) -> float | None:
    if trials is None or not report.trial_rate:
        return None
    return float(f"{trials / report.trial_rate:.3g}")


def within_limit(report: SourceReport, trials: int | None) -> bool:
    """A round's trial cap is twice its expected length."""
    return trials is None or report.trial_limit is None or 2 * trials <= report.trial_limit
