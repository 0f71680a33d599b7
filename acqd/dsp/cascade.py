"""Decimation by two, repeated, with the phase of every level tied to absolute sample numbers."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import as_strided

from acqd.compiled import twin
from acqd.dsp.arrays import Reals
from acqd.dsp.cleaning.segment import Segment

REACH = 15
"""Input samples that the half-band filter needs on either side of its output."""
PASS_BAND = 10 / 32
"""The share of a level's rate that is flat and free of aliases: the 8th harmonic's main lobe."""


def _half_band() -> Reals:
    """31 taps, exact at the pass band's Chebyshev nodes, which makes it nearly equiripple."""
    odd = np.arange(1, REACH + 1, 2)
    edge = np.sin(np.pi * PASS_BAND)
    nodes = np.arcsin(edge * np.cos(np.pi * (np.arange(len(odd)) + 0.5) / (2 * len(odd))))
    side = np.linalg.solve(2 * np.cos(np.outer(nodes, odd)), np.full(len(odd), 0.5))
    taps = np.zeros(2 * REACH + 1)
    taps[REACH] = 0.5
    taps[REACH + odd] = taps[REACH - odd] = side
    return taps


HALF_BAND = _half_band()


@twin
def decimate(frames: Reals, taps: Reals, out: Reals) -> None:
    """Channels × frames × taps, each frame two samples after the last, into channels × frames."""
    np.einsum("cft,t->cf", frames, taps, out=out)


def samples_behind(level: int, stop: int) -> int:
    """How far the top level must have come for this one to reach `stop`."""
    return (stop - 1 + REACH << level) - REACH + 1


class Level:
    """The new samples of a gapless stream, after the older ones that a frame may still need."""

    def __init__(self, channels: int, longest_span: int) -> None:
        self._history = max(longest_span, len(HALF_BAND)) - 1
        self._samples: Reals = np.zeros((channels, 0))
        self.stop = self.new = 0
        """`new` counts the samples since it last forgot."""

    def extend(self, start: int, count: int) -> Reals:
        """Room for the next samples, which the caller fills."""
        held = self._samples
        self._hold(start, count, np.empty((len(held), held.shape[1] + count)))
        self._samples[:, : held.shape[1]] = held
        return self._samples[:, held.shape[1] :]

    def append(self, segment: Segment) -> None:
        """Takes over its memory."""
        held = self._samples
        earlier = Segment(segment.start - held.shape[1], held, np.zeros(held.shape, np.uint8))
        self._hold(segment.start, len(segment), segment.after(earlier).samples)

    def _hold(self, start: int, count: int, samples: Reals) -> None:
        self._samples, self.stop = samples, start + count
        self.new += count

    def frames(self, step: int, lead: int, span: int) -> tuple[int, Reals]:
        """The frames that the new samples finish: the first one's number, and a view of them.

        Frame k is `span` samples from k × step − lead. The view is channels × frames × span.
        """
        start = self.stop - self._samples.shape[1]
        first = -(-(max(start, self.stop - self.new - span + 1) + lead) // step)
        count = max(0, (self.stop + lead - span) // step + 1 - first)
        rows, size = self._samples.strides
        shape, strides = (len(self._samples), count, span), (rows, step * size, size)
        return first, as_strided(self._samples[:, first * step - lead - start :], shape, strides)

    def decimate(self, below: "Level") -> None:
        first, frames = self.frames(2, REACH, len(HALF_BAND))
        if count := frames.shape[1]:
            decimate(frames, HALF_BAND, below.extend(first, count))

    def forget(self) -> None:
        """Drop all that no coming frame needs."""
        self._samples, self.new = self._samples[:, -self._history :].copy(), 0


def descend(levels: list[Level], least: int) -> Iterator[tuple[int, Level]]:
    """Yield each level that has at least so many new samples, with its number, and pass them on.

    Sample k of a level is centred on sample 2 k of the level above, so there is no delay.
    """
    for number, level in enumerate(levels):
        if level.new >= least:
            yield number, level
            if number + 1 < len(levels):
                level.decimate(levels[number + 1])
            level.forget()
