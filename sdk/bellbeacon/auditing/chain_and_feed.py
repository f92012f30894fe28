"""Verifying and mirroring all that a beacon publishes: its chain, then any NIST-format feed."""

from dataclasses import replace
from os import fspath
from pathlib import Path

from bellbeacon.auditing.feed.format_only import beacon_behind, is_feed, verify_foreign_feed
from bellbeacon.auditing.feed.with_chain import had_feed, mirror_own_feed, verify_own_feed
from bellbeacon.auditing.location import Where
from bellbeacon.auditing.mirror import DEFAULT_MAX_TRIALS, mirror_main_chain
from bellbeacon.auditing.reports import ChainReport, FeedReport, MirrorReport
from bellbeacon.auditing.verify import PulseProgress, verify_main_chain
from bellbeacon.errors import VerificationError

_FEED_GONE = "A NIST-format feed was verified here before, and is no longer served."


def verify_chain(
    location: Where,
    *,
    chain: str | None = None,
    state: Where | bool = True,
    from_start: bool = False,
    progress: PulseProgress | None = None,
) -> ChainReport:
    """Check every pulse, every round's arithmetic and any feed, at a URL or in a mirror's folder.

    `chain` pins the chain id. `state` is the folder that remembers what was seen: True for the
    default and False for none. A URL resumes after its remembered head unless `from_start`; a
    folder is always read whole. Raises VerificationError, ConflictError or TransportError.
    """
    report = verify_main_chain(
        location, chain=chain, state=state, from_start=from_start, progress=progress
    )
    feed = verify_own_feed(location, report, state=state, from_start=from_start, progress=progress)
    if feed is None and had_feed(report, state):
        return replace(report, warnings=(*report.warnings, _FEED_GONE))
    return replace(report, nist_feed=feed)


def verify_feed(
    location: Where,
    *,
    chain: str | None = None,
    state: Where | bool = True,
    from_start: bool = False,
    progress: PulseProgress | None = None,
) -> FeedReport:
    """Check a NIST-format feed: a URL that ends in /beacon/2.0, saved pulses, a beacon or a mirror.

    A bellbeacon's feed is checked with its chain, as `verify_chain` does. Any other, such as
    NIST's own, is checked by its format alone, and at a URL only its latest pulses unless
    `from_start`.
    """
    report = verify_chain_or_feed(
        location, chain=chain, state=state, from_start=from_start, progress=progress
    )
    feed = report.nist_feed if isinstance(report, ChainReport) else report
    if feed is None:
        raise VerificationError(f"{report.location} has no NIST-format feed")
    return feed


def verify_chain_or_feed(
    location: Where,
    *,
    chain: str | None,
    state: Where | bool,
    from_start: bool,
    progress: PulseProgress | None,
) -> ChainReport | FeedReport:
    """What `bellbeacon verify` does. A FeedReport is of a feed with no bellbeacon behind it."""
    where = fspath(location)
    beacon = beacon_behind(where) if is_feed(where) else where
    if beacon is None:
        if chain is not None:
            raise VerificationError("a chain id was given, but this feed has no bellbeacon chain")
        return verify_foreign_feed(where, from_start=from_start, progress=progress)
    report = verify_chain(
        beacon, chain=chain, state=state, from_start=from_start, progress=progress
    )
    if report.nist_feed is None and beacon != where:
        raise VerificationError("the feed is not that of the beacon which serves it")
    return report


def mirror_chain(
    location: Where,
    directory: Where,
    *,
    chain: str | None = None,
    max_trials: int = DEFAULT_MAX_TRIALS,
    progress: PulseProgress | None = None,
) -> MirrorReport:
    """Bring the mirror in `directory` up to date, with any feed, from a beacon or another mirror.

    Only what passes its checks is kept. A pulse that fails raises VerificationError, or
    ConflictError if it contradicts the copy; files that fail are in the report. Trial records
    of more than `max_trials` trials are not fetched.
    """
    report = mirror_main_chain(
        location, directory, chain=chain, max_trials=max_trials, progress=progress
    )
    feed = mirror_own_feed(location, Path(directory), report.verified.chain, progress=progress)
    return replace(report, verified=replace(report.verified, nist_feed=feed))
