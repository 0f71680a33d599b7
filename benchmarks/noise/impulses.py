"""Spikes, steps, fence pulses and short gaps.

Strengths are in units of a channel's usual change from one sample to the next.
"""

from collections.abc import Callable

import numpy as np

from acqd.dsp.arrays import Ints, Reals
from benchmarks.sites import Maker, Site


def _between(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _usual(data: Reals) -> Reals:
    return np.asarray(np.diff(data).std(axis=-1))


def _times(rng: np.random.Generator, samples: int, interval: float) -> Ints:
    return rng.choice(samples, int(samples / interval), replace=False)


def _impulses(rng: np.random.Generator, channels: Reals) -> Reals:
    """One in 300 to 1,500 samples of each channel, of 5 to 500 times its usual change."""
    interval, strength = _between(rng, 300, 1500), _between(rng, 5, 500)
    impulses = np.zeros_like(channels)
    for row, usual in zip(impulses, _usual(channels), strict=True):
        at = _times(rng, len(row), interval)
        row[at] = strength * usual * rng.standard_normal(len(at))
    return impulses


def spikes(seed: int, samples: int) -> Site:
    """By turns in E, in H, and in every channel of both stations."""
    maker = Maker(seed, samples)
    site = maker.site()
    for channels in ([site.local[3:]], [site.local[:3]], [site.local, site.remote])[seed % 3]:
        channels += _impulses(maker.rng, channels)
    return site


def steps(seed: int, samples: int) -> Site:
    """In E, and for every third seed in H instead."""
    maker = Maker(seed, samples)
    site = maker.site()
    channels = site.local[3:] if seed % 3 else site.local[:2]
    channels += _impulses(maker.rng, channels).cumsum(axis=1)
    return site


def fence(seed: int, samples: int) -> Site:
    """At 512 Hz, a pulse every 0.8 to 2 s: 20 to 1,000 times E's usual change, and less in H.

    By turns it decays, rings, has a slow undershoot, or is square. It falls between samples.
    """
    maker = Maker(seed, samples)
    site, rng = maker.site(), maker.rng
    interval, width = 512 * rng.uniform(0.8, 2), rng.uniform(2, 6)
    since = (np.arange(samples) + rng.uniform(0, interval)) % interval / width
    pulses = (
        np.exp(-since),
        np.exp(-since) * np.cos(2 * since),
        np.exp(-since) - 0.25 * np.exp(-since / 4),
        1.0 * (since < 3),
    )[seed % 4]
    in_h = _between(rng, 0.01, 0.3)
    coupling = rng.choice([-1, 1], 5) * rng.uniform(0.4, 1, 5) * [in_h, in_h, in_h, 1, 1]
    site.local += _between(rng, 20, 1000) * np.outer(coupling * _usual(site.local), pulses)
    return site.at_rate(512)


def _lose(rng: np.random.Generator, data: Reals, together: bool) -> None:
    """Gaps of up to 8 samples, one in 600 to 2,500."""
    interval, longest = _between(rng, 600, 2500), rng.integers(1, 9)
    for rows in [data] if together else data:
        for at in _times(rng, data.shape[1], interval):
            rows[..., at : at + rng.integers(1, longest + 1)] = np.nan


def gaps(seed: int, samples: int) -> Site:
    """In all channels together, and for odd seeds in each by itself."""
    maker = Maker(seed, samples)
    site = maker.site()
    _lose(maker.rng, site.local, together=seed % 2 == 0)
    return site


def reference_gaps(seed: int, samples: int) -> Site:
    maker = Maker(seed, samples)
    site = maker.site()
    _lose(maker.rng, site.remote, together=seed % 2 == 0)
    return site


KINDS: dict[str, Callable[[int, int], Site]] = {
    make.__name__: make for make in (fence, spikes, steps, gaps, reference_gaps)
}
