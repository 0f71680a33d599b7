"""Groom and Bailey's decomposition, Z = R T S Z₂ Rᵀ, over many periods and sites.

The model says that a magnetic field along strike, or across it, drives an electric field whose
direction is the same at all periods. For a trial strike the best such direction and its misfit are
an eigenvector and an eigenvalue of a 2 × 2 matrix. So only the strike is searched for, over its
whole range, and there is no starting guess and no false minimum.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from acqd.analysis.rotation import rotate_to, rotation_matrix
from acqd.analysis.tensors import ERROR_FLOOR, quietly, size
from acqd.dsp.arrays import Reals
from acqd.estimate.sounding import Site, Sounding

_TRIALS_DEG = np.arange(900) / 10
_LEAST_NOISE = 1e-3
"""Of the stated variance, so that rounding in exact data does not pass for a strike."""


@dataclass(frozen=True)
class Distortion:
    twist_deg: float
    shear_deg: float
    """Changes sign if the strike is taken 90° further."""
    misfit: float
    """RMS, in errors. Well above 1, the site is no distorted 2-D Earth with this strike."""


@dataclass(frozen=True)
class Strike:
    azimuth_deg: float
    """Geographic, 0° to 90°. The impedance cannot tell it from the direction across it."""
    error_deg: float
    misfit: float
    sites: tuple[Distortion | None, ...]
    """In the order given; None for a site without a full tensor."""


def _moments(sounding: Sounding, site: Site, error_floor: float) -> tuple[Reals, int]:
    """Σ Re(Zij Zkl*) in geographic axes and in units of the errors, and the count of periods."""
    turned = rotate_to(sounding, site)
    error = np.fmax(np.sqrt(np.mean(turned.z_err**2, axis=(1, 2))), error_floor * size(turned.z))
    z = turned.z * (np.sqrt(2) / error)[:, None, None]
    z = z[np.isfinite(z).all(axis=(1, 2))]
    return np.einsum("pij,pkl->jlik", z, z.conj()).real, len(z)


def _polarisation(moments: Reals, strike_deg: Reals) -> tuple[Reals, Reals]:
    """χ², and the azimuths of E for H along and across each trial strike."""
    h = rotation_matrix(strike_deg)
    power = np.tensordot(h[..., :, None] * h[..., None, :], moments)
    xx, xy, yy = power[..., 0, 0], power[..., 0, 1], power[..., 1, 1]
    polarised = xx - yy + 2j * xy
    chi2 = np.maximum(xx + yy - np.abs(polarised), 0).sum(axis=-1) / 2
    return chi2, np.angle(polarised, deg=True) / 2


def _distortion(moments: Reals, periods: int, strike_deg: float) -> Distortion:
    chi2, (along, across) = _polarisation(moments, np.array(strike_deg))
    # Twist turns both electric fields the same way, and shear turns them towards each other.
    shear = ((across - along + 90) / 2 + 45) % 90 - 45
    twist = (across - strike_deg - shear + 90) % 180 - 90
    return Distortion(float(twist), float(shear), float(np.sqrt(chi2 / (4 * periods - 2))))


@quietly()
def groom_bailey(
    sites: Sequence[tuple[Sounding, Site]], error_floor: float = ERROR_FLOOR
) -> Strike | None:
    """One strike for all, and each site's twist and shear. None if no strike fits better than
    the others, as over a 1-D Earth, however distorted. `Sounding.take` selects a band.
    """
    each = [_moments(sounding, site, error_floor) for sounding, site in sites]
    freedom = sum(4 * periods - 2 for _, periods in each if periods) - 1
    if freedom < 1:
        return None
    chi2 = np.sum([_polarisation(moments, _TRIALS_DEG)[0] for moments, _ in each], axis=0)
    noise = max(chi2.min() / freedom, _LEAST_NOISE)
    rise = (chi2 - chi2.min()) / (noise if freedom > 10 else max(noise, 1))
    # Noise alone moves χ² by about √(2 freedom) as the trial strike turns.
    if not rise.max() > 10 + 3 * np.sqrt(2 * freedom):
        return None
    strike_deg = float(_TRIALS_DEG[chi2.argmin()])
    return Strike(
        azimuth_deg=strike_deg,
        error_deg=float(45 * np.mean(rise <= 1)),
        misfit=float(np.sqrt(chi2.min() / freedom)),
        sites=tuple(_distortion(*one, strike_deg) if one[1] else None for one in each),
    )
