"""Signals of any spectrum, as functions of absolute time.

The spectrum is cut into bands, each 16 times as high as the last. A band is a sum of
half-overlapping segments of 2**e seconds, holding harmonics 256 to 4095 and numbered from the Unix
epoch. So any stretch of time can be made without those before it, at any power-of-two rate, and
a transfer function is a product in the frequency domain.
"""

from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.fft import irfft

from firmware_sim.earth import Reals

LOWEST_HARMONIC, BEYOND_HARMONIC = 256, 4096
LONGEST_EXPONENT = 24
"""The longest period is 2**24 / 256 s, or 18 hours."""
SEGMENT_POINTS = 32_768

Singles = NDArray[np.complex64]
"""Single precision is faster, and enough within one band."""
Harmonics = Callable[[int], Singles]
"""From a segment's number to its Fourier coefficients, signals × frequencies."""
Spectrum = Callable[[int, Reals], Harmonics]
"""From a band's exponent and frequencies."""


def lagrange(fractions: Reals, points: int) -> Reals:
    """Weights, fractions × points, to interpolate between the middle two of `points` samples."""
    powers = np.ones((points, len(fractions)))
    for row in range(points - 2, -1, -1):  # several times faster than np.vander
        np.multiply(powers[row + 1], fractions, out=powers[row])
    return np.asarray(powers.T @ _lagrange_polynomials(points))


@cache
def _lagrange_polynomials(points: int) -> Reals:
    nodes = np.arange(points, dtype=float) - (points // 2 - 1)
    return np.asarray(np.linalg.inv(np.vander(nodes)), dtype=float)


def taper(position: Reals) -> Reals:
    """The Vorbis window on 0..1. The squares of two that overlap by half add up to 1."""
    return np.asarray(np.sin(np.pi / 2 * np.sin(np.pi * position) ** 2))


def generator(*key: int) -> np.random.Generator:
    return np.random.default_rng([part % 2**64 for part in key])


def gaussian(rng: np.random.Generator, signals: int, harmonics: int, exponent: int) -> Singles:
    """Coefficients of unit amplitude density. Asking for more harmonics changes none."""
    parts = rng.standard_normal((harmonics, signals, 2), np.float32) / (2 * 2 ** (exponent / 2))
    return np.ascontiguousarray(parts.view(np.complex64)[..., 0].T)


class Synthesizer:
    """One band and all below it. Made with no exponent, it reaches a quarter of `rate_hz`."""

    def __init__(self, spectrum: Spectrum, rate_hz: float, exponent: int | None = None) -> None:
        if exponent is None:
            exponent = LONGEST_EXPONENT
            while rate_hz * 2.0 ** (exponent - 4) / 4 > LOWEST_HARMONIC:
                exponent -= 4
        seconds = 2.0**exponent
        self._points = min(round(rate_hz * seconds), SEGMENT_POINTS)
        self.rate_hz = self._points / seconds
        self._beyond = min(BEYOND_HARMONIC, self._points // 4)
        self._harmonics = spectrum(exponent, np.arange(LOWEST_HARMONIC, self._beyond) / seconds)
        self._taper = taper(np.arange(self._points) / self._points).astype(np.float32)
        self._segment = lru_cache(maxsize=1)(self._make_segment)
        self._hop = lru_cache(maxsize=2)(self._make_hop)
        self._lower = None
        if exponent < LONGEST_EXPONENT:
            self._lower = Synthesizer(spectrum, self.rate_hz, exponent + 4)
            self._factor = round(self.rate_hz / self._lower.rate_hz)
            self._weights = lagrange(np.arange(self._factor) / self._factor, 8).T

    def samples(self, start: int, stop: int) -> Reals:
        """Signals × samples; sample n is n / rate_hz seconds after the Unix epoch."""
        size = self._points // 2
        pieces = [
            self._hop(hop)[:, max(start - hop * size, 0) : stop - hop * size]
            for hop in range(start // size, (stop - 1) // size + 1)
        ]
        own = np.concatenate(pieces, axis=1, dtype=float)
        if self._lower is None:
            return own
        if self._factor == 1:
            own += self._lower.samples(start, stop)
            return own
        first, skip = divmod(start, self._factor)
        coarse = self._lower.samples(first - 3, (stop - 1) // self._factor + 5)
        fine = sliding_window_view(coarse, 8, axis=1).reshape(-1, 8) @ self._weights
        own += fine.reshape(len(own), -1)[:, skip : skip + stop - start]
        return own

    def _make_hop(self, number: int) -> NDArray[np.float32]:
        size = self._points // 2
        return self._segment(number - 1)[:, size:] + self._segment(number)[:, :size]

    def _make_segment(self, number: int) -> NDArray[np.float32]:
        harmonics = self._harmonics(number)
        padded = np.zeros((len(harmonics), self._points // 2 + 1), np.complex64)
        padded[:, LOWEST_HARMONIC : self._beyond] = harmonics
        segment: NDArray[np.float32] = irfft(padded, norm="forward")
        segment *= self._taper
        return segment
