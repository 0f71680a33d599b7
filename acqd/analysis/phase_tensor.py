"""The phase tensor of Caldwell, Bibby and Brown (2004), which galvanic distortion leaves alone."""

from dataclasses import dataclass

import numpy as np

from acqd.analysis.tensors import SIGMAS, exceeds, propagate, quietly
from acqd.dsp.arrays import Complexes, Reals

BETA_3D_DEG, ELLIPTICITY_2D = 3.0, 0.1
_VAGUE_BETA_DEG = 3 * BETA_3D_DEG


@dataclass(frozen=True, eq=False)
class PhaseTensor:
    """Draw it as an ellipse with the semi-axes tan(max) along the azimuth and |tan(min)|."""

    max_deg: Reals
    min_deg: Reals
    ellipticity: Reals
    """(Φmax − Φmin) / (Φmax + Φmin), of the tangents."""
    beta_deg: Reals
    beta_err_deg: Reals
    azimuth_deg: Reals
    """Of the major axis: 0° to 180°."""
    azimuth_err_deg: Reals
    """At most 90°, which a circle has."""
    dimensions: list[str | None]
    """1D, 2D or 3D; None if the data cannot tell."""


def _shape(z: Complexes) -> Reals:
    """Φmax, Φmin, ellipticity, β and α − β of Φ = (Re Z)⁻¹ Im Z."""
    (a, b), (c, d) = np.moveaxis(z.real, (-2, -1), (0, 1))
    adjugate = np.stack([d, -b, -c, a], axis=-1).reshape(z.shape)
    phi = adjugate @ z.imag / (a * d - b * c)[..., None, None]
    (xx, xy), (yx, yy) = np.moveaxis(phi, (-2, -1), (0, 1))
    # Φ is a scaled rotation by 2β plus a scaled reflection about α.
    turn, mirror = (xx + yy + 1j * (xy - yx)) / 2, (xx - yy + 1j * (xy + yx)) / 2
    mean, split = np.abs(turn), np.abs(mirror)
    angles = np.degrees(np.arctan([mean + split, mean - split, turn.imag / turn.real]))
    azimuth = np.angle(mirror * turn.conj(), deg=True) / 2
    return np.stack([angles[0], angles[1], split / mean, angles[2] / 2, azimuth])


@quietly()
def phase_tensor(z: Complexes, z_err: Reals, x_azimuth_deg: float = 0.0) -> PhaseTensor:
    most, least, ellipticity, beta, azimuth = _shape(z)
    _, _, ellipticity_err, beta_err, azimuth_err = propagate(_shape, z, z_err)
    skewed = exceeds(beta, beta_err, BETA_3D_DEG)
    elliptic = exceeds(ellipticity, ellipticity_err, ELLIPTICITY_2D)
    vague = np.isnan(beta) | (SIGMAS * beta_err > _VAGUE_BETA_DEG)
    vague |= ~skewed & ~elliptic & (SIGMAS * ellipticity_err > 3 * ELLIPTICITY_2D)
    return PhaseTensor(
        max_deg=most,
        min_deg=least,
        ellipticity=ellipticity,
        beta_deg=beta,
        beta_err_deg=beta_err,
        azimuth_deg=(azimuth + x_azimuth_deg) % 180,
        azimuth_err_deg=np.minimum(azimuth_err, 90),
        dimensions=[
            None if unsure else "3D" if three else "2D" if two else "1D"
            for unsure, three, two in zip(vague, skewed, elliptic, strict=True)
        ],
    )
