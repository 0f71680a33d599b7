"""One curve for a tensor, and its Niblett-Bostick transform to depth."""

from dataclasses import dataclass

import numpy as np

from acqd.analysis.layered import MU0
from acqd.analysis.tensors import quietly
from acqd.dsp.arrays import Bools, Complexes, Reals
from acqd.estimate.sounding import Sounding

USABLE_ERROR = 0.15


@dataclass(frozen=True, eq=False)
class Curve:
    """The impedance of the 1-D Earth that stands in for a tensor."""

    period_s: Reals
    z: Complexes
    relative_error: Reals
    biased: Bools | bool = False
    """Whether a period is poor for a reason that its error does not show."""

    @property
    def rho(self) -> Reals:
        return np.asarray(0.2 * self.period_s * np.abs(self.z) ** 2)

    @property
    def phase_deg(self) -> Reals:
        return np.angle(self.z, deg=True)

    @property
    def usable(self) -> Bools:
        """A phase that layers can give, and an error that is fair or not stated."""
        layered = (self.phase_deg > 0) & (self.phase_deg < 90)
        plausible = (self.rho > 1e-6) & (self.rho < 1e9)
        doubtful = (self.relative_error > USABLE_ERROR) | self.biased
        return np.asarray(layered & plausible & ~doubtful)

    @property
    def bostick_depth_m(self) -> Reals:
        return np.asarray(np.sqrt(self.rho * self.period_s / (2 * np.pi * MU0)))

    @property
    def bostick_rho(self) -> Reals:
        """From the phase, which is steadier than the slope of `rho`. Missing unless `usable`."""
        return np.asarray(self.rho * (90 / np.where(self.usable, self.phase_deg, np.nan) - 1))


@quietly()
def determinant_curve(sounding: Sounding) -> Curve:
    """√det Z, which is the same in any axes and whose phase galvanic distortion leaves alone.

    A missing diagonal counts as zero, and a lone Zxy or Zyx stands for both.
    """
    (xx, xy), (yx, yy) = np.moveaxis(sounding.z, 0, -1)
    (xx_err, xy_err), (yx_err, yy_err) = np.moveaxis(sounding.z_err, 0, -1)
    det = np.nan_to_num(xx * yy) - xy * yx
    diagonal_err = np.nan_to_num(np.hypot(np.abs(yy) * xx_err, np.abs(xx) * yy_err))
    det_err = np.hypot(np.hypot(np.abs(yx) * xy_err, np.abs(xy) * yx_err), diagonal_err)
    lone = [np.isnan(yx), np.isnan(xy)]
    z = np.sqrt(np.select(lone, [xy**2, yx**2], det))
    error = np.select(lone, [xy_err, yx_err], det_err / np.abs(2 * z))
    biased = np.isin(sounding.quality, "poor") & (sounding.relative_error <= USABLE_ERROR)
    return Curve(sounding.period_s, z, error / np.abs(z), biased)
