"""Removes the effective-frequency bias.

A band averages the transfer function T(u) over u = ln(f / centre), weighted by the spectrum that
happened to arrive, so it measures T + T′ ⟨u⟩ + ½ T″ ⟨u²⟩. The slope channels give ⟨u⟩ and ⟨u²⟩ of
the very data that were used; T′ and T″ come from the neighbouring bands. The kernels have already
taken the half-space's √f out of the impedance, so both derivatives are small.
"""

import numpy as np

from acqd.dsp.arrays import Complexes, Reals
from acqd.estimate.rows import SLOPE, H, instruments, inverse

_NEAR = 0.8
_TILT = np.array([0.5, 0.5, 0.0])
_TYPICAL = np.array([1e3, 0.4, 0.4])
"""Prior sizes of T, T′ and T″ relative to T. They take over where the neighbours are poor."""


def moments(power: Complexes) -> tuple[Complexes, Reals]:
    """⟨u⟩ as 3 × 2 × 2 and ⟨u²⟩ as 3, from one band's matrices."""
    reference = instruments(power.shape[-1])
    first = power[:, SLOPE, reference] @ inverse(power[:, H, reference])
    sloped, plain = (np.trace(power[:, rows, rows], axis1=1, axis2=2).real for rows in (SLOPE, H))
    return first, sloped / np.where(plain > 0, plain, np.inf)


def centre(
    frequency_hz: Reals, measured: Complexes, variance: Reals, first: Complexes, second: Reals
) -> tuple[Complexes, Complexes]:
    """T and T′ at the centres of n bands, each n × 3 × 2. NaN stays NaN."""
    u = np.log(frequency_hz / frequency_hz[:, None])[:, None]  # band × 1 × neighbour
    known = np.isfinite(measured).all(axis=2)
    untilt = np.exp(-u * _TILT[:, None])
    centred = np.where(known[:, :, None], measured, 0)
    size = (np.abs(centred) ** 2).sum(axis=2) + 1e-100
    # A parabola is not expected to fit better than 0.3 %, however precise the data.
    noise = np.where(known, variance.sum(axis=2) + 1e-5 * size, np.inf)
    weight = (np.abs(u) < _NEAR) * size[:, :, None] / (noise.T * untilt**2)
    basis = np.stack([np.ones_like(u), u, u**2 / 2], axis=2)
    weighted = basis * weight[:, :, None]
    smoother = np.linalg.solve(weighted @ basis.swapaxes(2, 3) + np.diag(_TYPICAL**-2), weighted)
    for _ in range(2):
        derivatives = (smoother * untilt[:, :, None] @ centred.swapaxes(0, 1))[:, :, 1:]
        # No Earth's impedance changes faster than this; more would come from a wild neighbour.
        excess = np.sqrt((np.abs(derivatives) ** 2).sum(axis=3) / size[:, :, None])
        slope, curvature = np.moveaxis(derivatives / np.maximum(excess, 1)[..., None], 2, 0)
        bias = (slope[:, :, None] @ first)[:, :, 0] + curvature * second[:, :, None] / 2
        centred = np.where(known[:, :, None], measured - bias, 0)
    return measured - bias, slope
