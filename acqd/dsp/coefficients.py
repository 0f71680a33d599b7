"""Calibrated Fourier coefficients, numbered so that stations can join them."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from acqd.dsp.arrays import Bools, Complexes, Ints


@dataclass(frozen=True)
class Band:
    """One period of a sounding. Rates that differ by a power of two form equal bands.

    Window w covers samples [w × points / 2, w × points / 2 + points) at `rate_hz`.
    """

    rate_hz: Fraction
    """The rate of the band's cascade level."""
    points: int
    harmonics: tuple[float, ...]
    """Cycles a window of each spectral line that the band averages."""

    def __hash__(self) -> int:
        # Bands are keys everywhere, and a Fraction is slow to hash.
        return hash(self.key)

    @cached_property
    def key(self) -> str:
        """A lossless name, such as `1/4:32:6`."""
        return f"{self.rate_hz}:{self.points}:{','.join(f'{h:.17g}' for h in self.harmonics)}"

    @classmethod
    @lru_cache(maxsize=256)
    def from_key(cls, key: str) -> Self:
        rate, points, harmonics = key.split(":")
        return cls(Fraction(rate), int(points), tuple(map(float, harmonics.split(","))))

    @cached_property
    def frequency_hz(self) -> float:
        return float(self.rate_hz) * sum(self.harmonics) / len(self.harmonics) / self.points

    @property
    def period_s(self) -> float:
        return 1 / self.frequency_hz

    @cached_property
    def hop_s(self) -> Fraction:
        """Window w starts w × hop_s after the Unix epoch and lasts two hops."""
        return self.points // 2 / self.rate_hz

    @cached_property
    def windows_a_second(self) -> int:
        """Rounded up."""
        return math.ceil(1 / self.hop_s)


@dataclass(frozen=True, eq=False)
class Coefficients:
    """Some windows of one band, in nT/√Hz and (mV/km)/√Hz along the station's axes."""

    stream: str
    level: int
    band: Band
    windows: Ints
    """Ascending window numbers."""
    channels: tuple[str, ...]
    """Field channels, and `hx_slope` and `hy_slope`: Hx and Hy weighted by ln(f / centre)."""
    values: Complexes
    """complex64, channels × windows × spectral lines. NaN where a channel was unusable."""

    def select(self, *channels: str) -> Self:
        if channels == self.channels:
            return self
        rows = [self.channels.index(name) for name in channels]
        return replace(self, channels=channels, values=self.values[rows])

    def take(self, which: slice | Bools | Ints) -> Self:
        return replace(self, windows=self.windows[which], values=self.values[:, which])


def concatenate(parts: list[Coefficients]) -> Coefficients:
    """Join consecutive parts of one band."""
    if len(parts) == 1:
        return parts[0]
    windows = np.concatenate([part.windows for part in parts])
    values = np.concatenate([part.values for part in parts], axis=1)
    return replace(parts[0], windows=windows, values=values)


def pair(local: Coefficients, remote: Coefficients) -> Coefficients:
    """The windows that both stations have, with the remote hx and hy added as rx and ry."""
    if local.band != remote.band:
        raise ValueError(f"cannot pair band {local.band.key} with {remote.band.key}")
    here, there = _common(local.windows, remote.windows)
    own = local.take(here).select(*(name for name in local.channels if name not in ("rx", "ry")))
    values = np.concatenate([own.values, remote.take(there).select("hx", "hy").values])
    return replace(own, channels=(*own.channels, "rx", "ry"), values=values)


def _common(a: Ints, b: Ints) -> tuple[slice | Ints, slice | Ints]:
    """The places in each of the windows that both have."""
    if len(a) and len(b):
        (a0, a1), (b0, b1) = ((int(each[0]), int(each[-1]) + 1) for each in (a, b))
        first, stop = max(a0, b0), min(a1, b1)
        if (a1 - a0, b1 - b0) == (len(a), len(b)) and first < stop:  # none is missing, as usual
            return slice(first - a0, stop - a0), slice(first - b0, stop - b0)
    _, here, there = np.intersect1d(a, b, assume_unique=True, return_indices=True)
    return here, there
