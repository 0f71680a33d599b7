"""Decimation by two, repeated, with the phase of every level tied to absolute sample numbers."""

from collections.abc import Iterator

import numpy as np

from acqd.dsp.arrays import Reals

REACH = 15
"""Input samples that the half-band filter needs on either side of its output."""
PASS_BAND = 10 / 32
"""The share of a level's rate that is flat and free of aliases: the 8th harmonic's main lobe."""
_ROW = 16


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
# Every second tap is zero but for the centre. For the others, a banded matrix product is several
# times faster than a convolution.
_BANDED = np.stack([np.roll(np.pad(HALF_BAND[::2], (0, _ROW)), k) for k in range(_ROW)], 1)


def slide(samples: Reals, kernel: Reals) -> Reals:
    """Apply a (channels ×) span × columns kernel every half span: channels × steps × columns."""
    half = kernel.shape[-2] // 2
    rows = samples.reshape(len(samples), -1, half)
    result = rows[:, :-1] @ kernel[..., :half, :]
    result += rows[:, 1:] @ kernel[..., half:, :]
    return result


class Framer:
    """Buffers a gapless stream for frames: frame k is `span` samples from k × step − lead."""

    def __init__(self, step: int, lead: int, span: int) -> None:
        self._step, self._lead, self._span = step, lead, span
        self._rest: Reals | None = None

    def push(self, start: int, samples: Reals) -> tuple[int, int, Reals]:
        """The first finished frame's number, the count of such frames, and their samples."""
        if self._rest is not None:
            start -= self._rest.shape[1]
            samples = np.concatenate([self._rest, samples], axis=1)
        first = -(-(start + self._lead) // self._step)
        samples = samples[:, first * self._step - self._lead - start :]
        count = max(0, (samples.shape[1] - self._span) // self._step + 1)
        self._rest = samples[:, count * self._step :].copy()
        return first, count, samples[:, : (count - 1) * self._step + self._span if count else 0]


class Cascade:
    """Sample k of a level is centred on sample 2 k of the level above, so there is no delay."""

    def __init__(self, levels: int) -> None:
        self._framers = [Framer(2, REACH, len(HALF_BAND)) for _ in range(levels - 1)]

    def push(self, start: int, samples: Reals) -> Iterator[tuple[int, int, Reals]]:
        """Yield level, first sample number and samples, for each level that has new ones."""
        yield 0, start, samples
        for level, framer in enumerate(self._framers, 1):
            start, count, framed = framer.push(start, samples)
            if not count:
                return
            padded = np.empty((len(framed), (-(-count // _ROW) + 1) * _ROW))
            padded[:, : count + REACH] = framed[:, ::2]
            padded[:, count + REACH :] = 0
            samples = slide(padded, _BANDED).reshape(len(framed), -1)[:, :count]
            samples += HALF_BAND[REACH] * framed[:, REACH:-REACH:2]
            yield level, start, samples
