"""Summarises one station's time tags: counts per channel, and delays after the sync."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bellbeacon_hw.file_reading import FileError, Progress
from bellbeacon_hw.formats import REORDER_NS, Format
from bellbeacon_hw.tags.decoding import TagDecoder, read_tags
from bellbeacon_hw.tags.ordering import LATE, Disorder, Sorter
from bellbeacon_hw.tags.records import LOSS, SIMULATOR_CHANNEL, Tags, without_markers

MOST_BINS = 1 << 17
_MOST_CHANNELS = 256


@dataclass
class Survey:
    records: int = 0
    losses: int = 0
    """Records that report an error or lost tags."""
    seconds: float = 0.0
    channels: Counter[int] = field(default_factory=Counter)
    vendor_names: dict[int, str] = field(default_factory=dict)
    disorder: Disorder = field(default_factory=lambda: Disorder(REORDER_NS))
    period_ns: float | None = None
    """The median time between the first syncs."""
    delays: dict[int, NDArray[np.int64]] = field(default_factory=dict)
    """For each channel, its tags in each bin of time since the last sync. Markers have none."""

    @property
    def simulated(self) -> bool:
        return SIMULATOR_CHANNEL in self.channels


def survey(
    path: Path,
    format: Format,
    sync: int | None,
    bin_ns: float,
    progress: Progress | None = None,
    *,
    tick_ps: float | None = None,
    reorder_ns: float = REORDER_NS,
) -> Survey:
    found = Survey()
    decoder, sorter = TagDecoder(format, tick_ps), Sorter(reorder_ns)

    def counted_and_sorted() -> Iterator[Tags]:
        for tags in read_tags(path, decoder, progress):
            present, counts = np.unique(tags.channels, return_counts=True)
            found.channels.update(dict(zip(present.tolist(), counts.tolist(), strict=True)))
            found.losses += found.channels.pop(LOSS, 0)
            if len(found.channels) > _MOST_CHANNELS:
                raise FileError(f"{path}: over {_MOST_CHANNELS} channels appear; is it {format}?")
            yield sorter.feed(without_markers(tags, format))
        yield sorter.held

    first = None
    last_sync = np.empty(0, np.int64)
    for batch in counted_and_sorted():
        tags = batch.only(batch.channels > LATE)
        times, channels = tags.times, tags.channels
        if not times.size:
            continue
        first = int(times[0]) if first is None else first
        found.seconds = (int(times[-1]) - first) * tags.tick
        if sync is None:
            continue

        is_sync = channels == sync
        syncs = np.concatenate([last_sync, times[is_sync]])
        latest = np.cumsum(is_sync) + (last_sync.size - 1)
        last_sync = syncs[-1:]
        if found.period_ns is None and syncs.size > 1:
            found.period_ns = float(np.median(np.diff(syncs))) * tags.tick * 1e9
        for channel in set(np.unique(channels).tolist()) - {sync, SIMULATOR_CHANNEL}:
            chosen = np.flatnonzero((channels == channel) & (latest >= 0))
            bins = (times[chosen] - syncs[latest[chosen]]) * (tags.tick * 1e9 / bin_ns) + 1e-9
            counted = np.bincount(bins[(bins >= 0) & (bins < MOST_BINS)].astype(np.intp))
            if channel not in found.delays:
                found.delays[channel] = np.zeros(MOST_BINS, np.int64)
            found.delays[channel][: counted.size] += counted
    if sync is not None and sync not in found.channels:
        raise FileError(f"{path}: no tag is on channel {sync}, only on {sorted(found.channels)}")
    found.records, found.disorder = decoder.records, sorter.disorder
    names = ((channel, decoder.vendor_name(channel)) for channel in sorted(found.channels))
    found.vendor_names = {channel: name for channel, name in names if name}
    return found
