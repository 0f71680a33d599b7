"""Signs of trouble in a trace. Pure signal processing."""

import math

import numpy as np

from acqd.dsp.arrays import Reals
from acqd.station.checkout.bench import Trace

DRIFT_STEPS = 8


def mains(trace: Trace) -> tuple[float, float] | None:
    """The frequency and the amplitude in field units of a line near 50 or 60 Hz, if any."""
    frequency_hz, power = trace.spectrum
    near = np.flatnonzero((frequency_hz >= 47) & (frequency_hz <= 63))
    if len(near) < 32 or trace.rate_hz < 200:
        return None
    top = near[np.argmax(power[near])]
    if power[top] <= 100 * np.median(power[near]):
        return None
    line = slice(top - 3, top + 4)
    centre_hz = float(np.average(frequency_hz[line], weights=power[line]))
    amplitude = math.sqrt(2 * power[line].sum() * frequency_hz[1])
    return centre_hz, amplitude / abs(complex(trace.chain.channel.response(centre_hz)))


def pulse_period_s(trace: Trace) -> float | None:
    """The spacing of sharp pulses that come regularly, as a fence's do and lightning's do not."""
    rate_hz, count = trace.rate_hz, len(trace.values)
    if rate_hz < 40:
        return None
    frequency_hz = np.fft.rfftfreq(count, 1 / rate_hz)
    # Smooth edges, above the large slow signals and below the mains, so that nothing rings.
    shape = np.exp(-((frequency_hz / 18) ** 2)) * -np.expm1(-((frequency_hz / 3) ** 2))
    margin = round(rate_hz / 2)
    size = np.abs(np.fft.irfft(np.fft.rfft(trace.values) * shape, count))[margin:-margin]
    loud = np.flatnonzero(size > 9 * np.median(size))
    spacings = np.diff(loud[np.diff(loud, prepend=-count) > rate_hz / 4]) / rate_hz
    if len(spacings) < 5:
        return None
    period_s = float(np.median(spacings))
    return period_s if np.mean(np.abs(spacings - period_s) < 0.06) >= 0.75 else None


def steady_change(values: Reals) -> float:
    """How far they go from start to end, if at an even pace; a natural signal turns back."""
    if len(values) < DRIFT_STEPS:
        return 0.0
    steps = np.diff([part.mean() for part in np.array_split(values, DRIFT_STEPS)])
    pace = float(steps.mean())
    return pace * DRIFT_STEPS if (np.abs(steps - pace) < 0.7 * abs(pace)).all() else 0.0


def drift_advice(name: str, mv_per_hour: float) -> str:
    return (
        f"{name} drifts by {mv_per_hour:+.3g} mV an hour: let fresh electrodes settle; if it goes "
        "on, look for one that is drying out, leaking or in the sun"
    )
