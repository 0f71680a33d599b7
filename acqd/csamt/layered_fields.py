"""The fields of dipoles on a layered Earth, from empymod."""

from dataclasses import dataclass

import numpy as np

from acqd.analysis.layered import MU0, Layers
from acqd.csamt.geometry import Field, Kind
from acqd.dsp.arrays import Complexes, Reals
from acqd.errors import AcqdError, missing_extra

_AIR = 2e14
_DEPTH_M = 1e-3
"""On the air's side of the surface, the Hankel filter loses a wire's electric field."""

# empymod's receiver and source codes, whether the receiver lies on the y axis, and the sign.
_CALLS: dict[tuple[Kind, Field], tuple[int, bool, int]] = {
    ("hed", "e_r"): (11, False, 1),
    ("hed", "h_phi"): (51, False, 1),
    ("hed", "e_phi"): (11, True, -1),
    ("hed", "h_r"): (51, True, 1),
    ("vmd", "e_phi"): (26, False, 1),
    ("vmd", "h_r"): (46, False, 1),
}


@dataclass(frozen=True)
class LayeredEarth:
    """A `Dipole`, without displacement currents."""

    layers: Layers
    frequency_hz: Reals

    def __call__(self, kind: Kind, field: Field, distance_m: Reals) -> Complexes:
        try:
            import empymod
        except ImportError:
            raise AcqdError(missing_extra("fitting layers", "csamt")) from None
        code, broadside, sign = _CALLS[kind, field]
        place = [distance_m, np.zeros_like(distance_m)][:: -1 if broadside else 1]
        no_permittivity = np.zeros(len(self.layers.resistivity) + 1)
        found = empymod.dipole(
            src=[0, 0, _DEPTH_M],
            rec=[*place, _DEPTH_M],
            depth=np.cumsum([0, *self.layers.thickness]),
            res=[_AIR, *self.layers.resistivity],
            freqtime=self.frequency_hz,
            ab=code,
            epermH=no_permittivity,
            epermV=no_permittivity,
            xdirect=True,
            squeeze=False,
            verb=0,
        )
        # Its magnetic source is a magnetic current, which is iωμ times a loop's moment.
        moment = 2j * np.pi * MU0 * self.frequency_hz[:, None] if kind == "vmd" else 1
        return np.asarray(sign * moment * np.asarray(found)[:, :, 0])
