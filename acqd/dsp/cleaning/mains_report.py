"""What the removal of mains took away and what it left, band by band."""

from fractions import Fraction

import numpy as np

from acqd.dsp.arrays import Ints, Reals
from acqd.dsp.cleaning.mains_lines import LOWEST_HZ, LineFinder
from acqd.dsp.coefficients import Band

_MOST_NOTCHED = 0.85
"""Beyond this share of a band, its result comes from the skirts of the line."""
_MOST_LEFT = 0.05
"""Line power over natural power. A line that reaches the reference biases Z by about as much."""
_OUTLIER = 2.0
"""The robust fit gives no window more than about twice the weight of a usual one."""
_REACH = 8
"""Spectral lines beyond which a Hann window passes less than a millionth of the power."""


class Tally:
    """For frames of one length, by bin."""

    def __init__(self, rate_hz: Fraction, size: int) -> None:
        self._frequency_hz = np.fft.rfftfreq(size, float(1 / rate_hz))
        self._notched = np.zeros(len(self._frequency_hz))
        """The samples for which the bin was removed."""
        self._missed: Reals = np.zeros(len(self._frequency_hz))
        """Power over the floor of the lines that passed before they were found."""
        self._missed_samples = 0
        self.grids_hz: set[float] = set()

    def removed(self, notched: Ints, grids_hz: list[float]) -> None:
        self._notched += notched
        self.grids_hz.update(grids_hz)

    def missed(self, finder: LineFinder, samples: int) -> None:
        self._missed = np.maximum(self._missed, (finder.strength - 1) * finder.bins)
        self._missed_samples += samples

    def shares(self, band: Band, samples: int) -> tuple[float, float]:
        """Of the band's natural power over so many samples: what was notched, and lines left."""
        bin_hz = self._frequency_hz[1]
        line_hz = max(float(band.rate_hz) / band.points, bin_hz)
        centres_hz = np.array(band.harmonics) * float(band.rate_hz) / band.points
        if centres_hz.max() >= self._frequency_hz[-1]:
            return 0, 0
        edges_hz = centres_hz.min() - _REACH * line_hz, centres_hz.max() + _REACH * line_hz
        near = slice(*np.searchsorted(self._frequency_hz, edges_hz))
        off = (self._frequency_hz[near, None] - centres_hz) / line_hz
        weights = ((2 * np.sinc(off) + np.sinc(off - 1) + np.sinc(off + 1)) ** 2).sum(axis=1)
        weights /= weights.sum()
        left = min(weights @ self._missed[near], _OUTLIER) * self._missed_samples
        return float(weights @ self._notched[near] / samples), float(left / samples)


class StreamReport:
    """For the streams of one rate."""

    def __init__(self, rate_hz: Fraction) -> None:
        self._rate_hz = rate_hz
        self.samples = self.treated = 0
        self.tallies: dict[int, Tally] = {}

    def tally(self, size: int) -> Tally:
        if size not in self.tallies:
            self.tallies[size] = Tally(self._rate_hz, size)
        return self.tallies[size]

    def dominates(self, band: Band) -> bool:
        halvings = self._rate_hz / band.rate_hz
        if halvings.denominator != 1 or halvings.numerator.bit_count() != 1 or not self.samples:
            return False  # the band is another stream's
        shares = [tally.shares(band, self.samples) for tally in self.tallies.values()]
        notched, left = np.sum([(0, 0), *shares], axis=0)
        return bool(notched > _MOST_NOTCHED or left > _MOST_LEFT * (1 - notched))


class MainsReport:
    """What was found and what is left, over all streams of a recording."""

    def __init__(self) -> None:
        self._streams: dict[Fraction, StreamReport] = {}

    def stream(self, rate_hz: Fraction) -> StreamReport:
        return self._streams.setdefault(rate_hz, StreamReport(rate_hz))

    def dominates(self, band: Band) -> bool:
        """Whether what is left of a line may still decide this band's result."""
        return band.frequency_hz > LOWEST_HZ / 2 and any(
            stream.dominates(band) for stream in self._streams.values()
        )

    def notes(self) -> list[str]:
        """What was removed."""
        notes = []
        for rate_hz, stream in sorted(self._streams.items()):
            if grids_hz := {hz for tally in stream.tallies.values() for hz in tally.grids_hz}:
                notes.append(
                    f"mains at {' and '.join(f'{hz:g}' for hz in sorted(grids_hz))} Hz was "
                    "removed, with its harmonics and other narrow lines, from "
                    f"{100 * stream.treated / stream.samples:.3g} % of the samples at "
                    f"{float(rate_hz):g} Hz"
                )
        return notes
