"""The classical indicators of dimensionality, after Swift, Bahr, and Kao and Orr."""

from dataclasses import dataclass

import numpy as np

from acqd.analysis.tensors import major_axis_deg, quietly
from acqd.dsp.arrays import Complexes, Reals


@dataclass(frozen=True, eq=False)
class Skews:
    swift: Reals
    bahr: Reals
    """Unmoved from zero by galvanic distortion of a 2-D Earth; above 0.3 means 3-D."""
    swift_strike_deg: Reals
    """The principal axes, in which the diagonal is least: 0° to 90°."""
    kao_orr: Reals
    """n × 3: the weights of 1-D, 2-D and 3-D structure."""


def sums_and_differences(z: Complexes) -> tuple[Complexes, Complexes, Complexes, Complexes]:
    """S1 = Zxx + Zyy, S2 = Zxy + Zyx, D1 = Zxx − Zyy and D2 = Zxy − Zyx."""
    xx, xy, yx, yy = z[..., 0, 0], z[..., 0, 1], z[..., 1, 0], z[..., 1, 1]
    return xx + yy, xy + yx, xx - yy, xy - yx


def commutator(a: Complexes, b: Complexes) -> Reals:
    """Re a Im b − Re b Im a: zero if the two are in phase."""
    return np.asarray((a.conj() * b).imag)


@quietly()
def skews(z: Complexes, x_azimuth_deg: float = 0.0) -> Skews:
    s1, s2, d1, d2 = sums_and_differences(z)
    # Turning the axes leaves S1 and D2 alone, and turns (S2, −D1) by twice the angle.
    double_deg = major_axis_deg(s2, -d1)
    cos, sin = np.cos(np.radians(double_deg)), np.sin(np.radians(double_deg))
    parts = np.abs([d2, s2 * cos - d1 * sin, s1, d1 * cos + s2 * sin])
    return Skews(
        swift=np.abs(s1) / np.abs(d2),
        bahr=np.sqrt(np.abs(commutator(d1, s2) - commutator(s1, d2))) / np.abs(d2),
        swift_strike_deg=(double_deg / 2 + x_azimuth_deg) % 90,
        kao_orr=(parts[:3] / np.dot([1, 1, 0.5, 0.5], parts)).T,
    )
