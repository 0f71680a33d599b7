"""One field over a 100 Ω·m half-space, sampled at any two rates straight from its spectrum."""

from fractions import Fraction

import numpy as np

from acqd.dsp.recording import SampleBlock, pieces
from tests.estimate.helpers import layout

START_S = 1_800_000_000


def half_space(period_s):
    return np.sqrt(5j * 100 / period_s)


def fields(seconds, here_hz, there_hz, noise=0.0, seed=0):
    """(hx, hy, hz, ex, ey) at the site and (hx, hy) at the reference. Only H is noisy."""
    random = np.random.default_rng(seed)
    frequency_hz = np.maximum(np.fft.rfftfreq(int(seconds * max(here_hz, there_hz))), 1e-12)
    frequency_hz *= float(max(here_hz, there_hz))

    def red():
        white = random.normal(size=(2, len(frequency_hz), 2)).view(complex)[..., 0]
        return white / np.maximum(frequency_hz, 1e-3) / np.sqrt(seconds)

    def sampled(spectra, rate_hz):
        count = int(seconds * rate_hz)
        return count * np.fft.irfft(spectra * (frequency_hz < 0.45 * rate_hz), count)

    h, z = red(), half_space(1 / frequency_hz)
    local = np.array([*(h + noise * red()), 0.2 * h[0], z * h[1], -z * h[0]])
    remote = sampled(h + noise / 4 * red(), there_hz) + np.array([[21_000], [1500]])
    return sampled(local, here_hz), remote


def recorded(data, rate_hz, size=10**9, start_s=START_S, **options):
    shape = layout(("hx", "hy", "hz", "ex", "ey")[: len(data)], rate_hz, **options)
    return [shape, *pieces(SampleBlock(int(start_s * Fraction(rate_hz)), data), size)]


def deviations(sounding):
    """Of Zxy and Zyx at the referenced periods: relative, and in units of the stated error."""
    sounding = sounding.take(sounding.referenced)
    true = half_space(sounding.period_s)[:, None] * np.array([1, -1])
    found, error = sounding.z[:, [0, 1], [1, 0]], sounding.z_err[:, [0, 1], [1, 0]]
    return found / true - 1, np.abs(found - true) / error
