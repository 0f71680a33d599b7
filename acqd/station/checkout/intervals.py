"""Running streams, reduced to a few figures for every ten seconds."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from acqd.dsp.arrays import Bools, Ints, Reals
from acqd.dsp.recording import Item, Layout, SampleBlock
from acqd.hal import Instrument, Notice
from acqd.station.checkout.ranging import Ranging

INTERVAL_S = 10
"""As often as an overload is reported."""
_GATHERED = 16384
"""Samples that are reduced together, unless they finish an interval."""


@dataclass(frozen=True, eq=False)
class Intervals:
    """One channel of one stream at one setting. Levels are recorded values from zero."""

    stream: str
    name: str
    ranging: Ranging
    time_s: Reals
    low: Reals
    high: Reals
    mean: Reals
    clipped: Bools
    overloaded: Bools


class Slicer:
    """It must see each batch before the instrument's settings change again."""

    def __init__(self, instrument: Instrument) -> None:
        self._instrument = instrument
        self._streams: dict[str, _Stream] = {}

    def take(self, batch: Iterable[Item | Notice]) -> list[Intervals]:
        """The intervals that are complete, or that a new layout has cut short."""
        done: list[Intervals] = []
        for item in batch:
            stream = self._streams.get(item.stream or "")
            if isinstance(item, Layout):
                done += stream.finished(all_of_them=True) if stream else []
                self._begin(item)
            elif stream and isinstance(item, SampleBlock):
                stream.add(item)
            elif stream and isinstance(item, Notice) and item.kind == "overload":
                stream.add_overload(item)
        return done + [
            intervals for stream in self._streams.values() for intervals in stream.finished()
        ]

    def _begin(self, layout: Layout) -> None:
        instrument, stream = self._instrument, layout.stream
        chains = instrument.chains.get(stream, {})
        self._streams.pop(stream, None)
        if tuple(chain.channel for chain in chains.values()) == layout.channels:  # or it is over
            band, channels = instrument.bands[stream], instrument.channels
            rangings = {name: Ranging.as_set(channels[name], c, band) for name, c in chains.items()}
            self._streams[stream] = _Stream(layout, rangings)


class _Stream:
    """Holds pieces of intervals, one for each batch of blocks that an interval touches."""

    def __init__(self, layout: Layout, rangings: dict[str, Ranging]) -> None:
        self._name, self._rangings = layout.stream, rangings
        self._length = math.ceil(INTERVAL_S * layout.rate_hz)
        self._seconds = float(self._length / layout.rate_hz)
        self._numbers: Ints = np.zeros(0, np.int64)
        self._pieces: Reals = np.zeros((4, len(rangings), 0))
        """The lowest, the highest, the sum and the count, × channels × pieces."""
        self._blocks: list[SampleBlock] = []
        self._overloads: list[tuple[str | None, int]] = []

    def add(self, block: SampleBlock) -> None:
        if self._blocks and self._blocks[-1].stop != block.start:
            self._reduce()
        self._blocks.append(block)
        first = self._blocks[0].start
        if block.stop - first > _GATHERED or (block.stop - 1) // self._length != self._open(first):
            self._reduce()

    def _open(self, first: int) -> int:
        """The number of the oldest interval that is not finished."""
        return int(self._numbers[0]) if len(self._numbers) else first // self._length

    def _reduce(self) -> None:
        if not self._blocks:
            return
        start, stop = self._blocks[0].start, self._blocks[-1].stop
        data, self._blocks = np.hstack([block.data for block in self._blocks]), []
        numbers = np.arange(start // self._length, (stop - 1) // self._length + 1)
        edges = np.maximum(numbers * self._length - start, 0)
        low, high = (end.reduceat(data, edges, axis=1) for end in (np.fmin, np.fmax))
        total = np.add.reduceat(data, edges, axis=1, dtype=float)
        count = np.broadcast_to(np.diff(edges, append=stop - start), total.shape)
        self._numbers = np.append(self._numbers, numbers)
        self._pieces = np.concatenate([self._pieces, [low, high, total, count]], axis=2)

    def add_overload(self, notice: Notice) -> None:
        self._overloads.append((notice.channel, (notice.sample or 0) // self._length))

    def finished(self, *, all_of_them: bool = False) -> list[Intervals]:
        if all_of_them:
            self._reduce()
        if not len(self._numbers) or (self._numbers[0] == self._numbers[-1] and not all_of_them):
            return []
        starts = np.flatnonzero(np.diff(self._numbers, prepend=-1))
        stop = len(self._numbers) if all_of_them else starts[-1]
        starts = starts[starts < stop]
        numbers, pieces = self._numbers[starts], self._pieces[:, :, :stop]
        low, high, total, count = (
            how.reduceat(figure, starts, axis=1)
            for how, figure in zip((np.fmin, np.fmax, np.add, np.add), pieces, strict=True)
        )
        found = []
        for row, (name, ranging) in enumerate(self._rangings.items()):
            bottom, top = ranging.chain.channel.rails or (-math.inf, math.inf)
            levels = np.array([low[row], high[row], total[row] / count[row]]) - ranging.chain.zero
            clipped = (low[row] <= bottom) | (high[row] >= top)
            overloaded = np.isin(numbers, [n for channel, n in self._overloads if channel == name])
            if (known := np.isfinite(total[row])).any():
                columns = ((numbers + 0.5) * self._seconds, *levels, clipped, overloaded)
                found.append(Intervals(self._name, name, ranging, *(c[known] for c in columns)))
        self._numbers, self._pieces = self._numbers[stop:], self._pieces[:, :, stop:]
        self._overloads = [entry for entry in self._overloads if entry[1] > numbers[-1]]
        return found
