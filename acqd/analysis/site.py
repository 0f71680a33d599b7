"""Everything that one sounding tells."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from acqd.analysis.depth import Curve, determinant_curve
from acqd.analysis.induction import Arrows, Conductor, Interstation, interstation
from acqd.analysis.occam import Model, occam
from acqd.analysis.phase_tensor import PhaseTensor, phase_tensor
from acqd.analysis.rotation import rotate_to
from acqd.analysis.skews import Skews, skews
from acqd.analysis.strike import Strike, groom_bailey
from acqd.analysis.tensors import ERROR_FLOOR
from acqd.analysis.wal import Wal, wal
from acqd.estimate.sounding import Site, Sounding

_TELLING_SHARE = 0.25
"""A property of fewer of the periods than this does not describe the site."""
_POOR_MISFIT = 1.5


@dataclass(frozen=True, eq=False)
class SiteAnalysis:
    """Each part is worked out when first asked for. Azimuths are geographic.

    Arrays follow `sounding.period_s`, with NaN for a missing value.
    """

    sounding: Sounding
    site: Site
    error_floor: float = ERROR_FLOOR

    @property
    def x_azimuth_deg(self) -> float:
        """Of the sounding's own axes, to which xy and yx refer."""
        return self.site.declination_deg + self.sounding.rotation_deg

    @property
    def has_impedance(self) -> bool:
        return bool(np.isfinite(self.sounding.z[:, [0, 1], [1, 0]]).any())

    @cached_property
    def _geographic(self) -> Sounding:
        return rotate_to(self.sounding, self.site)

    @cached_property
    def skews(self) -> Skews:
        return skews(self.sounding.z, self.x_azimuth_deg)

    @cached_property
    def wal(self) -> Wal:
        return wal(self.sounding.z, self.sounding.z_err)

    @cached_property
    def phase_tensor(self) -> PhaseTensor:
        return phase_tensor(self.sounding.z, self.sounding.z_err, self.x_azimuth_deg)

    @cached_property
    def strike(self) -> Strike | None:
        return (
            None if self.layered else groom_bailey([(self.sounding, self.site)], self.error_floor)
        )

    @property
    def layered(self) -> bool:
        """Whether no period shows more than 1-D. Errors that adjacent periods share could then
        pass for a strike.
        """
        return set(filter(None, self.dimensions)) == {"1D"}

    @cached_property
    def arrows(self) -> Arrows:
        return Arrows.of(self._geographic.tipper, self._geographic.tipper_err)

    @cached_property
    def conductor(self) -> Conductor | None:
        period_s = self.arrows.characteristic_period_s(self.sounding.period_s)
        return None if period_s is None else Conductor(period_s)

    @cached_property
    def interstation(self) -> Interstation:
        return interstation(self._geographic.interstation)

    @cached_property
    def curve(self) -> Curve:
        return determinant_curve(self.sounding)

    @cached_property
    def model(self) -> Model | None:
        """Show `caution` beside it."""
        return occam(self.curve, self.error_floor)

    @property
    def depth_m(self) -> tuple[float, float] | None:
        """The Niblett-Bostick depths of the shortest and the longest usable period."""
        depths = self.curve.bostick_depth_m[self.curve.usable]
        return (float(depths[0]), float(depths[-1])) if len(depths) else None

    @property
    def dimensions(self) -> list[str | None]:
        """Of each period: from the phase tensor, or from the arrows if there are no electrodes."""
        return (self.phase_tensor if self.has_impedance else self.arrows).dimensions

    @property
    def dimension(self) -> str | None:
        """The lowest that accounts for three quarters of the periods that can tell."""
        known = sorted(filter(None, self.dimensions))
        return known[int(np.ceil(len(known) * (1 - _TELLING_SHARE))) - 1] if known else None

    @property
    def caution(self) -> str | None:
        """Why the 1-D model and the depths may mislead, if they may."""
        if self.depth_m is None:
            return None
        reasons = []
        if self.dimension is None:
            reasons.append("the data cannot show whether the Earth is 1-D")
        elif higher := _beyond_1d(self.dimensions):
            reasons.append(f"the phase tensor is not 1-D at {higher}")
        elif higher := _beyond_1d(self.wal.classes):
            reasons.append(f"the amplitudes are distorted at {higher}, which shifts all depths")
        if higher := _beyond_1d(self.arrows.dimensions):
            reasons.append(f"induction arrows show lateral structure at {higher}")
        if self.model and self.model.misfit > _POOR_MISFIT:
            reasons.append("no layered Earth fits within the errors")
        return f"A 1-D model may mislead here: {'; '.join(reasons)}." if reasons else None


def _beyond_1d(classes: list[str | None]) -> str | None:
    known = [name for name in classes if name]
    higher = len(known) - known.count("1D")
    return f"{higher} of {len(known)} periods" if higher > _TELLING_SHARE * len(known) else None
