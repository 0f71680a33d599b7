"""Local sources, signal that comes in bursts, and Earths that bend sharply."""

from collections.abc import Callable

import numpy as np

from acqd.dsp.arrays import Complexes, Reals
from benchmarks.sites import Maker, Site, layered, truth


def _between(maker: Maker, low: float, high: float) -> float:
    return float(np.exp(maker.rng.uniform(np.log(low), np.log(high))))


def _grounded(maker: Maker) -> Reals:
    """hx, hy, hz, ex and ey of a current in the ground nearby, all in phase, for 1 nT."""
    h, e = maker.rng.uniform(0, 2 * np.pi, 2)
    ratio = _between(maker, 4, 20)
    return np.array([[np.cos(h)], [np.sin(h)], [0.8], [ratio * np.cos(e)], [ratio * np.sin(e)]])


def clean(seed: int, samples: int) -> Site:
    return Maker(seed, samples).site()


def cathodic(seed: int, samples: int) -> Site:
    """A pipeline's protection, switched on and off, by turns on three usual cycles."""
    maker = Maker(seed, samples)
    site = maker.site()
    on_s, off_s = ((12, 3), (4, 1), (27, 3))[seed % 3]
    time = np.arange(samples) * (1 + 1e-4 * maker.rng.standard_normal())
    site.local += _grounded(maker) * _between(maker, 2, 10) * (time % (on_s + off_s) < on_s)
    return site


def railway(seed: int, samples: int) -> Site:
    """A traction current that jumps to a new level every 20 to 200 samples."""
    maker = Maker(seed, samples)
    site = maker.site()
    apart = _between(maker, 20, 200)
    jumps = np.cumsum(maker.rng.random(samples) < 1 / apart)
    current = maker.rng.standard_normal(jumps[-1] + 1)[jumps]
    site.local += _grounded(maker) * _between(maker, 0.15, 0.5) * np.sqrt(apart) * current
    return site


def mostly_on(seed: int, samples: int) -> Site:
    """A source with two polarisations, on for 80 % of the time."""
    maker = Maker(seed, samples)
    site = maker.site()
    envelope = maker.episodes(0.8, int(_between(maker, 3, 12)))
    currents = maker.noise(_between(maker, 1, 4) * maker.h_level, envelope=envelope)
    site.local += np.array([[1, 0], [0, 1], [0.8, 0.3], [1.5, 8], [-6, 1]]) @ currents
    return site


def sferics(seed: int, samples: int) -> Site:
    """Strokes far above the sensors' noise, and between them a signal far below it."""
    maker = Maker(seed, samples, slope=0)
    activity = np.full(2 * samples, 0.03)
    at = np.flatnonzero(maker.rng.random(2 * samples) < 1 / _between(maker, 200, 1500))
    activity[at] = _between(maker, 25, 60) * maker.rng.lognormal(0, 0.7, len(at))
    return maker.site(activity=activity).at_rate(4096)


def storm(seed: int, samples: int) -> Site:
    """Signal above the sensors' noise for only 3 to 10 % of the record."""
    maker = Maker(seed, samples)
    during = maker.episodes(_between(maker, 0.03, 0.1), 1)
    return maker.site(activity=0.03 + _between(maker, 3, 10) * during)


def three_d(seed: int, samples: int) -> Site:
    """Current channelled from another direction, so that a phase leaves its quadrant."""
    rng = np.random.default_rng([seed, 3])
    corner_hz, strength = np.exp(rng.uniform(np.log([0.005, 1.2]), np.log([0.05, 3])))

    def channelled(frequency_hz: Reals) -> Complexes:
        mix = truth(frequency_hz)
        s = 1j * frequency_hz / corner_hz
        loop = strength * layered(frequency_hz, [100], []) / (1 + s) ** 2
        mix[:, 1] += loop[:, None] * [1, 0.4]
        return mix

    return Maker(seed, samples, transfer=channelled).site(h_noise=0.3, e_noise=0.5)


KINDS: dict[str, Callable[[int, int], Site]] = {
    make.__name__: make for make in (clean, cathodic, railway, mostly_on, sferics, storm, three_d)
}
