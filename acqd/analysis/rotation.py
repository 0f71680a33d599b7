"""Turning the axes of a sounding. Angles are clockwise seen from above, from x towards y."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from acqd.analysis.tensors import quietly
from acqd.dsp.arrays import Complexes, Reals
from acqd.estimate.sounding import MISSING, Site, Sounding


def rotation_matrix(angle_deg: ArrayLike) -> Reals:
    """R, … × 2 × 2, which gives a vector's components in axes turned by the angle: Z' = R Z Rᵀ."""
    angle = np.radians(np.asarray(angle_deg, dtype=float))
    cos, sin = np.cos(angle), np.sin(angle)
    matrix = np.stack([cos, sin, -sin, cos], axis=-1).reshape(*angle.shape, 2, 2)
    # Exact zeros, so that a quarter turn only swaps elements and a missing one stays alone.
    return np.where(np.abs(matrix) < 1e-12, 0.0, matrix)


def _on_pairs(turn: Reals, size: int, *firsts: int) -> Reals:
    """The identity, but for `turn` on each horizontal pair that starts at one of `firsts`."""
    matrix = np.tile(np.eye(size), (len(turn), 1, 1))
    for first in firsts:
        matrix[:, first : first + 2, first : first + 2] = turn
    return matrix


def _mix(left: Reals, values: Complexes | Reals, right: Reals) -> Complexes:
    """left · values · rightᵀ, missing wherever a missing value has a share."""
    missing = ~np.isfinite(values)
    spoilt = np.abs(left) @ missing @ np.abs(right).mT > 0
    return np.where(spoilt, MISSING, left @ np.where(missing, 0, values) @ right.mT)


def _mix_errors(left: Reals, errors: Reals, right: Reals) -> Reals:
    return np.asarray(np.sqrt(_mix(left**2, errors**2, right**2).real))


def rotate(sounding: Sounding, angle_deg: float) -> Sounding:
    """The same sounding in axes turned by the angle. The elements' errors count as independent."""
    turned = rotate_periods(sounding, np.full(len(sounding), angle_deg))
    return replace(turned, rotation_deg=sounding.rotation_deg + angle_deg)


def rotate_to(sounding: Sounding, site: Site, azimuth_deg: float = 0.0) -> Sounding:
    """The same sounding with its x axis at an azimuth from geographic north."""
    return rotate(sounding, azimuth_deg - site.declination_deg - sounding.rotation_deg)


@quietly()
def rotate_periods(sounding: Sounding, angles_deg: Reals) -> Sounding:
    """Turns each period by its own angle, which `rotation_deg` cannot record."""
    turn = rotation_matrix(angles_deg)
    vertical, magnetic, every = (
        _on_pairs(turn, 1),
        _on_pairs(turn, 3, 0),
        _on_pairs(turn, 7, 0, 3, 5),
    )
    return replace(
        sounding,
        z=_mix(turn, sounding.z, turn),
        z_err=_mix_errors(turn, sounding.z_err, turn),
        tipper=_mix(vertical, sounding.tipper[:, None], turn)[:, 0],
        tipper_err=_mix_errors(vertical, sounding.tipper_err[:, None], turn)[:, 0],
        interstation=_mix(magnetic, sounding.interstation, turn),
        interstation_err=_mix_errors(magnetic, sounding.interstation_err, turn),
        spectra=_mix(every, sounding.spectra, every),
    )
