"""Robust weights for one page of windows.

Each output is regressed on (Hx, Hy) from a resistant start, and each coefficient is weighted by

- the inverse of the noise power in the windows around it (Stodt, 1983), so that noisy hours count
  for little;
- a redescending function of its own residual, which drops spikes in E and in H;
- a cap on its leverage;
- its set's agreement with a time-invariant response, which drops coherent local sources;
- with a reference, the same weights from regressing the local magnetic field on the reference's.
"""

from dataclasses import dataclass

import numpy as np

from acqd.dsp.arrays import Complexes, Reals
from acqd.estimate.rows import adjoint, in_sets, inverse, power
from acqd.estimate.solve import coherence
from acqd.estimate.start import start

_REJECT = 12.0
"""A residual of this many times the noise power has no weight."""
_SLACK = 1.5
"""Neighbours must exceed the quiet noise power by this factor to count as noisier."""
_LEVERAGE = 15.0
_SET = 16
_UNTRIMMED = 1.05
"""Makes up for the tail of Gaussian noise that the weights cut off."""
_TINY = np.float32(1e-12)


@dataclass(frozen=True)
class Fit:
    """Outputs × coefficients."""

    weight: Reals
    """Relative to the quiet noise power, so at most 1."""
    quiet: Reals
    """Outputs × 1: the noise power in quiet times."""
    residual: Reals
    """Squared."""
    slope: Reals
    """The derivative of weight × residual, which falls below the weight where that descends."""


def _outer(x: Complexes, r: Complexes) -> Reals:
    """8 × coefficients: the real and imaginary parts of x r*, ready to be summed with weights."""
    products = (x[:, None] * r.conj()).reshape(4, 1, -1)
    return np.concatenate([products.real, products.imag], axis=1).reshape(8, -1)


def _summed(weight: Reals, outer: Reals) -> Complexes:
    return np.asarray((weight @ outer.T).astype(float).view(complex).reshape(-1, 2, 2))


def _around(values: Reals, lines: int) -> Reals:
    """The noise power around each coefficient, less the slack.

    It is the harmonic mean of the two sides, which spares the windows next to a burst.
    """
    if lines > 1:
        means = values.reshape(len(values), -1, lines).mean(axis=2)
        padded = np.concatenate([means[:, 1:2], means, means[:, -2:-1]], axis=1)
        before, after = 2 * (padded[:, :-2] + means), 2 * (padded[:, 2:] + means)
    else:
        padded = np.concatenate([values[:, 8:4:-1], values, values[:, -6:-10:-1]], axis=1)
        twos = padded[:, :-1] + padded[:, 1:]
        fours = twos[:, :-2] + twos[:, 2:]
        before, after = fours[:, :-5], fours[:, 5:]
    mean: Reals = before * (after / (before + after + _TINY)) * np.float32(0.5 / _SLACK)
    return mean if lines == 1 else mean.repeat(lines, axis=1)


def _agreement(residual: Complexes, x: Complexes, weight: Reals, excess: Reals, size: int) -> Reals:
    """Falls to 0 in sets whose residual is both high and explained by the local field."""
    factor = np.ones(excess.shape, dtype=np.float32)
    if excess.shape[1] < 4 * size:
        return factor
    by_set = in_sets(factor, size)
    high = np.minimum(in_sets(excess, size).mean(axis=2) - 1.2, 1)
    sets, outputs = np.nonzero(high > 0)
    left, field = in_sets(residual, size)[sets, outputs], in_sets(x, size)[sets]
    trust = in_sets(weight, size)[sets, outputs].astype(float)
    weighted = adjoint(field) * trust[:, :, None]
    own = (trust * power(left)).sum(axis=1)
    explained = coherence(field @ weighted, (left[:, None] @ weighted)[:, 0], own)
    # Chance explains 2/16 on average, and over 0.4 once in a hundred sets.
    by_set[sets, outputs] = 1 - (np.clip(4 * explained - 1.2, 0, 1) * high[sets, outputs])[:, None]
    return factor


def _leverage_cap(weight: Reals, outer: Reals) -> Reals:
    metric = inverse(_summed(weight, outer)).view(float).reshape(-1, 8).astype(np.float32)
    cap = 2 * _LEVERAGE / np.maximum(weight.sum(axis=1, keepdims=True), 1)
    return np.asarray(cap / np.maximum((metric @ outer) * weight, cap))


def fit(
    y: Complexes, x: Complexes, r: Complexes, prior: Reals, lines: int, rounds: int = 12
) -> Fit:
    """Regress each row of y on the two of x, with r as the reference. All are of order one."""
    outer, conjugate = _outer(x, r), np.ascontiguousarray(adjoint(r))
    own = outer if r is x else _outer(r, r)
    mix, quiet = start(y, x, r, prior, lines)
    quiet = quiet + _TINY
    limit = _REJECT * quiet
    steady = prior
    for step in range(rounds):
        residual = y - mix @ x
        squared = power(residual)
        noise = np.maximum(_around(np.minimum(squared, limit), lines), quiet)
        calm, limit = quiet / noise, _REJECT * noise
        ratio = np.square(np.minimum(squared, limit) / limit)
        inlier = 1 - ratio
        shape = calm * inlier * inlier
        if step in (0, 2):
            steady = prior * _leverage_cap(prior * shape, own)
        if step == 2:
            steady *= _agreement(residual, x, steady * shape, 1 / calm, _SET * min(lines, 2))
        weight = steady * shape
        if step == rounds - 1:
            break
        gain = inverse(_summed(weight, outer))
        change = (((weight * residual) @ conjugate)[:, None] @ gain)[:, 0]
        if step >= 2 and (_moved(change, gain, _summed(weight, own)) <= 0.04 * quiet[:, 0]).all():
            break
        total = np.maximum(weight.sum(axis=1, keepdims=True), _TINY)
        mix = mix + change.astype(x.dtype)
        mean = np.vecdot(weight * calm, squared)[:, None] / total
        quiet = mean * (total + 2) / total * np.float32(_UNTRIMMED) + _TINY
    return Fit(weight, quiet, squared, steady * calm * inlier * (inlier - 4 * ratio))


def _moved(change: Complexes, gain: Complexes, own: Complexes) -> Reals:
    """The squared change, in units of its variance under unit noise."""
    variance = np.abs(np.diagonal(adjoint(gain) @ own @ gain, axis1=1, axis2=2))
    return np.asarray((power(change) / (variance + 1e-30)).max(axis=1))
