"""The true transfer functions: a layered or 2-D Earth under galvanic distortion."""

import numpy as np
from numpy.typing import NDArray

from acqd.analysis.layered import Layers
from firmware_sim.scenario import Earth

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]


def transfer_functions(earth: Earth, frequency_hz: Reals) -> tuple[Complexes, Complexes]:
    """The impedance, frequencies × 2 × 2, and the tipper, frequencies × 2."""
    strike = np.radians(earth.strike_deg)
    along = np.array([np.cos(strike), np.sin(strike)])
    across = np.array([-np.sin(strike), np.cos(strike)])
    te = Layers.parse(earth.layers).impedance(frequency_hz)
    tm = Layers.parse(earth.layers_across or earth.layers).impedance(frequency_hz)
    regional = np.multiply.outer(te, np.outer(along, across))
    regional -= np.multiply.outer(tm, np.outer(across, along))
    # Hz follows the field across strike, most strongly and in phase at the tipper's period.
    root = np.sqrt(1j * frequency_hz * earth.tipper_period_s)
    peak = (2 + np.sqrt(2)) * root / (1 + root) ** 2
    return np.array(earth.distortion) @ regional, np.outer(earth.tipper * peak, across)
