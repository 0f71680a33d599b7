"""Decimation by two, repeated, with the phase of every level tied to absolute sample numbers."""

from collections.abc import Iterator

import numpy as np

from acqd.dsp.arrays import Reals

REACH = 15
"""Input samples that the half-band filter needs on either side of its output."""
PASS_BAND = 10 / 32
"""The share of a level's rate that is flat and free of aliases: the 8th harmonic's main lobe."""
_ROW = 8
"""Outputs of the filter that one row of a matrix product gives."""
_TURNS = 4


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
# A banded matrix product is several times faster than a convolution.
_BANDED = np.stack([np.pad(HALF_BAND, (2 * k, 2 * (_ROW - 1 - k))) for k in range(_ROW)], 1)


def apply(frames: Reals, kernel: Reals, out: Reals) -> None:
    """Channels × frames × span times (channels ×) span × columns, into `out`.

    BLAS refuses rows that overlap in memory. Every fourth frame does not, so none is copied.
    """
    whole = frames.shape[1] // _TURNS * _TURNS
    if whole:
        apart, to = (a[:, :whole].reshape(len(a), -1, _TURNS, a.shape[2]) for a in (frames, out))
        np.matmul(apart.swapaxes(1, 2), kernel[..., None, :, :], out=to.swapaxes(1, 2))
    np.matmul(frames[:, whole:], kernel, out=out[:, whole:])


class Level:
    """The new samples of a gapless stream, after the older ones that a frame may still need."""

    def __init__(self, channels: int, longest_span: int) -> None:
        self._history = max(longest_span, len(HALF_BAND)) - 1
        self._samples: Reals = np.zeros((channels, 0))
        self._start = self._new = self._stop = 0

    def extend(self, start: int, count: int) -> Reals:
        """Room for the next samples, which the caller fills."""
        held = self._samples
        self._start, self._new, self._stop = start - held.shape[1], start, start + count
        # The filter's last row may read and write a little past the end.
        self._samples = np.empty((len(held), held.shape[1] + count + 2 * _ROW))
        self._samples[:, : held.shape[1]] = held
        self._samples[:, -2 * _ROW :] = 0
        return self._samples[:, held.shape[1] : -2 * _ROW]

    def frames(self, step: int, lead: int, span: int) -> tuple[int, Reals]:
        """The frames that the new samples finish: the first one's number, and a view of them.

        Frame k is `span` samples from k × step − lead. The view is channels × frames × span.
        """
        first = -(-(max(self._start, self._new - span + 1) + lead) // step)
        count = max(0, (self._stop + lead - span) // step + 1 - first)
        return first, self._view(first * step - lead, count, step, span)

    def _view(self, start: int, count: int, step: int, span: int) -> Reals:
        rows, size = self._samples.strides
        shape, offset = (len(self._samples), count, span), (start - self._start) * size
        return np.ndarray(shape, float, self._samples, count and offset, (rows, step * size, size))

    def decimate(self, below: "Level") -> bool:
        """Returns whether there was anything to pass on."""
        first, frames = self.frames(2, REACH, len(HALF_BAND))
        if count := frames.shape[1]:
            below.extend(first, count)
            rows = -(-count // _ROW)
            wide = self._view(2 * first - REACH, rows, 2 * _ROW, len(_BANDED))
            apply(wide, _BANDED, below._view(first, rows, _ROW, _ROW))
        return bool(count)

    def forget(self) -> None:
        """Drop all that no coming frame needs."""
        self._samples = self._samples[:, : -2 * _ROW][:, -self._history :].copy()


def descend(levels: list[Level]) -> Iterator[tuple[int, Level]]:
    """Once the top level is extended, yield each level that has new samples, with its number.

    Sample k of a level is centred on sample 2 k of the level above, so there is no delay.
    """
    for number, level in enumerate(levels):
        yield number, level
        more = number + 1 < len(levels) and level.decimate(levels[number + 1])
        level.forget()
        if not more:
            return
