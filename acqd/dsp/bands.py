"""Which bands a scheme forms at a sampling rate."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from acqd.dsp.cascade import PASS_BAND
from acqd.dsp.coefficients import Band
from acqd.dsp.scheme import Fft, Harmonics, Heterodyne, Scheme
from acqd.dsp.stepped import Stepped
from acqd.errors import InputError


@dataclass(frozen=True)
class Grid:
    """Bands that share their windows."""

    level: int
    bands: tuple[Band, ...]

    @property
    def points(self) -> int:
        return self.bands[0].points


def plan(scheme: Scheme, rate_hz: Fraction) -> list[Grid]:
    """The scheme's grids. Raises `InputError` if the rate cannot carry the scheme."""
    if isinstance(scheme, Stepped):
        return [_heterodyne(line.frequency_hz, line.q, rate_hz) for line in scheme.lines(rate_hz)]
    if isinstance(scheme, Heterodyne):
        return [_heterodyne(f, scheme.q, rate_hz) for f in sorted(set(scheme.frequencies_hz))]
    grids = []
    for level in range(scheme.levels or 48):
        rate = rate_hz / 2**level
        if 4 / rate > scheme.longest_period_s * (1 + 1e-9):
            break
        bands = [
            band
            for band in (Band(rate, scheme.points, lines) for lines in _lines(scheme, rate))
            if band.period_s * (1 + 1e-9) >= scheme.shortest_period_s
            and band.period_s <= scheme.longest_period_s * (1 + 1e-9)
        ]
        if bands:
            grids.append(Grid(level, tuple(bands)))
    if not grids:
        raise InputError(
            f"at {float(rate_hz):g} Hz no band lies between {scheme.shortest_period_s:g} and "
            f"{scheme.longest_period_s:g} s: widen the range of periods or change the rate"
        )
    return grids


def _lines(scheme: Harmonics | Fft, rate_hz: Fraction) -> list[tuple[float, ...]]:
    top = scheme.points // 4
    if isinstance(scheme, Harmonics):
        return [(float(top),), (top * 0.75,)]
    lines = np.arange(top // 2 + 1.0, top + 1)
    if scheme.mains_hz:
        spacing = scheme.mains_hz * scheme.points / float(rate_hz)
        # A Hann line is two bins wide on either side. Closer mains lines leave no bin free.
        clearance = min(3.0, spacing / 2 - 0.5)
        if clearance >= 2:
            nearest = np.maximum(np.round(lines / spacing), 1) * spacing
            lines = lines[np.abs(lines - nearest) >= clearance]
    band = np.floor(np.log2(top / lines) * scheme.bands_per_octave)
    return [tuple(lines[band == k].tolist()) for k in np.unique(band)]


def _heterodyne(frequency_hz: float, q: float, rate_hz: Fraction) -> Grid:
    upper_hz = frequency_hz * (1 + 1 / q)
    if upper_hz > rate_hz / 2:
        raise InputError(
            f"{frequency_hz:g} Hz with q = {q:g} needs a rate of at least {2 * upper_hz:g} Hz, "
            f"not {float(rate_hz):g} Hz"
        )
    level = max(0, math.floor(math.log2(PASS_BAND * rate_hz / upper_hz)))
    rate = rate_hz / 2**level
    points = 2 * math.ceil(q * rate / frequency_hz)
    return Grid(level, (Band(rate, points, (frequency_hz * points / float(rate),)),))
