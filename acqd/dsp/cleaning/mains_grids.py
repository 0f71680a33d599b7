"""Recognises a power grid or an electric railway by its lowest lines."""

import numpy as np

from acqd.dsp.arrays import Ints, Reals
from acqd.dsp.cleaning.mains_lines import BLOCK, LOBE, STRONG, LineFinder, chance

GRIDS_HZ = (50.0, 60.0, 16.7)
_TOLERANCE = 0.01
"""How far off its frequency a grid may be. Large ones keep within 0.1 %, and railways 1 %."""
_GENERATOR_TOLERANCE = 0.03
"""The same for a strong line near 50 or 60 Hz, which may be a generator's."""
_TELLING = (1, 3, 5, 7)
"""The harmonics that show a grid. Higher ones lie too near those of other grids."""
_FLANK = np.arange(LOBE + 1, 13)
"""The bins beside a peak that it must stand above, which a Schumann resonance does not."""
_LOOK, _LOOK_AGAIN = 256, 16
"""Frames from a look that shows a grid to the next one, and from a look that shows none."""
_PATIENCE = 60
"""Frames for which a grid is still expected once it is missed."""


class Grids:
    """While there is one, every narrow line is taken, since aliases fall anywhere."""

    def __init__(self, finder: LineFinder) -> None:
        self._finder = finder
        self._rate_hz, self._bin_hz = finder.rate_hz, finder.rate_hz / finder.size
        # The floor of a slow stream comes from few bins, and so scatters more.
        self._strong = STRONG if len(finder.bins) > 3 * BLOCK else 10 * STRONG
        self._expected: dict[float, int] = {}
        self._interval = self.look_in = 1
        """Frames."""
        self.weak = False
        """Whether it took the mean of many frames to recognise the latest grid."""

    @property
    def hz(self) -> list[float]:
        return sorted(self._expected)

    def follow(self, frames: int) -> None:
        """After the finder has taken so many more, which are at most `look_in`."""
        self.look_in -= frames
        if self.look_in:
            return
        waited = min(self._interval, _LOOK_AGAIN)
        self._expected = {hz: left - waited for hz, left in self._expected.items() if left > waited}
        rest = _LOOK if self._recognise() else _LOOK_AGAIN
        self._interval = self.look_in = min(2 * self._interval, rest) if self._expected else 1
        if not self._expected:
            self._finder.take_nothing()

    def _recognise(self) -> bool:
        finder, seen = self._finder, False
        rows = slice(None) if finder.whole.all() else finder.whole
        ratio, mean, least = finder.ratio[rows], finder.mean[rows], chance(finder.frames[rows], 7)
        for grid_hz in GRIDS_HZ:
            strong = self._shows(grid_hz, ratio, self._strong, strong=True)
            if strong or self._shows(grid_hz, mean, least, strong=False):
                self._expected[grid_hz], self.weak, seen = _PATIENCE, not strong, True
        return seen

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
        if low <= LOBE:
            return False
        near = ratio[:, low:high]
        if not (near > least).any():
            return False
        peak, at = near.max(axis=1, keepdims=True), low + near.argmax(axis=1, keepdims=True)
        last = ratio.shape[1] - 1

        def beside(offsets: Ints) -> Reals:
            mirrored = last - np.abs(last - np.abs(at + offsets))
            return np.take_along_axis(ratio, mirrored, axis=1)

        highest = beside(np.arange(-LOBE, LOBE + 1)).max(axis=1, keepdims=True)
        flanks = np.maximum(beside(_FLANK).mean(axis=1), beside(-_FLANK).mean(axis=1))
        return bool(((peak >= highest) & (peak > least * np.maximum(flanks[:, None], 1))).any())
