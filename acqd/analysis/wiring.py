"""What a sounding says about how the sensors are laid out and wired."""

from typing import Literal, NamedTuple

import numpy as np

from acqd.dsp.arrays import Bools, Complexes, Reals
from acqd.estimate.sounding import Sounding

CLEAR = 0.2
"""The relative error below which a value's sign is beyond doubt."""
ENOUGH_PERIODS = 3
MOST = 0.8
REMEDY = "turn it round or swap its leads, or set invert = true"


class Finding(NamedTuple):
    verdict: Literal["ok", "warning", "fault"]
    message: str
    channels: tuple[str, ...]


def clear_periods(sounding: Sounding) -> Bools:
    """Periods × (ex, ey): whether that dipole clearly follows the magnetic field."""
    return np.asarray(_clear(sounding.z, sounding.z_err).any(axis=2))


def wiring(sounding: Sounding, remedy: str = REMEDY) -> list[Finding]:
    """Nothing while the sounding is too poor to tell."""
    z, usable = sounding.z, clear_periods(sounding).all(axis=1)
    power = np.abs(z[usable]) ** 2
    if _mostly(power[:, 0, 0] + power[:, 1, 1] > 10 * (power[:, 0, 1] + power[:, 1, 0])):
        message = (
            "Zxx and Zyy are far larger than Zxy and Zyx: the cables of hx and hy, or of ex and "
            "ey, are probably swapped; inspect them and the azimuths"
        )
        return [Finding("fault", message, ("ex", "ey", "hx", "hy"))]
    return [found for row in (0, 1) if (found := _pair(sounding, row, remedy))]


def _pair(sounding: Sounding, row: int, remedy: str) -> Finding | None:
    """Over a layered Earth, Zxy and −Zyx have phases between 0° and 90°."""
    column = 1 - row
    dipole, coil, element = f"e{'xy'[row]}", f"h{'xy'[column]}", ("Zxy", "Zyx")[row]
    turned = sounding.z[:, row, column] * (1, -1)[row] * np.exp(-0.25j * np.pi)
    sign = _sign(turned, sounding.z_err[:, row, column])
    against_reference = _sign(
        sounding.interstation[:, column, column], sounding.interstation_err[:, column, column]
    )
    if sign < 0:
        suspects = {0: (dipole, coil), 1: (dipole,), -1: (coil,)}[against_reference]
        message = (
            f"{' or '.join(suspects)} is reversed, since the phase of {element} is 180° out: "
            f"{remedy}"
        )
        return Finding("fault", message, suspects)
    if sign > 0 > against_reference:
        message = (
            f"{coil} opposes the reference's: the reference's coil is reversed, which does no "
            f"harm, or else both {coil} and {dipole} are"
        )
        return Finding("warning", message, (coil,))
    if sign > 0:
        return Finding("ok", f"{dipole} and {coil} agree in polarity", ())
    return None


def _sign(values: Complexes, errors: Reals) -> int:
    """Of the real parts, or 0 if the periods do not agree."""
    real = values[_clear(values, errors)].real
    return 1 if _mostly(real > 0) else -1 if _mostly(real < 0) else 0


def _clear(values: Complexes, errors: Reals) -> Bools:
    return np.asarray(errors < CLEAR * np.abs(values))


def _mostly(votes: Bools) -> bool:
    return len(votes) >= ENOUGH_PERIODS and bool(votes.mean() >= MOST)
