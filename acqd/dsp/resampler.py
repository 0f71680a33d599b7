"""Brings a reference's cleaned samples to a rate at which they form a station's windows."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from acqd.dsp.bands import Grid, plan
from acqd.dsp.cascade import PASS_BAND
from acqd.dsp.cleaning.segment import MISSING, Segment, lost
from acqd.dsp.recording import Layout, SampleBlock
from acqd.dsp.retime import Retimer
from acqd.dsp.scheme import Heterodyne
from acqd.errors import InputError


def resampled_plan(layout: Layout, rate_hz: Fraction) -> list[Grid]:
    """The layout's scheme at another rate, less the bands that resampling does not leave true."""
    scheme, lower_hz = layout.scheme, min(layout.rate_hz, rate_hz)
    try:
        if isinstance(scheme, Heterodyne):
            most_hz = PASS_BAND * lower_hz / (1 + 1 / scheme.q)
            kept = tuple(f for f in scheme.frequencies_hz if f <= most_hz)
            return plan(replace(scheme, frequencies_hz=kept), rate_hz)
        grids = plan(scheme, rate_hz)
    except InputError:  # no band is left
        return []
    grids = [
        Grid(
            grid.level,
            tuple(b for b in grid.bands if max(b.harmonics) * b.rate_hz <= b.points * lower_hz / 4),
        )
        for grid in grids
    ]
    return [grid for grid in grids if grid.bands]


class Resampler:
    """The last stage before the cascade, so that spikes and gaps are mended as recorded.

    Its filter is symmetric about each new sample's time, so it turns no phase.
    """

    def __init__(self, from_hz: Fraction, to_hz: Fraction) -> None:
        self._retimer = Retimer(from_hz, from_hz / to_hz)

    def push(self, segment: Segment) -> Iterator[Segment]:
        if not len(segment):
            return
        # NaN spreads to every new sample that a lost one reaches. Flags come from the nearest.
        samples = np.where(lost(segment.flags), np.nan, segment.samples)
        block = SampleBlock(segment.start, np.concatenate([samples, segment.flags]))
        for start, interpolated, nearest in self._retimer.push(block):
            values, flags = interpolated[: len(samples)], nearest[len(samples) :].astype(np.uint8)
            missing = np.isnan(values)
            flags[missing], values[missing] = MISSING, 0
            yield Segment(start, values, flags)

    def flush(self) -> Iterator[Segment]:
        return iter(())
