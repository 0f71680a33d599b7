"""What the event loop knows of the instrument's streams, with or without a run."""

import math
import time

from acqd.dsp.bands import plan
from acqd.dsp.recording import ClockFix, Item, Layout, SampleBlock
from acqd.station.recording.monitor import Monitor

STEP_S = 3600.0
"""Sample time that jumps by this much more than really passed is a clock being set."""
SILENT_S = 10.0


def uptime_s() -> float:
    """Never steps, and counts a laptop's sleep where the system can."""
    return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))


class Streams:
    """Jobs run on the samples' time, which is the time that two stations share."""

    def __init__(self, station: str) -> None:
        self.monitors: dict[str, Monitor] = {}
        self.periods_s: dict[str, list[float]] = {}
        """Those that each stream seen so far can give."""
        self.newest_s: float | None = None
        """The end of the newest sample."""
        self._station = station
        self._fixes: dict[str, ClockFix] = {}
        self._heard_s = 0.0

    def take(self, item: Item, now_s: float) -> float:
        """Returns by how much the clock was set before this item; usually 0."""
        if isinstance(item, Layout):
            self.monitors[item.stream] = Monitor(self._station, item)
            grids = plan(item.scheme, item.rate_hz)
            self.periods_s[item.stream] = [band.period_s for g in grids for band in g.bands]
            self._fixes.pop(item.stream, None)
        elif isinstance(item, ClockFix):
            self._fixes[item.stream] = item
        else:
            self.monitors[item.stream].add(item, now_s)
            first_s, last_s = self.times_s(item)
            before_s = first_s if self.newest_s is None else self.newest_s
            passed_s = 0.0 if self.newest_s is None else now_s - self._heard_s
            stepped = not -STEP_S < first_s - before_s < passed_s + STEP_S
            self.newest_s, self._heard_s = last_s if stepped else max(last_s, before_s), now_s
            return first_s - before_s - passed_s if stepped else 0.0
        return 0.0

    def time_s(self, now_s: float) -> float | None:
        """Runs on by itself while no samples come, so that a job still ends on time."""
        if self.newest_s is None:
            return None
        return self.newest_s + max(now_s - self._heard_s - SILENT_S, 0)

    def times_s(self, block: SampleBlock) -> tuple[float, float]:
        rate_hz, offset_s = self._scale(block.stream)
        return block.start / rate_hz + offset_s, block.stop / rate_hz + offset_s

    def part(self, block: SampleBlock, first_s: float, last_s: float) -> SampleBlock:
        """The samples taken in this half-open range."""
        rate_hz, offset_s = self._scale(block.stream)
        if (first_s, last_s) == self.times_s(block):
            return block
        # The slack absorbs the rounding of times that are meant to lie on a sample.
        low, high = (
            max(math.ceil((time_s - offset_s - 4e-7) * rate_hz) - block.start, 0)
            for time_s in (first_s, last_s)
        )
        return SampleBlock(block.start + low, block.data[:, low:high], block.stream)

    def preamble(self, stream: str) -> list[Item]:
        """What a run must hear before this stream's next block."""
        fix = self._fixes.get(stream)
        return [self.monitors[stream].layout, *([fix] if fix else [])]

    def rate_hz(self, stream: str) -> float:
        return float(self.monitors[stream].layout.rate_hz)

    def offset_s(self, stream: str) -> float:
        """How late the samples are against their numbers."""
        return fix.offset_s if (fix := self._fixes.get(stream)) else 0.0

    def _scale(self, stream: str) -> tuple[float, float]:
        """The rate, and the whole seconds by which the sample numbers are off UTC."""
        return self.rate_hz(stream), math.trunc(self.offset_s(stream))
