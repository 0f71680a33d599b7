"""Power grids and electric railways, whose lines wander in frequency and strength."""

from collections.abc import Callable
from functools import partial

import numpy as np

from acqd.dsp.arrays import Reals
from benchmarks.sites import Maker, Site

_GRIDS_HZ = ((50.0,), (60.0,), (50.0, 16.7), (16.7,))
_HARMONICS = 40
_ALIASED = 0.01
"""What a poor anti-alias filter leaves of the amplitude above the Nyquist frequency."""


def _wander(rng: np.random.Generator, time_s: Reals, every_s: float) -> Reals:
    """Straight lines between random values, whose corners give a line wide skirts."""
    knots = rng.standard_normal(int(time_s[-1] / every_s) + 2)
    return np.asarray(np.interp(time_s / every_s, np.arange(len(knots)), knots))


def _grid(maker: Maker, rate_hz: int, grid_hz: float, reach: float) -> Reals:
    """hx, hy, hz, ex, ey and the reference's hx and hy, which get `reach` of the local H.

    The fundamental is up to 60 dB above the natural signal in 1 Hz, and 20 dB less in H at most.
    """
    rng, time_s = maker.rng, np.arange(maker.samples) / rate_hz
    drift = 5e-4 * _wander(rng, time_s, rng.uniform(3, 30)) + rng.uniform(-1e-3, 1e-3)
    phase = 2 * np.pi * grid_hz * np.cumsum(1 + drift) / rate_hz
    h, e = (
        np.interp(grid_hz / rate_hz, maker.frequency_hz, level) * np.sqrt(4 / rate_hz)
        for level in (maker.h_level, maker.e_level)
    )
    h *= 10 ** rng.uniform(-1, 0)
    sizes = 10 ** rng.uniform(0.5, 3) * np.array([h, h, h, e, e, reach * h, reach * h])
    total = np.zeros((7, maker.samples))
    for harmonic in range(1, _HARMONICS + 1):
        share = (1 if harmonic % 2 else 0.1) * harmonic ** -rng.uniform(1, 2)
        share *= _ALIASED if harmonic * grid_hz > rate_hz / 2 else 1
        pickup = share * sizes * (rng.standard_normal((7, 2)) @ [1, 1j]) / np.sqrt(2)
        wave = (1 + 0.2 * _wander(rng, time_s, 3)) * np.exp(1j * harmonic * phase)
        total += np.outer(pickup, wave).real
    return total


def mains(seed: int, samples: int, rate_hz: int, shared: bool, switched: bool = False) -> Site:
    """Seeds take turns among the grids. A `switched` one comes on part-way, and goes off again."""
    maker = Maker(seed, samples)
    site = maker.site()
    for grid_hz in _GRIDS_HZ[seed % len(_GRIDS_HZ)]:
        lines = _grid(maker, rate_hz, grid_hz, maker.rng.uniform(0.1, 1) if shared else 0)
        if switched:
            lines *= maker.episodes(maker.rng.uniform(0.3, 0.8), 2)[:samples]
        site.local += lines[:5]
        site.remote += lines[5:]
    return site.at_rate(rate_hz)


KINDS: dict[str, Callable[[int, int], Site]] = {
    f"mains_{'shared' if shared else 'local'}_{rate_hz}": partial(
        mains, rate_hz=rate_hz, shared=shared
    )
    for rate_hz in (512, 4096)
    for shared in (False, True)
} | {
    "mains_aliased_150": partial(mains, rate_hz=150, shared=True),
    "mains_switched_512": partial(mains, rate_hz=512, shared=True, switched=True),
}
