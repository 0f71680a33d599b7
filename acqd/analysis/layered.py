"""A layered Earth and its plane-wave impedance."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from acqd.dsp.arrays import Complexes
from acqd.errors import InputError

MU0 = 4e-7 * math.pi
OHMS_PER_FIELD_UNIT = 1000 * MU0
"""E/H in ohms for an impedance of 1 (mV/km)/nT."""


@dataclass(frozen=True)
class Layers:
    """Resistivities in Ω·m, top down, and the thickness in m of all but the last."""

    resistivity: tuple[float, ...]
    thickness: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        if len(self.resistivity) != len(self.thickness) + 1:
            raise InputError("every layer but the last needs a thickness, and the last has none")
        if not all(0 < value < math.inf for value in self.resistivity + self.thickness):
            raise InputError("resistivities and thicknesses must be finite and above zero")

    @classmethod
    def parse(cls, text: str) -> Self:
        """Reads `100` or `100:2000,10:5000,1000`."""
        try:
            *upper, (bottom,) = (layer.split(":") for layer in text.split(","))
            resistivity = (*(float(rho) for rho, _ in upper), float(bottom))
            return cls(resistivity, tuple(float(metres) for _, metres in upper))
        except ValueError as error:
            reason = f": {error}" if isinstance(error, InputError) else ""
            raise InputError(
                f"cannot read the layers {text!r}{reason}. Write Ω·m:metres from the top down "
                "and end with the half-space, as in 100 or 100:2000,10:5000,1000"
            ) from None

    def __str__(self) -> str:
        upper = (f"{r:g}:{h:g}" for r, h in zip(self.resistivity, self.thickness, strict=False))
        return ",".join([*upper, f"{self.resistivity[-1]:g}"])

    def impedance(self, frequency_hz: ArrayLike) -> Complexes:
        """Zxy in (mV/km)/nT at frequencies above zero, by Wait's recursion. Zyx is its negative."""
        induction = 2j * np.pi * np.asarray(frequency_hz, dtype=float) * MU0
        below = np.sqrt(induction * self.resistivity[-1])
        for rho, metres in zip(self.resistivity[-2::-1], self.thickness[::-1], strict=True):
            own = np.sqrt(induction * rho)
            tanh = np.tanh(own / rho * metres)
            below = own * (below + own * tanh) / (own + below * tanh)
        return np.asarray(below / OHMS_PER_FIELD_UNIT)
