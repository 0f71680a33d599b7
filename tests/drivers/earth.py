"""Periodic fields over a uniform Earth with a tipper, from closed forms."""

import numpy as np

RESISTIVITY = 100.0
TIPPER = (0.3, -0.2)
SAMPLES = 1 << 13


def spectra(rate_hz, rms_nt):
    """Frequencies, and the spectra of hx, hy, hz in nT and ex, ey in mV/km."""
    frequency_hz = np.fft.rfftfreq(SAMPLES, 1 / rate_hz)
    hx, hy = np.fft.rfft(np.random.default_rng(3).normal(0, rms_nt, (2, SAMPLES)))
    z = np.sqrt(5j * RESISTIVITY * frequency_hz)
    return frequency_hz, np.array([hx, hy, TIPPER[0] * hx + TIPPER[1] * hy, z * hy, -z * hx])


def signal(rows, rate_hz, inputs, began_s, steps=4):
    """A function of time, with these spectra on the first inputs and zero on the others."""
    table = np.zeros((inputs, steps * SAMPLES))
    table[: len(rows)] = steps * np.fft.irfft(rows, steps * SAMPLES)

    def values(time_s):
        step = np.rint((time_s - began_s) * rate_hz * steps).astype(int)
        return table[:, step % (steps * SAMPLES)]

    return values
