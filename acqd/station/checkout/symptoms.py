"""Signs of trouble in a trace. Pure signal processing."""

import math
from dataclasses import dataclass

import numpy as np

from acqd.dsp.arrays import Reals
from acqd.station.checkout.trace import Trace


@dataclass(frozen=True)
class Line:
    frequency_hz: float
    amplitude: float
    """In recorded values."""
    dominance: float
    """Its rms over that of everything below it."""


def mains(trace: Trace) -> Line | None:
    """The line near 50 or 60 Hz, if there is one."""
    frequency_hz, power = trace.spectrum
    near = np.flatnonzero((frequency_hz >= 46) & (frequency_hz <= 64))
    if len(near) < 32 or trace.rate_hz < 200:
        return None
    top = near[np.argmax(power[near])]
    if power[top] <= 100 * np.median(power[near]):
        return None
    line = slice(top - 3, top + 4)
    return Line(
        float(np.average(frequency_hz[line], weights=power[line])),
        math.sqrt(2 * power[line].sum() * frequency_hz[1]),
        math.sqrt(power[line].sum() / power[(frequency_hz >= 1) & (frequency_hz < 40)].sum()),
    )


def pulse_period_s(trace: Trace) -> float | None:
    """The spacing of sharp pulses that come regularly, as a fence's do and lightning's do not."""
    rate_hz, count = trace.rate_hz, len(trace.values)
    if rate_hz < 40 or count < 4 * rate_hz:
        return None
    frequency_hz = np.fft.rfftfreq(count, 1 / rate_hz)
    # Smooth edges, above the large slow signals and below the mains, so that nothing rings.
    shape = np.exp(-((frequency_hz / 18) ** 2)) * -np.expm1(-((frequency_hz / 3) ** 2))
    margin = round(rate_hz / 2)
    size = np.abs(np.fft.irfft(np.fft.rfft(trace.values) * shape, count))[margin:-margin]
    # Each pulse has skirts, so the background is the quietest quarter and only the tips count.
    loud = np.flatnonzero(size > max(18 * np.quantile(size, 0.25), np.quantile(size, 0.95)))
    spacings = np.diff(loud[np.diff(loud, prepend=-count) > rate_hz / 4]) / rate_hz
    if len(spacings) < 5:
        return None
    period_s = float(np.median(spacings))
    return period_s if np.mean(np.abs(spacings - period_s) < 0.06) >= 0.75 else None


def steady_pace(time_s: Reals, values: Reals, steps: int) -> float:
    """Their change in an hour if it comes at an even pace, or else 0: nature turns back."""
    if len(values) < steps:
        return 0.0
    time_s, values = (
        np.array([np.median(part) for part in np.array_split(series, steps)])
        for series in (time_s, values)
    )
    paces = np.diff(values) / np.diff(time_s)
    pace = float(paces.mean())
    return 3600 * pace if (np.abs(paces - pace) < 0.6 * abs(pace)).all() else 0.0
