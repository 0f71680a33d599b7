"""The true transfer functions: a layered or 2-D Earth under galvanic distortion."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from acqd.analysis.layered import Layers
from acqd.modelling.earth import Earth as Section
from firmware_sim.scenario import Earth

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]

_PERIODS_S = np.geomspace(1e-4, 1e5, 28)
_TILT = np.array([1, 1, 0])


def transfer_functions(earth: Earth, frequency_hz: Reals) -> tuple[Complexes, Complexes]:
    """The impedance, frequencies × 2 × 2, and the tipper, frequencies × 2."""
    strike = np.radians(earth.strike_deg)
    along = np.array([np.cos(strike), np.sin(strike)])
    across = np.array([-np.sin(strike), np.cos(strike)])
    if earth.section:
        te, tm, tipper = _on_section(earth.section, earth.distance_m)(frequency_hz)
    else:
        te = Layers.parse(earth.layers).impedance(frequency_hz)
        tm = Layers.parse(earth.layers_across or earth.layers).impedance(frequency_hz)
        # Hz follows the field across strike, most strongly and in phase at the tipper's period.
        root = np.sqrt(1j * frequency_hz * earth.tipper_period_s)
        tipper = earth.tipper * (2 + np.sqrt(2)) * root / (1 + root) ** 2
    regional = np.multiply.outer(te, np.outer(along, across))
    regional -= np.multiply.outer(tm, np.outer(across, along))
    return np.array(earth.distortion) @ regional, np.outer(tipper, across)


@lru_cache(maxsize=32)
def _on_section(section: Section, distance_m: float) -> Callable[[Reals], Complexes]:
    """Zxy, −Zyx and Tzy. Beyond `_PERIODS_S` the apparent resistivity and the tipper stay level."""
    from scipy.interpolate import CubicSpline

    from acqd.modelling.synthetic import response

    found = response(section, np.array([distance_m]), _PERIODS_S)[:, 0]
    flattened = found * np.sqrt(_PERIODS_S[:, None] ** _TILT) * [1, -1, 1]
    spline = CubicSpline(np.log(_PERIODS_S), flattened)

    def at(frequency_hz: Reals) -> Complexes:
        nearest = np.log(np.clip(1 / frequency_hz, *_PERIODS_S[[0, -1]]))
        return np.asarray(spline(nearest) * np.sqrt(frequency_hz[:, None] ** _TILT)).T

    return at
