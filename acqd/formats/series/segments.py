"""A recording cut into the gapless stretches on UTC that other formats can hold."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acqd.dsp.recording import ClockFix, Layout, Recording
from acqd.dsp.retime import Retimer


@dataclass(eq=False)
class Segment:
    """Samples [start, stop) of one stream, under one layout and of one type."""

    layout: Layout
    start: int
    stop: int
    dtype: np.dtype[Any]

    @property
    def start_s(self) -> Fraction:
        return self.start / self.layout.rate_hz


def segments(recording: Recording) -> Iterator[tuple[Segment, NDArray[Any]]]:
    """Each block with the segment that it now ends.

    No such format can say that a clock drifted, so from a clock fix on, samples are resampled.
    """
    streams: dict[str, tuple[Layout, Retimer]] = {}
    current: dict[str, Segment] = {}
    for item in recording:
        if isinstance(item, Layout):
            streams[item.stream] = item, Retimer(item.rate_hz)
            continue
        layout, retimer = streams[item.stream]
        if isinstance(item, ClockFix):
            retimer.add_fix(item)
            continue
        for start, data, _ in retimer.push(item):
            last = current.get(item.stream)
            if not last or (last.stop, last.dtype, last.layout) != (start, data.dtype, layout):
                last = current[item.stream] = Segment(layout, start, start, data.dtype)
            last.stop += data.shape[1]
            yield last, data
