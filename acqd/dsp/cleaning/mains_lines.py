"""Finds the mains in the spectra of successive frames, and the bins that its lines fill."""

from functools import cache, reduce

import numpy as np

from acqd.dsp.arrays import Bools, Complexes, Ints, Reals

GRIDS_HZ = (50.0, 60.0, 16.7)
LOWEST_HZ = 3.0
"""Below this a frame cannot tell a line from the steep natural spectrum."""
_NATURAL_HZ = 15.0
"""Below this lie Schumann resonances and no harmonic, so only a plain, lasting line is taken, or
the skirt of a railway's."""
_TOLERANCE = 0.01
"""How far off its frequency a grid may be. Large ones keep within 0.1 %, and railways 1 %."""
_GENERATOR_TOLERANCE = 0.03
"""The same for a strong line near 50 or 60 Hz, which may be a generator's."""
_TELLING = (1, 3, 5, 7)
"""The harmonics that show a grid. Higher ones lie too near those of other grids."""
_LOBE = 5
"""Bins from a steady line's peak to the end of the window's main lobe."""
_FLANK = np.arange(_LOBE + 1, 13)
"""The bins beside a peak that it must stand above, which a Schumann resonance does not."""
_BLOCK = 64
"""Bins that share a floor: 16 Hz, so that even a railway's lines leave most of them free."""
_HUMP = 3
"""Blocks that the skirts of a line may raise. Wider humps count as natural."""
_STRONG = 30.0
"""Power over the floor that shows a line in one frame. Noise gets there once in 10⁵ bins."""
_CLIP = 10.0
"""The most that one frame adds to the mean, so that a burst is soon forgotten."""
_MEMORY = 128
"""Frames in the mean, which then shows a line as strong as the floor in one bin."""
_PATIENCE = 60
"""Frames for which a grid is still expected after its last sign."""
_REVIEW, _SUDDEN = 16, 1.25
"""While lines are followed, the floor and the grids are looked at anew after so many frames, or
as soon as the bins that stand out are so many times more, as when the field grows."""
_ROUNDING = 1e-13
"""A floor is at least this share of the peak, or rounding errors would pass for lines."""


class LineFinder:
    """Once it has recognised a grid it takes every narrow line, since aliases fall anywhere."""

    def __init__(self, rate_hz: float, size: int, channels: int) -> None:
        self.size = size
        self._rate_hz, self._bin_hz = rate_hz, rate_hz / size
        count = size // 2 + 1
        # The floor of a slow stream comes from few bins, and so scatters more.
        self._strong = _STRONG if count > 3 * _BLOCK else 10 * _STRONG
        self.bins: Bools = np.zeros(count, dtype=bool)
        """Those that a line fills, in any channel."""
        self._ratio: Reals = np.zeros((1, count))
        self.weak = False
        """Whether it took the mean of many frames to recognise the latest grid."""
        self._mean = np.ones((channels, count))
        self._frames = np.zeros((channels, 1))
        self._expected: dict[float, int] = {}
        self._floor, self._level = np.ones((2, channels, count))
        self._review_in = self._standing = 0
        self._whole = b""

    @property
    def grids_hz(self) -> list[float]:
        return sorted(self._expected)

    @property
    def strength(self) -> Reals:
        """Power over the floor in the latest frame, in the channel where it is highest."""
        return np.asarray(self._ratio.max(axis=0))

    def update(self, spectra: Complexes, whole: Bools) -> None:
        """Take a frame's spectra, of which only the channels marked `whole` count."""
        power = spectra.real**2 + spectra.imag**2
        peaks = power.max(axis=1, keepdims=True)
        if not (whole := whole & (peaks[:, 0] > 0)).any():
            return
        rows = slice(None) if whole.all() else whole
        power = power[rows] + _ROUNDING * peaks[rows]
        ratio = power / self._floor[rows]
        self._review_in -= 1
        sudden = np.count_nonzero(ratio > _STRONG) > _SUDDEN * self._standing + _LOBE
        due = self._review_in <= 0 or self._whole != whole.tobytes() or not self._expected
        if review := sudden or due:
            # The lower quartile of an exponential distribution is ln(4/3) of its mean.
            self._floor[rows] = _floor(power, _BLOCK, 0.25) / np.log(4 / 3)
            ratio = power / self._floor[rows]
        frames = self._frames[rows] = np.minimum(self._frames[rows] + 1, _MEMORY)
        self._mean[rows] += (np.minimum(ratio, _CLIP) - self._mean[rows]) / frames
        mean = self._mean[rows]

        self._expected = {hz: left - 1 for hz, left in self._expected.items() if left > 1}
        if review:
            self._recognise(ratio, mean, frames)
        if not self._expected:
            self.bins = np.zeros_like(self.bins)
            return
        if review:
            self._level[rows] = np.clip(_floor(mean, _BLOCK // 2, 0.5), 1, 2)
            self._standing, self._whole = int(np.count_nonzero(ratio > _STRONG)), whole.tobytes()
            self._review_in = min(_REVIEW, int(frames.min()) // 4)  # a young mean changes quickly
        # A bin taken in error costs a little signal and no bias, so the test is more lenient.
        self._take((ratio > _STRONG) | (mean > _chance(frames, 5) * self._level[rows]), mean)
        self._ratio = ratio

    def _recognise(self, ratio: Reals, mean: Reals, frames: Reals) -> None:
        for grid_hz in GRIDS_HZ:
            strong = self._shows(grid_hz, ratio, self._strong, strong=True)
            if strong or self._shows(grid_hz, mean, _chance(frames, 7), strong=False):
                self._expected[grid_hz], self.weak = _PATIENCE, not strong

    def _take(self, filled: Bools, mean: Reals) -> None:
        low = round(_NATURAL_HZ / self._bin_hz)
        skirt = np.logical_and.accumulate(filled[:, low::-1].any(axis=0))[:0:-1]
        filled[:, :low] &= skirt | (mean[:, :low] > _CLIP / 2)
        self.bins = widened(np.asarray(filled.any(axis=0)))
        self.bins[: max(_LOBE, round(LOWEST_HZ / self._bin_hz))] = False

    def _shows(self, grid_hz: float, ratio: Reals, least: Reals | float, strong: bool) -> bool:
        """By its fundamental or third harmonic, or by two others, as behind a notch filter."""
        others = 0
        for harmonic in _TELLING:
            line_hz = harmonic * grid_hz
            if line_hz > self._rate_hz / 2 and not (strong and harmonic == 1):
                break
            if grid_hz < 20 and harmonic % 3 == 0:
                continue  # these are harmonics of 50 Hz too
            generator = strong and 20 < line_hz == grid_hz < self._rate_hz / 2
            reach_hz = line_hz * (_GENERATOR_TOLERANCE if generator else _TOLERANCE)
            if self._peaks(line_hz, reach_hz, ratio, least):
                others += 1
                if harmonic <= 3 or others == 2:
                    return True
        return False

    def _peaks(self, line_hz: float, reach_hz: float, ratio: Reals, least: Reals | float) -> bool:
        """Whether some channel has a narrow peak at this frequency, or at its alias."""
        centre = abs(line_hz - self._rate_hz * round(line_hz / self._rate_hz)) / self._bin_hz
        reach = reach_hz / self._bin_hz
        low, high = round(centre - reach), round(centre + reach) + 1
        if low <= _LOBE:
            return False
        near = ratio[:, low:high]
        if not (near > least).any():
            return False
        peak, at = near.max(axis=1, keepdims=True), low + near.argmax(axis=1, keepdims=True)
        last = ratio.shape[1] - 1

        def beside(offsets: Ints) -> Reals:
            mirrored = last - np.abs(last - np.abs(at + offsets))
            return np.take_along_axis(ratio, mirrored, axis=1)

        highest = beside(np.arange(-_LOBE, _LOBE + 1)).max(axis=1, keepdims=True)
        flanks = np.maximum(beside(_FLANK).mean(axis=1), beside(-_FLANK).mean(axis=1))
        return bool(((peak >= highest) & (peak > least * np.maximum(flanks[:, None], 1))).any())


def widened(marks: Bools) -> Bools:
    """With the neighbour on either side."""
    wide = marks.copy()
    wide[1:] |= marks[:-1]
    wide[:-1] |= marks[1:]
    return wide


def _chance(frames: Reals, deviations: float) -> Reals:
    """What noise alone does not reach in the mean. The last term is for the long tail of few."""
    return np.asarray(1 + deviations / np.sqrt(frames) + deviations**2 / 4 / frames)


def _floor(power: Reals, block: int, share: float) -> Reals:
    """A quantile of each block of bins, joined by power laws.

    The lowest block is cut into octaves, since the natural spectrum changes most there.
    """
    count = power.shape[1]
    # In a slow stream, a whole block would reach from the knee of the filter far down its slope.
    block = min(block, count // 2 if count > 3 * _BLOCK else max(count // 8, 8))
    blocks = count // block - 1
    parts = [power[:, None, block >> k : block >> k - 1] for k in (3, 2, 1)]
    parts.append(power[:, block : (blocks + 1) * block].reshape(len(power), blocks, block))
    levels = [np.sort(part)[:, :, int(share * part.shape[2])] for part in parts]
    logs = _without_humps(np.log(np.hstack(levels)))
    below, way = _between_centres(count, block)
    return np.asarray(np.exp(logs[:, below] + way * np.diff(logs)[:, below]))


@cache
def _between_centres(count: int, block: int) -> tuple[Ints, Reals]:
    """For each bin: the block whose centre is below it, and the way to the next, in log f."""
    centres = np.log(block * np.r_[3 / 16, 3 / 8, 3 / 4, np.arange(count // block - 1) + 1.5])
    places = np.interp(np.log(np.maximum(np.arange(count), 1)), centres, np.arange(len(centres)))
    below = np.minimum(places.astype(int), len(centres) - 2)
    return below, places - below


def _without_humps(levels: Reals) -> Reals:
    """A morphological opening, which keeps slopes. The skirts of a rough line are no floor."""
    count = levels.shape[1]
    wide = levels[:, np.arange(-_HUMP, count + _HUMP).clip(0, count - 1)]
    lowest = reduce(np.minimum, (wide[:, k : k + count + _HUMP] for k in range(_HUMP + 1)))
    return np.asarray(reduce(np.maximum, (lowest[:, k : k + count] for k in range(_HUMP + 1))))
