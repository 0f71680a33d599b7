"""The fields of dipoles on a half-space, in closed form.

They are the quasi-static solutions of Ward and Hohmann (1988), with z down and e^{+iωt}.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from acqd.analysis.layered import MU0
from acqd.csamt.geometry import Field, Kind
from acqd.dsp.arrays import Complexes, Reals


def skin_depth_m(resistivity: ArrayLike, frequency_hz: ArrayLike) -> Reals:
    return np.asarray(np.sqrt(np.divide(resistivity, np.multiply(np.pi * MU0, frequency_hz))))


@dataclass(frozen=True)
class HalfSpace:
    """A `Dipole`. Either of its two values may be a list."""

    resistivity: ArrayLike
    frequency_hz: ArrayLike

    def __call__(self, kind: Kind, field: Field, distance_m: Reals) -> Complexes:
        rho, r = np.reshape(self.resistivity, (-1, 1)), distance_m
        depth_m = skin_depth_m(self.resistivity, self.frequency_hz).reshape(-1, 1)
        x: Any = (1 + 1j) * r / depth_m
        match kind, field:
            case "vmd", "e_phi":
                found = -rho / r**4 * (3 - (3 + 3 * x + x**2) * np.exp(-x))
            case "vmd", "h_r":
                found = x**2 / (2 * r**3) * (_ik(1, 1, x / 2) - _ik(2, 2, x / 2))
            case "hed", "e_r":
                found = rho / r**3 * (1 + (1 + x) * np.exp(-x))
            case "hed", "e_phi":
                found = rho / r**3 * (2 - (1 + x) * np.exp(-x))
            case "hed", "h_r":
                found = (
                    -(3 * _ik(1, 1, x / 2) + x / 2 * (_ik(1, 0, x / 2) - _ik(0, 1, x / 2))) / r**2
                )
            case "hed", "h_phi":
                found = _ik(1, 1, x / 2) / r**2
            case _:
                found = np.zeros_like(x)
        return np.asarray(found / (2 * np.pi))


def _ik(m: int, n: int, z: Complexes) -> Any:
    """Iₘ(z) Kₙ(z), whose factors alone would overflow."""
    from scipy.special import ive, kve  # slow to import, and most stations never need it

    return ive(m, z) * kve(n, z) * np.exp(-1j * z.imag)
