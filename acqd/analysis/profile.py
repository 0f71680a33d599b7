"""Several sites: the line through them, and the strike that they share."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from acqd.analysis.site import SiteAnalysis
from acqd.analysis.strike import Strike, groom_bailey
from acqd.dsp.arrays import Reals

_RADIUS_M, _ECCENTRICITY2 = 6378137.0, 6.69438e-3  # WGS 84
_FARTHEST_M = 1.5e6


def metres_a_degree(latitude_deg: float) -> Reals:
    """Of latitude and of longitude."""
    latitude = np.radians(latitude_deg)
    flattened = 1 - _ECCENTRICITY2 * np.sin(latitude) ** 2
    radii = np.array([(1 - _ECCENTRICITY2) / flattened, np.cos(latitude)]) / np.sqrt(flattened)
    return np.asarray(np.radians(radii * _RADIUS_M))


@dataclass(frozen=True, eq=False)
class Profile:
    """Arrays follow `sites`, with NaN for a site without a position."""

    sites: Sequence[SiteAnalysis]

    @cached_property
    def strike(self) -> Strike | None:
        if all(one.layered for one in self.sites):
            return None
        floor = max(one.error_floor for one in self.sites)
        return groom_bailey([(one.sounding, one.site) for one in self.sites], floor)

    @cached_property
    def position_m(self) -> Reals:
        """sites × 2: north and east of their centre, on a plane. Missing if none would do."""
        degrees = [(one.site.latitude_deg, one.site.longitude_deg) for one in self.sites]
        angles = np.radians(np.array(degrees, dtype=float))
        placed = np.isfinite(angles).all(axis=1)
        if not placed.any():
            return np.full(angles.shape, np.nan)
        # Differences are wrapped, for a survey across the 180th meridian.
        steps = (angles - angles[placed][0] + np.pi) % (2 * np.pi) - np.pi
        scales = metres_a_degree(np.degrees(angles[placed, 0].mean()))
        metres = np.degrees(steps - steps[placed].mean(axis=0)) * scales
        flat = np.abs(metres[placed]).max() < _FARTHEST_M
        return np.where(placed[:, None] & flat, metres, np.nan)

    @cached_property
    def azimuth_deg(self) -> float | None:
        """Of the best line, −45° to 135°, so that it runs north or east. Needs two places."""
        doubled = np.nansum(self.position_m.dot([1, 1j]) ** 2)
        return float((np.angle(doubled, deg=True) / 2 + 45) % 180 - 45) if doubled else None

    @cached_property
    def distance_m(self) -> Reals:
        """Along the line, from the site at its start."""
        if self.azimuth_deg is None:
            return np.full(len(self.sites), np.nan)
        along = self.position_m.dot([1, 1j]) * np.exp(-1j * np.radians(self.azimuth_deg))
        return np.asarray(along.real - np.nanmin(along.real))

    @property
    def length_m(self) -> float:
        return float(np.fmax.reduce(self.distance_m))
