"""What a band learns from its neighbours.

A transfer function T is smooth in u = ln f, because the Earth's poles all lie on the imaginary
axis of frequency, π/2 away in u. That bounds its derivatives, and a Taylor series fitted under
those bounds serves twice: to remove the effective-frequency bias, and to steady noisy periods.
Arrays run over n bands, then the three outputs, then Hx and Hy. NaN stays NaN.
"""

import math

import numpy as np

from acqd.dsp.arrays import Bools, Complexes, Reals
from acqd.estimate.rows import SLOPE, H, instruments, inverse

_ORDERS = np.arange(5)
_SIZES = np.array([1e3, *(math.factorial(2 * k) ** 0.5 / np.pi**k for k in _ORDERS[1:])])
"""Of T and its derivatives relative to T, for a function with poles π/2 off the axis."""
_FACTORIALS = np.array([math.factorial(k) for k in _ORDERS])
_SHARED = 1.06
"""Lines two apart in one window correlate by 1/6, so their errors do by 1/36, either way."""
_TILT = np.array([0.5, 0.5, 0.0])
"""The kernels have taken the half-space's √f out of the impedance."""


def _fit(u: Reals, near: Bools, values: Complexes, variance: Reals) -> tuple[Reals, Reals]:
    """What gives each Taylor term from the bands' values, and each term's relative variance.

    They are band × output × order × neighbour, and band × output × order.
    """
    untilt = np.exp(-u[:, None] * _TILT[:, None])
    size = np.nan_to_num(np.abs(values) ** 2).sum(axis=2) + 1e-100
    noise = np.nan_to_num(variance.sum(axis=2), nan=np.inf, posinf=np.inf) + 1e-7 * size
    weight = np.minimum(near[:, None] * size[:, :, None] / (noise.T * untilt**2), 1e8)
    basis = (u[:, None] ** _ORDERS[:, None] / _FACTORIALS[:, None])[:, None]
    weighted = basis * weight[:, :, None]
    normal = weighted @ basis.swapaxes(2, 3) + np.diag(_SIZES**-2)
    doubts = np.diagonal(np.linalg.inv(normal), axis1=2, axis2=3)
    return np.linalg.solve(normal, weighted) * untilt[:, :, None], doubts


def _apply(fit: Reals, values: Complexes | Reals) -> Complexes:
    return np.asarray(fit @ np.nan_to_num(values).swapaxes(0, 1))


def moments(power: Complexes) -> tuple[Complexes, Reals]:
    """⟨u⟩ as 3 × 2 × 2 and ⟨u²⟩ as 3, from one band's matrices."""
    reference = instruments(power.shape[-1])
    first = power[:, SLOPE, reference] @ inverse(power[:, H, reference])
    sloped, plain = (np.trace(power[:, rows, rows], axis1=1, axis2=2).real for rows in (SLOPE, H))
    return first, sloped / np.where(plain > 0, plain, np.inf)


def centre(
    frequency_hz: Reals, measured: Complexes, variance: Reals, first: Complexes, second: Reals
) -> tuple[Complexes, Complexes, Reals]:
    """T and T′ at the bands' centres, and the variance that an uncertain T′ adds to T.

    A band averages T over u, weighted by the spectrum that happened to arrive, so it measures
    T + T′ ⟨u⟩ + ½ T″ ⟨u²⟩. The slope channels give both moments of the very data that were used.
    """
    u = np.log(frequency_hz / frequency_hz[:, None])
    # Until it is centred, no band is better than about half a percent.
    doubt = variance + 2.5e-5 * np.abs(measured) ** 2
    fit, doubts = _fit(u, np.abs(u) < 0.8, measured, doubt)
    size = np.linalg.norm(np.nan_to_num(measured), axis=2)[:, :, None] + 1e-100
    centred = measured
    for _ in range(2):
        derivatives = _apply(fit[:, :, 1:3], centred)
        # More than this would come from a wild neighbour.
        derivatives /= np.maximum(np.linalg.norm(derivatives, axis=3) / size, 1)[..., None]
        slope, curvature = derivatives[:, :, 0], derivatives[:, :, 1]
        centred = measured - (slope[:, :, None] @ first)[:, :, 0]
        centred -= curvature * second[:, :, None] / 2
    # This matters only in a wide band without neighbours.
    shift = (np.abs(measured[..., None] * first) ** 2).sum(axis=2)
    return centred, slope, doubts[:, :, 1:2] * shift


def expected(frequency_hz: Reals, values: Complexes, variance: Reals) -> tuple[Complexes, Reals]:
    """Each band as the others within an octave predict it, and that row's variance."""
    u = np.log(frequency_hz / frequency_hz[:, None])
    fit, doubts = _fit(u, (np.abs(u) < 0.8) & (u != 0), values, variance)
    return _apply(fit[:, :, :1], values)[:, :, 0], doubts[..., 0] * (np.abs(values) ** 2).sum(
        axis=2
    )


def _bias(u: Reals, alike: Bools, smoother: Reals, values: Complexes, variance: Reals) -> Complexes:
    """What the smoother does to the curve that the three octaves around each band suggest."""
    terms = _apply(_fit(u, alike & (np.abs(u) < 1.1), values, variance)[0], values)
    basis = u[:, None] ** _ORDERS[:, None] / _FACTORIALS[:, None]
    tilt = np.exp(u[:, None] * _TILT[:, None])
    passed = np.einsum("bon,bkn->bok", smoother * tilt, basis) - (_ORDERS == 0)
    return np.asarray(np.einsum("bok,bokc->boc", passed, terms))


def steady(
    frequency_hz: Reals, alike: Bools, values: Complexes, variance: Reals
) -> tuple[Complexes, Reals]:
    """Values and variances after borrowing from the next band on either side.

    A precise band is left as it is, and so is one that its neighbours contradict. `alike` says,
    band × band, which may borrow from which.
    """
    u = np.log(frequency_hz / frequency_hz[:, None])
    near = np.eye(len(u), dtype=bool)
    for side in (u, -u):
        # Closer bands would share their data, and so their errors.
        apart = np.where(alike & (side > 0.2) & (side < 0.45), side, np.inf)
        near[np.arange(len(u)), apart.argmin(axis=1)] |= np.isfinite(apart.min(axis=1))
    fit = _fit(u, near, values, variance)[0][:, :, :1]
    bias = _bias(u, alike, fit[:, :, 0], values, variance)
    fitted, spread = _apply(fit, values)[:, :, 0], _apply(fit**2, variance)[:, :, 0].real
    # The prior allows for the sharpest bend. A quarter of that size may escape `_bias`.
    own = np.einsum("bob->bo", fit[:, :, 0])[:, :, None] * variance
    spread = _SHARED * spread + np.maximum(own - spread, 0) / 16 + np.abs(bias) ** 2
    agree = (np.abs(fitted - values) ** 2).sum(axis=2) < 4 * variance.sum(axis=2)
    agree &= spread.sum(axis=2) < 0.9 * variance.sum(axis=2)
    return np.where(agree[..., None], fitted, values), np.where(agree[..., None], spread, variance)


def pooled(frequency_hz: Reals, alike: Bools, excess: Reals, freedom: Reals) -> Reals:
    """The variance that lasts through time, relative to that of the residuals.

    One band's excess is itself uncertain, so the next bands have a say, and so has a single
    stretch's worth of no excess.
    """
    u = np.log(frequency_hz / frequency_hz[:, None])
    weight = (alike * np.exp(-((u / 0.35) ** 2) / 2))[..., None, None] * freedom[..., None]
    mean = ((weight * excess).sum(axis=1) + 1) / (weight.sum(axis=1) + 1)
    return np.asarray(np.maximum(mean - 1, 0))
