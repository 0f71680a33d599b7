"""Synthetic 1 Hz recordings of hard sites with known tensors, made apart from the simulator."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from acqd.dsp.arrays import Complexes, Reals
from acqd.dsp.recording import Channel, Item, Layout, SampleBlock

NAMES = ("hx", "hy", "hz", "ex", "ey")
_MU0 = 4e-7 * np.pi


def layered(frequency_hz: Reals, rho: list[float], thickness_m: list[float]) -> Complexes:
    """Wait's recursion, in (mV/km)/nT."""
    s = 2j * np.pi * frequency_hz * _MU0
    z = np.sqrt(s * rho[-1])
    for resistivity, thickness in zip(rho[-2::-1], thickness_m[::-1], strict=True):
        own, t = np.sqrt(s * resistivity), np.tanh(np.sqrt(s / resistivity) * thickness)
        z = own * (z + own * t) / (own + z * t)
    return np.asarray(z / (1000 * _MU0))


def truth(frequency_hz: Reals) -> Complexes:
    """n × 3 × 2, rows Ex, Ey, Hz: two unlike modes, turned by 30° and distorted."""
    c, s = np.cos(np.radians(30)), np.sin(np.radians(30))
    turn = np.array([[c, -s], [s, c]])
    modes = np.zeros((len(frequency_hz), 3, 2), dtype=complex)
    modes[:, 0, 1] = layered(frequency_hz, [100, 10, 300], [8000, 10000])
    modes[:, 1, 0] = -layered(frequency_hz, [30, 300, 20], [3000, 40000])
    modes[:, 2, 1] = 0.3 / (1 + 1j * frequency_hz / 0.03)
    modes[:, :2] = np.array([[1.1, 0.2], [-0.1, 0.9]]) @ turn @ modes[:, :2]
    return modes @ turn.T


@dataclass
class Site:
    local: Reals
    """Rows as in `NAMES`."""
    remote: Reals
    """hx and hy."""
    rate_hz: int = 1
    transfer: Callable[[Reals], Complexes] = truth
    """Against cycles a sample."""

    def at_rate(self, rate_hz: int) -> "Site":
        """The same samples taken faster, over the same rocks in thinner layers."""
        local = self.local * np.sqrt([[1], [1], [1], [rate_hz], [rate_hz]])
        return Site(local, self.remote, rate_hz, self.transfer)

    def true_z(self, period_s: Reals) -> Complexes:
        return self.transfer(1 / (period_s * self.rate_hz))[:, :2] * np.sqrt(self.rate_hz)

    def recordings(self) -> tuple[list[Item], list[Item]]:
        rate_hz = Fraction(self.rate_hz)
        local, remote = (
            [Layout(rate_hz, tuple(map(Channel, NAMES[: len(data)]))), SampleBlock(0, data)]
            for data in (self.local, self.remote)
        )
        return local, remote


class Maker:
    """A natural field whose amplitude falls as f^slope and whose strength wanders."""

    def __init__(
        self,
        seed: int,
        samples: int,
        slope: float = -1.0,
        transfer: Callable[[Reals], Complexes] = truth,
    ) -> None:
        self.rng = np.random.default_rng(seed)
        self.samples = samples
        # Twice as long as needed, so that the part that is kept is not periodic.
        self.frequency_hz = np.maximum(np.fft.rfftfreq(2 * samples), 0.5 / samples)
        self.h_level = (np.maximum(self.frequency_hz, 1e-4) / 0.1) ** slope
        self._earth, self.transfer = transfer, transfer(self.frequency_hz)
        self.e_level = self.h_level * np.linalg.norm(self.transfer[:, :2], axis=(1, 2)) / 2**0.5

    def _series(self, spectra: Complexes) -> Reals:
        return np.fft.irfft(spectra)[:, : self.samples]

    def _white(self, rows: int, envelope: Reals | float = 1.0) -> Complexes:
        return np.fft.rfft(self.rng.standard_normal((rows, 2 * self.samples)) * envelope)

    def noise(self, level: Reals, rows: int = 2, envelope: Reals | float = 1.0) -> Reals:
        return self._series(self._white(rows, envelope) * level)

    def episodes(self, share: float, count: int) -> Reals:
        """1 for `share` of the time, in `count` stretches of random length and place."""
        on = self.rng.dirichlet(np.full(count, 2.0)) * share
        off = self.rng.dirichlet(np.full(count + 1, 2.0)) * (1 - share)
        edges = np.cumsum(np.column_stack([off[:-1], on])) * self.samples
        return (np.searchsorted(edges, np.arange(2 * self.samples)) % 2).astype(float)

    def site(
        self,
        h_noise: float = 0.15,
        e_noise: float = 0.2,
        r_noise: float = 0.15,
        shape: Reals | float = 1.0,
        mixing: Reals | None = None,
        activity: Reals | float = 1.0,
    ) -> Site:
        """Noise amplitudes are relative to the signal before `shape`, `mixing` and `activity`."""
        knots = self.rng.standard_normal(2 * self.samples // 4000 + 2)
        strength = np.exp(
            0.4 * np.interp(np.arange(2 * self.samples) / 4000, range(len(knots)), knots)
        )
        source = self._white(2, strength * activity) * self.h_level * shape
        if mixing is not None:
            source = mixing @ source
        h = self._series(source)
        out = self._series(np.einsum("foi,if->of", self.transfer, source))
        local = np.vstack([h, out[2:], out[:2]])
        local[:3] += self.noise(h_noise * self.h_level, 3) * [[1], [1], [0.3]]
        local[3:] += self.noise(e_noise * self.e_level)
        return Site(local, h + self.noise(r_noise * self.h_level), transfer=self._earth)


def noisy_magnetics(seed: int, samples: int) -> Site:
    return Maker(seed, samples).site(h_noise=0.55, r_noise=0.3)


def bursts_and_spikes(seed: int, samples: int) -> Site:
    """E noise of 10 times the signal for a third of the time, and spikes on all coils."""
    maker = Maker(seed, samples)
    site = maker.site()
    site.local[3:] += maker.noise(10 * maker.e_level, envelope=maker.episodes(1 / 3, 12))
    for coil in (*site.local[:3], *site.remote):
        at = maker.rng.choice(samples, samples // 2000, replace=False)
        coil[at] += 100 * maker.rng.standard_normal(len(at))
    return site


def coherent_source(seed: int, samples: int, episodes: int = 8, share: float = 1 / 3) -> Site:
    """A local source, twice as strong as the sky, whose E follows its H with zero phase."""
    maker = Maker(seed, samples)
    site = maker.site()
    h = maker.noise(2 * maker.h_level, envelope=maker.episodes(share, episodes))
    site.local += np.array([[1, 0], [0, 1], [0.8, 0.3], [1.5, 8], [-6, 1]]) @ h
    return site


def steep_with_drift(seed: int, samples: int) -> Site:
    """An f^-1.5 spectrum, the main field, and electrodes that settle and wander."""
    maker = Maker(seed, samples, slope=-1.5)
    site = maker.site()
    site.local[:3] += [[21000], [1500], [44000]]
    site.remote += [[21200], [1400]]
    time = np.arange(samples) / samples
    site.local[3:] += np.array([[3e4], [-2e4]]) * (np.exp(-5 * time) + time)
    site.local[3:] += 0.3 * maker.rng.standard_normal((2, samples)).cumsum(axis=1)
    return site


def polarised(seed: int, samples: int) -> Site:
    """Ten times the power along one direction."""
    c, s = np.cos(0.7), np.sin(0.7)
    return Maker(seed, samples).site(mixing=np.array([[c, -s], [s, c]]) * [1.35, 0.43])


def dead_band(seed: int, samples: int) -> Site:
    """The signal sinks to the level of the noise around 7 s."""
    maker = Maker(seed, samples)
    return maker.site(shape=1 - 0.8 * np.exp(-(np.log(maker.frequency_hz * 7) ** 2) / 0.8))


KINDS: dict[str, Callable[[int, int], Site]] = {
    make.__name__: make
    for make in (
        noisy_magnetics,
        bursts_and_spikes,
        coherent_source,
        steep_with_drift,
        polarised,
        dead_band,
    )
}


def tensor_error(period_s: Reals, z: Complexes) -> float:
    """RMS over 4.5 to 260 s of ‖Ẑ − Z‖ / ‖Z‖."""
    inside = (period_s >= 4.5) & (period_s <= 260)
    true = truth(1 / period_s[inside])[:, :2]
    relative = np.linalg.norm(z[inside] - true, axis=(1, 2)) / np.linalg.norm(true, axis=(1, 2))
    return float(np.sqrt(np.mean(relative**2)))
