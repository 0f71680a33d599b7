"""Locking on to the transmitter within one step: is it there, and with what phase?"""

import math
from dataclasses import dataclass

import numpy as np

from acqd.dsp.arrays import Complexes, Reals
from acqd.dsp.coefficients import Coefficients

LEAST_WINDOWS = 8
MOST_DRIFT = 1e-4
"""By how much the transmitter's clock may run faster or slower than the receiver's."""
_FALSE_ALARM = 1e-6
_SPIKE = 3.0
_OVERLAP = 1 + 2 / 6**2
"""Half-overlapping Hann windows that are worth one independent one."""
_PADDING = 16


@dataclass(frozen=True, eq=False)
class Lock:
    """One spectral line during one step."""

    coefficients: Coefficients
    drift: float
    """The transmitter's frequency over the scheduled one, less 1."""
    carrier: Complexes
    """The phase that the transmitter's waveform has in each window."""
    mean: dict[str, complex]
    """Each channel's part that follows the carrier."""
    heard: frozenset[str]
    """The horizontal magnetic channels in which that part is neither chance nor leakage."""
    steady: bool
    """False if it is missing from a part of the step."""

    def amplitude(self, channel: str) -> float:
        """The peak value of the sinusoid, in nT or mV/km."""
        return abs(self.mean[channel]) * math.sqrt(1.5 / self.coefficients.band.hop_s)

    def waveform(self, channel: str) -> Complexes:
        """The channel as it would be without noise."""
        return self.mean[channel] * self.carrier


def lock(coefficients: Coefficients, drift: float | None = None) -> Lock | None:
    """Searches for the drift unless it is given. None if there are too few usable windows."""
    magnetic = [name for name in ("hx", "hy") if name in coefficients.channels]
    rows = dict(zip(coefficients.channels, coefficients.values[:, :, 0], strict=True))
    usable = [name for name in magnetic if np.isfinite(rows[name]).sum() >= LEAST_WINDOWS]
    if not usable:
        return None
    hops = coefficients.windows - coefficients.windows[0]
    cycles_a_hop = coefficients.band.harmonics[0] / 2
    calm = {name: _without_spikes(row) for name, row in rows.items()}
    trials = 1.0
    if drift is None:
        nominal = np.exp(2j * np.pi * cycles_a_hop * hops)
        series = np.zeros((len(usable), hops[-1] + 1), dtype=complex)
        series[:, hops] = np.nan_to_num([calm[name] / nominal for name in usable])
        drift = _beat(series, MOST_DRIFT * cycles_a_hop) / cycles_a_hop
        trials += 4 * MOST_DRIFT * cycles_a_hop * hops[-1]
    carrier = np.exp(2j * np.pi * cycles_a_hop * (1 + drift) * hops)
    still = {name: (row * carrier.conj())[np.isfinite(row)] for name, row in calm.items()}
    mean = {name: complex(row.sum() / max(len(row), 1)) for name, row in still.items()}
    heard = frozenset(
        name
        for name in usable
        # The slope tells how many spectral lines away a tone lies that only leaks into this one.
        if abs(mean[f"{name}_slope"]) * 2 * cycles_a_hop < abs(mean[name])
        and _chance(still[name]) * trials < _FALSE_ALARM
    )
    steady = not heard or _is_steady(still[max(heard, key=lambda name: abs(mean[name]))])
    return Lock(coefficients, drift, carrier, mean, heard, steady)


def _without_spikes(row: Complexes) -> Complexes:
    size = np.abs(row)
    if not np.isfinite(size).any():
        return row
    return np.where(size <= _SPIKE * np.nanmedian(size), row, np.nan)


def _beat(series: Complexes, most: float) -> float:
    """The frequency, in cycles a hop and at most `most`, at which the rows turn together."""
    points = _PADDING * series.shape[1]
    power = (np.abs(np.fft.fft(series, points)) ** 2).sum(axis=0)
    beats = np.fft.fftfreq(points)
    return float(beats[np.where(np.abs(beats) <= most, power, -1).argmax()])


def _chance(still: Complexes) -> float:
    """That Gaussian noise has so large a mean beside its scatter (an F test)."""
    scatter = still.var() / np.mean(np.abs(still) ** 2)
    return float(scatter ** (len(still) / _OVERLAP - 1))


def _is_steady(still: Complexes) -> bool:
    along: Reals = (still / still.mean()).real
    quarters = [part.mean() for part in np.array_split(along, 4)]
    # The median of differences is blind to one switch, which the plain scatter is not.
    deviation = np.median(np.abs(along[2:] - along[:-2])) / 0.954 / np.sqrt(len(along) / 4)
    return bool(min(quarters) > 0.6 * max(quarters) or np.ptp(quarters) < 8 * deviation)
