"""Where the sources lie, and the impedance that the receiver sees from them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from acqd.dsp.arrays import Complexes, Reals
from acqd.errors import InputError

Kind = Literal["vmd", "hed"]
Component = Literal["xy", "yx"]
Field = Literal["e_r", "e_phi", "h_r", "h_phi"]

Dipole = Callable[[Kind, Field, Reals], Complexes]
"""An Earth's field, frequencies × distances in m, in V/m or A/m from a unit dipole.

A wire's fields are given where they peak: `e_r` and `h_phi` in line, the others broadside.
"""

_WIRE_POINTS = 7
_WEAK = 0.1


@dataclass(frozen=True, kw_only=True)
class Source:
    """A loop (`vmd`) or a grounded wire (`hed`). Angles are clockwise from the station's x axis."""

    kind: Kind
    offset_m: float
    """From the receiver to the middle of the source."""
    bearing_deg: float
    """The direction in which the source lies, seen from the receiver."""
    azimuth_deg: float | None = None
    """The direction of a wire."""
    length_m: float = 0.0
    """Of a wire; 0 treats it as a point dipole."""

    def __post_init__(self) -> None:
        if not 1 <= self.offset_m <= 1e6:
            raise InputError(f"the offset must lie between 1 m and 1000 km, not {self.offset_m:g}")
        if not all(abs(angle) <= 360 for angle in (self.bearing_deg, self.azimuth_deg or 0)):
            raise InputError("the source's angles must lie between -360 and 360 degrees")
        if self.kind == "vmd" and (self.azimuth_deg is not None or self.length_m):
            raise InputError("a loop (vmd) has no azimuth and no length")
        if self.kind == "hed" and self.azimuth_deg is None:
            raise InputError("a wire (hed) needs azimuth_deg, its direction from the x axis")
        if not 0 <= self.length_m <= self.offset_m:
            raise InputError("the wire's length must lie between 0 and the offset")

    def __str__(self) -> str:
        place = f"{self.offset_m:g} m away at {self.bearing_deg:g}°"
        if self.kind == "vmd":
            return f"a loop {place}"
        length = f" of {self.length_m:g} m" if self.length_m else ""
        return f"a wire{length} along {self.azimuth_deg:g}°, {place}"

    def fields(self, dipole: Dipole) -> tuple[Complexes, Complexes]:
        """E and H of a unit moment, each frequencies × (x, y)."""
        # Vectors in the plane are complex numbers x + iy here.
        wire = np.exp(1j * math.radians(self.azimuth_deg or 0))
        nodes, weights = np.polynomial.legendre.leggauss(_WIRE_POINTS if self.length_m else 1)
        middle = self.offset_m * np.exp(1j * math.radians(self.bearing_deg))
        to_receiver = -(middle + wire * nodes * self.length_m / 2)
        distance_m = np.abs(to_receiver)
        outward = to_receiver / distance_m
        turn = outward / wire
        inline, broadside = (turn.real, turn.imag) if self.kind == "hed" else (0, 1)

        def summed(*parts: tuple[Field, Complexes]) -> Complexes:
            terms = [
                dipole(self.kind, field, distance_m)
                @ (np.column_stack([along.real, along.imag]) * weights[:, None] / 2)
                for field, along in parts
                if np.abs(along).max() > 1e-12  # a layered Earth's fields are costly
            ]
            return np.asarray(sum(terms))

        return (
            summed(("e_r", inline * outward), ("e_phi", broadside * 1j * outward)),
            summed(("h_r", broadside * outward), ("h_phi", inline * 1j * outward)),
        )


def impedance(sources: Sequence[Source], dipole: Dipole) -> Complexes:
    """Frequencies × 2 × 2, in ohms. One source gives the ratios Ex/Hy and Ey/Hx, and no more."""
    e, h = np.stack([source.fields(dipole) for source in sources], axis=-1)
    if len(sources) == 2:
        return np.asarray(e @ np.linalg.inv(h))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.where(np.eye(2), np.nan, e / h.swapaxes(1, 2)))


def element(tensor: Complexes, component: Component) -> Complexes:
    """Zxy or −Zyx, so that a half-space's far field has a phase of +45°."""
    return tensor[:, 0, 1] if component == "xy" else -tensor[:, 1, 0]


def coupled(sources: Sequence[Source]) -> list[Component]:
    """The components that the far field drives. On a null, a ratio is one of two small errors."""
    directions = []
    for source in sources:
        h = source.fields(_far_field)[1][0].real
        directions.append(h / np.linalg.norm(h))
    if len(sources) == 2:
        return ["xy", "yx"] if abs(np.linalg.det(directions)) > _WEAK else []
    components: tuple[Component, ...] = ("yx", "xy")
    return sorted(c for c, h in zip(components, directions[0], strict=True) if abs(h) > _WEAK)


def _far_field(kind: Kind, field: Field, distance_m: Reals) -> Complexes:
    """Only the proportions of H."""
    return np.full((1, len(distance_m)), -2 + 0j if field == "h_r" else 1)
