"""A time offset between two stations, from the phase of their magnetic fields' ratio.

If the local clock is ahead by τ, every element of the inter-station tensor gains e^{−iωτ}.
The determinant is used, because misaligned sensors leave its phase alone.
"""

import math
from typing import NamedTuple

import numpy as np

from acqd.estimate.sounding import Sounding

GEOLOGY_RAD = math.radians(3)
"""The phase that the ground alone commonly gives the tensor, added to each period's error."""
EVIDENT_RAD = math.radians(15)
WORST_ERROR_RAD = 0.25


class TimeOffset(NamedTuple):
    ahead_s: float
    """How far the local clock is ahead of the reference's."""
    error_s: float

    def describe(self) -> str:
        side = "ahead of" if self.ahead_s > 0 else "behind"
        return (
            f"this station's clock is {abs(self.ahead_s):.3g} ± {self.error_s:.1g} s {side} "
            "the reference's: check both time sources"
        )


def time_offset(sounding: Sounding) -> TimeOffset | None:
    """None unless the phase clearly grows in proportion to frequency."""
    tensor, errors = sounding.interstation[::-1, :2], sounding.interstation_err[::-1, :2]
    with np.errstate(all="ignore"):
        determinant = tensor[:, 0, 0] * tensor[:, 1, 1] - tensor[:, 0, 1] * tensor[:, 1, 0]
        spread = np.sqrt((np.abs(tensor[:, ::-1, ::-1] * errors) ** 2).sum(axis=(1, 2)) / 2)
        error = np.hypot(spread / np.abs(determinant) / 2, GEOLOGY_RAD)
    usable = error < WORST_ERROR_RAD
    if usable.sum() < 4:
        return None
    omega = 2 * np.pi / sounding.period_s[::-1][usable]
    determinant, weight = determinant[usable], error[usable] ** -2
    if np.cos(np.angle(determinant[:3])).sum() < 0:  # one sensor is reversed
        determinant = -determinant

    # From long periods to short ones, each unwrapped about the line through those before it.
    phase = np.zeros(len(omega))
    ahead_s = moment = information = 0.0
    for i, (w, value) in enumerate(zip(omega, determinant, strict=True)):
        phase[i] = -w * ahead_s + np.angle(value * np.exp(2j * w * ahead_s)) / 2
        moment += weight[i] * w * phase[i]
        information += weight[i] * w**2
        ahead_s = -moment / information

    # Geology bends the phase; a clock draws a straight line, which leaves little unexplained.
    misfit = float((weight * (phase + omega * ahead_s) ** 2).sum())
    error_s = math.sqrt(max(1, misfit / (len(omega) - 1)) / information)
    straight = misfit < 0.25 * (weight * phase**2).sum()
    evident = abs(ahead_s) > 5 * error_s and abs(ahead_s) * omega[-1] > EVIDENT_RAD
    return TimeOffset(float(ahead_s), error_s) if straight and evident else None
