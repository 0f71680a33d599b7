"""Reads the remote recording in step with the local one, so that little waits to be paired.

A recording's streams take turns by the start or by the end of their blocks. Either way, a slow
stream's block can span hours, so it says little about how far the fast streams have come.
"""

import math
from collections.abc import Iterator

from acqd.dsp.recording import PIECE, ClockFix, Item, Layout, Recording, SampleBlock, pieces

_MARGIN = 64
"""Local samples that cover the longer filters of a faster reference."""
_REMOTE_MARGIN = 16
"""Remote samples that cover the resampling of a slower one."""


def in_pieces(item: Item) -> Iterator[Item]:
    """Cuts a long block, or one station would run further ahead than the joiner can hold."""
    return pieces(item) if isinstance(item, SampleBlock) else iter([item])


class _Streams:
    """One station's rates and times. Clock fixes count, since windows are numbered by UTC."""

    def __init__(self) -> None:
        self.rates_hz: dict[str, float] = {}
        self.ends_s: dict[str, float] = {}
        self._fixes: dict[str, ClockFix] = {}

    def note(self, item: Item) -> None:
        if isinstance(item, Layout):
            self.rates_hz[item.stream] = float(item.rate_hz)
            self._fixes[item.stream] = ClockFix(0, 0.0)
        elif isinstance(item, ClockFix):
            self._fixes[item.stream] = item
        else:
            self.ends_s[item.stream] = self.time_s(item.stream, item.stop)

    def time_s(self, stream: str, sample: int) -> float:
        fix = self._fixes[stream]
        return (sample + fix.drift * (sample - fix.sample)) / self.rates_hz[stream] + fix.offset_s


class Follower:
    def __init__(self, remote: Recording) -> None:
        self.settled_s = -math.inf
        """No local stream will bring samples from before this time."""
        self._items = (piece for item in remote for piece in in_pieces(item))
        self._next: Item | None = None
        self._local, self._remote = _Streams(), _Streams()

    def note(self, local: Item) -> None:
        """Takes each local item before it is cut."""
        self._local.note(local)
        if isinstance(local, SampleBlock):
            longest_s = PIECE / min(self._local.rates_hz.values())
            self.settled_s = self._local.time_s(local.stream, local.start) - longest_s

    def beside(self, local: SampleBlock) -> Iterator[Item]:
        """The remote items that are due after this local piece."""
        rates_hz = self._local.rates_hz
        ahead = int(PIECE * rates_hz[local.stream] / max(rates_hz.values()))
        sample = min(local.stop, local.start + ahead)
        return self._until(self._local.time_s(local.stream, sample + _MARGIN))

    def rest(self) -> Iterator[Item]:
        """Once the local recording has ended: whatever may still share its time."""
        ends_s = (
            end_s + _MARGIN / self._local.rates_hz[s] for s, end_s in self._local.ends_s.items()
        )
        end_s = max(ends_s, default=-math.inf)
        for stream, rate_hz in list(self._remote.rates_hz.items()):
            items = self._until(end_s + PIECE / rate_hz)
            while self._remote.ends_s.get(stream, -math.inf) < end_s + _REMOTE_MARGIN / rate_hz:
                if (item := next(items, None)) is None:
                    break
                yield item

    def _until(self, time_s: float) -> Iterator[Item]:
        """Stops at the first block that starts then or later."""
        while (item := self._next or next(self._items, None)) is not None:
            self._next = None
            if isinstance(item, SampleBlock):
                start_s = self._remote.time_s(item.stream, item.start)
                if start_s >= time_s:
                    self._next = item
                    return
            self._remote.note(item)
            yield item
