"""Finds the bins that narrow lines fill, in the spectra of successive frames."""

from functools import cache, reduce
from typing import NamedTuple

import numpy as np

from acqd.dsp.arrays import Bools, Complexes, Ints, Reals

LOWEST_HZ = 3.0
"""Below this a frame cannot tell a line from the steep natural spectrum."""
_NATURAL_HZ = 15.0
"""Below this lie Schumann resonances and no harmonic, so only a plain, lasting line is taken, or
the skirt of a railway's."""
LOBE = 5
"""Bins from a steady line's peak to the end of the window's main lobe."""
BLOCK = 64
"""Bins that share a floor: 16 Hz, so that even a railway's lines leave most of them free."""
_HUMP = 3
"""Blocks that the skirts of a line may raise. Wider humps count as natural."""
STRONG = 30.0
"""Power over the floor that shows a line in one frame. Noise gets there once in 10⁵ bins."""
_CLIP = 10.0
"""The most that one frame adds to the mean, so that a burst is soon forgotten."""
_MEMORY = 128
"""Frames in the mean, which then shows a line as strong as the floor in one bin."""
_REVIEW, _SUDDEN = 16, 1.25
"""While lines are followed, the floor is found anew after so many frames, or as soon as the bins
that stand out are so many times more, as when the field grows."""
_ROUNDING = 1e-13
"""A floor is at least this share of the peak, or rounding errors would pass for lines."""


class LineFinder:
    def __init__(self, rate_hz: float, size: int, channels: int) -> None:
        self.rate_hz, self.size = rate_hz, size
        count, bin_hz = size // 2 + 1, rate_hz / size
        self.natural_bins = round(_NATURAL_HZ / bin_hz)
        self.lowest_bin = max(LOBE, round(LOWEST_HZ / bin_hz))
        self.bins: Bools = np.zeros(count, dtype=bool)
        """Those that a line fills, in any channel."""
        self.by_bin = np.ones((4, channels, count), dtype=np.float32)
        """One over the floor's amplitude, `mean`, the mean's own floor, and `ratio`."""
        self.frames = np.zeros(channels)
        """In the mean."""
        self.whole = np.zeros(channels, dtype=bool)
        """The channels that counted in the latest frame."""
        self.review_in = self.standing = 0

    @property
    def ratio(self) -> Reals:
        """Power over the floor in the latest frame."""
        return np.asarray(self.by_bin[3])

    @property
    def mean(self) -> Reals:
        return np.asarray(self.by_bin[1])

    @property
    def strength(self) -> Reals:
        """The ratio in the channel where it is highest."""
        return np.asarray(self.ratio.max(axis=0))

    @property
    def blocks(self) -> tuple["_Blocks", "_Blocks"]:
        """For the floor, and for that of the mean."""
        return _blocks(len(self.bins), BLOCK), _blocks(len(self.bins), BLOCK // 2)

    def update(self, spectra: Complexes, whole: Bools) -> bool:
        """Take a frame's spectra, of which only the channels marked `whole` count.

        Returns whether the floor was found anew.
        """
        power = spectra.real**2 + spectra.imag**2
        peaks = power.max(axis=1, keepdims=True)
        if not (whole := whole & (peaks[:, 0] > 0)).any():
            return False
        power = power[whole] + _ROUNDING * peaks[whole]
        (gain, mean, level), (coarse, fine) = self.by_bin[:3, whole].astype(float), self.blocks
        self.review_in -= 1
        sudden = np.count_nonzero(power * gain**2 > STRONG) > _SUDDEN * self.standing + LOBE
        if review := bool(sudden or self.review_in <= 0 or (whole != self.whole).any()):
            # The lower quartile of an exponential distribution is ln(4/3) of its mean.
            gain = np.sqrt(np.log(4 / 3) / _floor(power, coarse, 0.25))
        ratio = power * gain**2
        frames = self.frames[whole] = np.minimum(self.frames[whole] + 1, _MEMORY)
        mean += (np.minimum(ratio, _CLIP) - mean) / frames[:, None]
        if review:
            level = np.clip(_floor(mean, fine, 0.5), 1, 2)
            self.standing = int(np.count_nonzero(ratio > STRONG))
            self.review_in = min(_REVIEW, int(frames.min()) // 4)  # a young mean changes quickly
        self.by_bin[:, whole] = gain, mean, level, ratio
        self.ratio[~whole], self.whole = 0, whole
        # A bin taken in error costs a little signal and no bias, so the test is more lenient.
        self._take((ratio > STRONG) | (mean > chance(frames, 5) * level), mean)
        return review

    def _take(self, filled: Bools, mean: Reals) -> None:
        low = self.natural_bins
        skirt = np.logical_and.accumulate(filled[:, low::-1].any(axis=0))[:0:-1]
        filled[:, :low] &= skirt | (mean[:, :low] > _CLIP / 2)
        self.bins = widened(np.asarray(filled.any(axis=0)))
        self.bins[: self.lowest_bin] = False

    def take_nothing(self) -> None:
        """For there is no mains. The next frame, which may come much later, gets its own floor."""
        self.bins[:], self.review_in = False, 0


def widened(marks: Bools) -> Bools:
    """With the neighbour on either side."""
    wide = marks.copy()
    wide[1:] |= marks[:-1]
    wide[:-1] |= marks[1:]
    return wide


def chance(frames: Reals, deviations: float) -> Reals:
    """What noise alone does not reach in the mean. The last term is for the long tail of few."""
    return np.asarray(1 + deviations / np.sqrt(frames) + deviations**2 / 4 / frames)[:, None]


class _Blocks(NamedTuple):
    edges: Ints
    below: Ints
    """For each bin: the block whose centre is below it."""
    way: Reals
    """From that centre to the next, in log f."""


@cache
def _blocks(count: int, block: int) -> _Blocks:
    """The lowest block is cut into three octaves, since the natural spectrum changes most there."""
    # In a slow stream, a whole block would reach from the knee of the filter far down its slope.
    block = min(block, count // 2 if count > 3 * BLOCK else max(count // 8, 8))
    edges = np.r_[block >> np.array([3, 2, 1]), block * np.arange(1, count // block + 1)]
    centres = np.log(block * np.r_[3 / 16, 3 / 8, 3 / 4, np.arange(count // block - 1) + 1.5])
    places = np.interp(np.log(np.maximum(np.arange(count), 1)), centres, np.arange(len(centres)))
    below = np.minimum(places.astype(int), len(centres) - 2)
    return _Blocks(edges, below, (places - below).astype(np.float32))


def _floor(power: Reals, blocks: _Blocks, share: float) -> Reals:
    """A quantile of each block of bins, joined by power laws."""
    edges, below, way = blocks
    parts = [power[:, None, edges[k] : edges[k + 1]] for k in range(3)]
    parts.append(power[:, edges[3] : edges[-1]].reshape(len(power), -1, edges[3]))
    levels = [np.sort(part)[:, :, int(share * part.shape[2])] for part in parts]
    logs = _without_humps(np.log(np.hstack(levels)))
    return np.asarray(np.exp(logs[:, below] + way * np.diff(logs)[:, below]))


def _without_humps(levels: Reals) -> Reals:
    """A morphological opening, which keeps slopes. The skirts of a rough line are no floor."""
    count = levels.shape[1]
    wide = levels[:, np.arange(-_HUMP, count + _HUMP).clip(0, count - 1)]
    lowest = reduce(np.minimum, (wide[:, k : k + count + _HUMP] for k in range(_HUMP + 1)))
    return np.asarray(reduce(np.maximum, (lowest[:, k : k + count] for k in range(_HUMP + 1))))
