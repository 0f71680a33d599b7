"""Joins sources by time into one recording."""

import heapq
import math
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acqd.dsp.recording import FIELDS, Channel, Item, Layout, Recording, SampleBlock
from acqd.dsp.response import Response
from acqd.errors import InputError
from acqd.formats.series.source import BLOCK_SAMPLES, BURSTS, Source

_TOLERATED_OVERLAP = 100
"""Samples. A logger's clock may step back between two files; more than this is a mix-up."""


def first_sample(source: Source) -> int:
    return round(source.start_s * source.rate_hz)


def on_grid(source: Source) -> tuple[Channel, ...]:
    """The channels, with the fraction of a sample by which they miss the grid as a delay."""
    early = first_sample(source) - source.start_s * source.rate_hz
    if abs(early) < 1e-3 + 1e-6 * source.rate_hz:
        return source.channels
    delay = Response(delay_s=float(early / source.rate_hz))
    return tuple(replace(channel, response=channel.response * delay) for channel in source.channels)


class _Cursor:
    """A source and what is left of its current block."""

    def __init__(self, source: Source) -> None:
        self.source, self.channels = source, on_grid(source)
        self._blocks = source.blocks()
        self.start = self.stop = self._first = first_sample(source)
        self._data = np.empty((0, 0))

    def has_more(self) -> bool:
        while self.start == self.stop:
            if (block := next(self._blocks, None)) is None:
                return False
            self.start, self.stop = self._first + block.start, self._first + block.stop
            self._data = block.data
        return True

    def take(self, stop: int) -> NDArray[Any]:
        taken, self._data = np.split(self._data, [stop - self.start], axis=1)
        self.start = stop
        return taken


def join(sources: Sequence[Source], stream: str, warn: Callable[[str], None]) -> Iterator[Item]:
    """Sources of one rate as one stream. A channel is NaN wherever only others have samples."""
    waiting = deque(sorted(sources, key=first_sample))
    described = {c.name: c for source in reversed(waiting) for c in on_grid(source)}
    names = [name for name in FIELDS if name in described]
    rate_hz = sources[0].rate_hz
    cursors: list[_Cursor] = []
    layout, stop, gaps, missing = None, None, 0, 0
    clashes: dict[tuple[str, str], int] = defaultdict(int)
    while (cursors := [cursor for cursor in cursors if cursor.has_more()]) or waiting:
        start = min((cursor.start for cursor in cursors), default=math.inf)
        if waiting and first_sample(waiting[0]) <= start:
            cursors.append(_Cursor(waiting.popleft()))
            continue
        start = int(start)
        if stop is not None and start > stop:
            gaps, missing = gaps + 1, missing + start - stop
        stop = min(cursor.stop if cursor.start == start else cursor.start for cursor in cursors)
        stop = min(stop, start + BLOCK_SAMPLES, first_sample(waiting[0]) if waiting else stop)
        rows: dict[str, tuple[NDArray[Any], Source]] = {}
        for cursor in [cursor for cursor in cursors if cursor.start == start]:
            data = cursor.take(stop)
            for channel, values in zip(cursor.channels, data, strict=True):
                if channel.name not in rows:
                    rows[channel.name], described[channel.name] = (values, cursor.source), channel
                    continue
                kept, other = rows[channel.name]
                if not np.array_equal(kept, values, equal_nan=True):
                    _clash(clashes, other, cursor.source, channel.name, len(values), warn)
        if (channels := tuple(described[name] for name in names)) != layout:
            yield Layout(rate_hz, layout := channels, stream)
        if len(cursors) > 1 or [c.name for c in cursors[0].channels] != names:
            blank = np.full(stop - start, np.nan)
            data = np.stack([rows[name][0] if name in rows else blank for name in names])
        yield SampleBlock(start, data, stream)
    if gaps and sources[0].stream != BURSTS:
        warn(
            f"the record at {float(rate_hz):g} Hz has {gaps} gap{'s' * (gaps > 1)}, "
            f"{float(missing / rate_hz):.6g} s in all"
        )


def _clash(
    clashes: dict[tuple[str, str], int],
    kept: Source,
    dropped: Source,
    channel: str,
    count: int,
    warn: Callable[[str], None],
) -> None:
    clashes[str(dropped.path), channel] += count
    if clashes[str(dropped.path), channel] > _TOLERATED_OVERLAP:
        remedy = "replay one station at a time, and name the other with --remote"
        raise InputError(
            f"{kept.path} and {dropped.path} hold different {channel} samples for the same time; "
            + (remedy if kept.dated else "files without dates cannot be put in order")
        )
    warn(f"{dropped.path} begins before {kept.path} ends; its samples in the overlap are left out")


def interleave(streams: Sequence[tuple[Fraction, Recording]]) -> Iterator[Item]:
    """Streams with their rates as one recording, by the time at which each block ends."""

    def timed(rate_hz: Fraction, items: Recording) -> Iterator[tuple[float, Item]]:
        for item in items:
            yield (item.stop / float(rate_hz) if isinstance(item, SampleBlock) else -math.inf), item

    merged = heapq.merge(*(timed(*stream) for stream in streams), key=lambda pair: pair[0])
    return (item for _, item in merged)
