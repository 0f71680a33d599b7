"""The half-space that would give a measured |Z| from the same sources.

Over a half-space, |Z| / (ω μ₀ r) depends only on the offset in skin depths, so one table of it
serves every frequency and resistivity.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from acqd.analysis.layered import MU0
from acqd.csamt.geometry import Component, Source, element, impedance
from acqd.csamt.halfspace_fields import HalfSpace
from acqd.dsp.arrays import Reals

Zone = Literal["near", "transition", "far"]

NEAR, FAR = 0.5, 3.0
"""The zones' limits, as the offset in skin depths."""
_SKIN_DEPTHS = np.geomspace(1e-4, 1e4, 2401)
_LEAST_DOUBT = 0.01
"""Calibration alone leaves |Z| this uncertain."""
_LEAST_SLOPE = 0.1
"""Below it, 1 % in |Z| is over 10 % in resistivity."""


@dataclass(frozen=True)
class Corrected:
    resistivity: float
    error: float
    skin_depths: float
    unique: bool
    """If not, `resistivity` is the solution whose phase fits best."""


def zone(skin_depths: float) -> Zone:
    return "near" if skin_depths < NEAR else "transition" if skin_depths < FAR else "far"


def cagniard(z_ohm: complex, frequency_hz: float) -> float:
    return abs(z_ohm) ** 2 / (2 * math.pi * frequency_hz * MU0)


class Correction:
    def __init__(self, sources: Sequence[Source], component: Component) -> None:
        self.offset_m = min(source.offset_m for source in sources)
        resistivity = self._resistivity(_SKIN_DEPTHS, 1.0)
        z = element(impedance(sources, HalfSpace(resistivity, 1.0)), component)
        self._level, self._phase = np.log(np.abs(z)), np.angle(z)
        self._slope = np.gradient(self._level, np.log(resistivity))
        self._cagniard = np.abs(z) ** 2 / (2 * np.pi * MU0) / resistivity
        # At some angles from a wire, the near field has no E or no H in this component.
        settled = np.allclose(self._slope[_SKIN_DEPTHS < 0.1], 1, atol=0.05)
        self._near_m = float(resistivity[0] / abs(z[0])) if settled else None

    def near_field(self, z_ohm: complex) -> float | None:
        """The limit at low frequency: r |Z| / 4 for a loop, and r |Z| / 2 broadside of a wire."""
        return None if self._near_m is None else self._near_m * abs(z_ohm)

    def correct(self, z_ohm: complex, z_err: float, frequency_hz: float) -> Corrected | None:
        """None if no half-space gives this |Z|."""
        level = math.log(abs(z_ohm) / frequency_hz)
        if not len(places := self._crossings(level)):
            return None
        turn = np.exp(1j * self._phase[np.rint(places).astype(int)]) / z_ohm
        place = places[np.abs(np.angle(turn)).argmin()]
        skin_depths = math.exp(_at(place, np.log(_SKIN_DEPTHS)))
        resistivity = float(self._resistivity(np.array(skin_depths), frequency_hz))
        slope = abs(_at(place, self._slope))
        error = z_err / abs(z_ohm) / math.sqrt(2)
        doubt = max(2 * error, _LEAST_DOUBT)
        folded = (self._slope < 0) & (np.abs(self._level - level) < doubt)
        unique = len(places) == 1 and slope >= _LEAST_SLOPE and not folded.any()
        return Corrected(resistivity, resistivity * error / slope, skin_depths, unique)

    def cagniard_ratio(self, skin_depths: float) -> float:
        """A half-space's Cagniard resistivity over its true one."""
        logs = np.log(_SKIN_DEPTHS), np.log(self._cagniard)
        return math.exp(np.interp(math.log(skin_depths), *logs))

    def plane_wave_beyond(self, tolerance: float) -> float:
        """The offset in skin depths beyond which that ratio stays this near to 1."""
        return float(_SKIN_DEPTHS[np.abs(self._cagniard - 1) > tolerance].max())

    def _resistivity(self, skin_depths: Reals, frequency_hz: float) -> Reals:
        return np.asarray(np.pi * MU0 * frequency_hz * (self.offset_m / skin_depths) ** 2)

    def _crossings(self, level: float) -> Reals:
        """As fractional rows of the table."""
        above = self._level - level
        rows = np.flatnonzero((above[:-1] > 0) != (above[1:] > 0))
        return np.asarray(rows + above[rows] / (above[rows] - above[rows + 1]))


def _at(place: float, column: Reals) -> float:
    return float(np.interp(place, np.arange(len(column)), column))


@lru_cache(maxsize=8)
def correction_for(sources: tuple[Source, ...], component: Component) -> Correction:
    return Correction(sources, component)
