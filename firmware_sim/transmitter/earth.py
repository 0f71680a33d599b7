"""The surface fields of a unit dipole on a layered Earth, by Hankel transforms.

Nothing here comes from the near-field correction or from empymod, so the three check each other.
The fields are quasi-static, in V/m and A/m, with z down and e^{+iωt}. A wire's `e_r` and `h_phi`
are to be multiplied by the cosine of the angle from the wire, and its others by the sine.
"""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import j0, j1

from acqd.analysis.layered import MU0, Layers

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]

_HALF_TURNS, _AVERAGED = 24, 18


def surface_field(
    layers: Layers, frequency_hz: Reals, kind: str, field: str, distance_m: Reals
) -> Complexes:
    """Frequencies × distances."""
    x, weights = _quadrature()
    wavenumber = x / distance_m[:, None]
    induction = np.asarray(2j * np.pi * MU0 * frequency_hz[:, None, None], dtype=complex)
    # What the Earth leaves of an inductive (TE) field that has this wavenumber along the surface.
    te = 1 / (wavenumber + _seen_from_above(layers, induction, wavenumber, galvanic=False))
    along, across = j0(x) - j1(x) / x, j1(x) / x
    match kind, field:
        case "vmd", "e_phi":
            kernel = -induction * te * wavenumber * j1(x)
        case "vmd", "h_r":
            kernel = -te * wavenumber**2 * j1(x)
        case "vmd", "h_z":
            kernel = te * wavenumber**2 * j0(x)
        case "hed", "e_r" | "e_phi":
            tm = _seen_from_above(layers, induction, wavenumber, galvanic=True)
            if field == "e_r":
                kernel = -(tm * along + induction * te * across)
            else:
                kernel = tm * across + induction * te * along
        case "hed", "h_r" | "h_phi":
            kernel = te * wavenumber * (along if field == "h_r" else across)
        case "hed", "h_z":
            kernel = te * wavenumber * j1(x)
        case _:
            kernel = np.zeros_like(te)
    return np.asarray((kernel * wavenumber) @ weights / distance_m / (2 * np.pi))


def _seen_from_above(
    layers: Layers, induction: Complexes, wavenumber: Reals, *, galvanic: bool
) -> Complexes:
    """The TM mode's impedance, or the TE mode's vertical wavenumber."""
    below = None
    for rho, metres in zip(layers.resistivity[::-1], (0, *layers.thickness[::-1]), strict=True):
        vertical = np.sqrt(wavenumber**2 + induction / rho)
        own = vertical * rho if galvanic else vertical
        if below is not None:
            echo = (own - below) / (own + below) * np.exp(-2 * vertical * metres)
            own = own * (1 - echo) / (1 + echo)
        below = own
    return np.asarray(below)


@cache
def _quadrature() -> tuple[Reals, Reals]:
    """Gauss's rule over each half turn of the Bessel functions, and finer steps towards zero.

    The tail alternates and need not decay. Its weights fall as in Euler's summation.
    """
    edges = np.concatenate(
        [[0], np.geomspace(1e-4, np.pi, 9), np.pi * np.arange(2, _HALF_TURNS + 2)]
    )
    shares = np.cumsum([math.comb(_AVERAGED, k) for k in range(_AVERAGED)])[::-1] / 2**_AVERAGED
    shares = np.concatenate([np.ones(len(edges) - 1 - _AVERAGED), shares])
    nodes, weights = np.polynomial.legendre.leggauss(8)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + nodes)).ravel(), (
        half * weights * shares[:, None]
    ).ravel()
