"""Whether a table's amplitude and phase can belong to one sensor.

A sensor's phase follows from the slope of its amplitude (Bode, 1945), but for its polarity and a
delay. A misread unit breaks that relation, and the right reading restores it.
"""

import numpy as np

from acqd.dsp.arrays import Reals

SOUND_DEG = 8.0
"""A misfit up to this needs no explanation."""
IMPOSSIBLE_DEG = 35.0
_STEP = 0.1
"""Of the natural logarithm of frequency."""


def misfit_deg(rows: Reals) -> float:
    """The mean distance of the phase from the amplitude's own. Rows ascend in frequency.

    It is 0 for a table that is too short to tell.
    """
    log_hz = np.log(rows[:, 0])
    if len(rows) < 4 or not 2 < log_hz[-1] - log_hz[0] < 100:
        return 0.0
    grid = np.arange(log_hz[0], log_hz[-1], _STEP)
    slope = np.gradient(np.interp(grid, log_hz, np.log(rows[:, 1])), _STEP)
    reach = 60
    weights = -np.log(np.tanh(np.maximum(np.abs(np.arange(-reach, reach + 1)), 0.16) * _STEP / 2))
    expected = 90 * np.convolve(np.pad(slope, reach, "edge"), weights / weights.sum(), "valid")
    found = np.interp(grid, log_hz, np.unwrap(rows[:, 2], period=360))
    return float(np.abs((found - expected + 90) % 180 - 90).mean())
