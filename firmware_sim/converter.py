"""A bit-accurate A/D converter."""

import numpy as np
from numpy.typing import NDArray

from firmware_sim.earth import Reals
from firmware_sim.fields import CONVERTER
from firmware_sim.scenario import Converter
from firmware_sim.synthesis import generator

FULL_SCALE_MV = 5000


class Quantiser:
    """Ideally code k holds inputs from (k − ½) LSB up to, but not including, (k + ½) LSB."""

    def __init__(self, model: Converter, seed: int) -> None:
        self._half = half = 1 << model.bits - 1
        levels = np.arange(1 - half, half) - 0.5
        bow = model.inl_lsb * (1 - np.linspace(-1, 1, len(levels)) ** 2)
        scatter = model.dnl_lsb * generator(seed, CONVERTER).uniform(-0.5, 0.5, len(levels))
        levels = (levels + bow + scatter - model.offset_lsb) / (1 + model.gain_error)
        self.transitions_mv = np.maximum.accumulate(levels) * (FULL_SCALE_MV / half)
        """Ascending; entry j is the lowest input that gives the (j + 1)th code from the bottom."""
        self._edges = np.concatenate([[-np.inf], self.transitions_mv, [np.inf]])

    def __call__(self, millivolts: Reals) -> NDArray[np.int32]:
        # Searching is slow, so the ideal code is tried first.
        ideal = millivolts * (self._half / FULL_SCALE_MV) + (self._half + 0.5)
        steps = np.clip(ideal, 0, 2 * self._half - 1).astype(np.intp)
        wrong = (millivolts < self._edges[steps]) | (millivolts >= self._edges[1:][steps])
        steps[wrong] = np.searchsorted(self.transitions_mv, millivolts[wrong], side="right")
        return (steps - self._half).astype(np.int32)
