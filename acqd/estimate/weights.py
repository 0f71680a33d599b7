"""Robust weights for one page of windows.

Each output is regressed on (Hx, Hy) from a median start, and each coefficient is weighted by

- the inverse of the noise power in the windows around it (Stodt, 1983), so that noisy hours count
  for little;
- a redescending function of its own residual, which drops spikes in E and in H;
- a cap on its leverage;
- its set's agreement with a time-invariant response, which drops coherent local sources;
- with a reference, the same weights from regressing the local magnetic field on the reference's.
"""

from dataclasses import dataclass

import numpy as np

from acqd.dsp.arrays import Bools, Complexes, Reals
from acqd.estimate.rows import adjoint, inverse
from acqd.estimate.solve import coherence

_REJECT = 12.0
"""A residual of this many times the noise power has no weight."""
_SLACK = 1.5
"""Neighbours must exceed the quiet noise power by this factor to count as noisier."""
_LEVERAGE = 15.0
_SET = 16
_ROUNDS = 12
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


def power(values: Complexes) -> Reals:
    return np.asarray(np.square(values.real) + np.square(values.imag))


def _outer(x: Complexes, r: Complexes) -> Reals:
    """Coefficients × 8: the real and imaginary parts of x r*, ready to be summed with weights."""
    products = np.empty((x.shape[1], 2, 2), dtype=x.dtype)
    conjugate = r.conj()
    for i in (0, 1):
        for j in (0, 1):
            np.multiply(x[i], conjugate[j], out=products[:, i, j])
    return products.view(x.real.dtype).reshape(-1, 8)


def _summed(weight: Reals, outer: Reals) -> Complexes:
    return (weight @ outer).astype(float).view(complex).reshape(-1, 2, 2)


def _sets(values: Complexes, size: int, most: int | None = None) -> Complexes:
    """Sets × rows × size; with `most`, an evenly spread sample of them."""
    count = values.shape[1] // size
    sets = values[:, : count * size].reshape(len(values), count, size).swapaxes(0, 1)
    return sets[:: -(-count // most)] if most else sets


def _weighted_median(values: Reals, votes: Reals) -> Reals:
    """Along the first axis; `votes` broadcasts."""
    order = np.argsort(values, axis=0)
    tally = np.take_along_axis(np.broadcast_to(votes, values.shape), order, 0).cumsum(axis=0)
    middle = (tally < tally[-1] / 2).sum(axis=0, keepdims=True)
    return np.take_along_axis(values, np.take_along_axis(order, middle, 0), 0)[0]


def weighted_median(values: Complexes, votes: Reals) -> Complexes:
    return np.asarray(
        _weighted_median(values.real, votes) + 1j * _weighted_median(values.imag, votes)
    )


def _start(y: Complexes, x: Complexes, r: Complexes, prior: Reals, lines: int) -> Complexes:
    """The median of short sets' solutions. A set has one vote at most, however loud it is."""
    size = lines * max(-(-4 // lines), min(8 // lines, y.shape[1] // (12 * lines)))
    size = min(size, y.shape[1])
    ys, xs, rs, trust = (_sets(a, size, most=128) for a in (y, x, r, prior))
    # Within a set, no coefficient may outweigh the rest either.
    loud = power(xs).sum(axis=1) + power(rs).sum(axis=1)
    even = trust / np.maximum(loud, np.median(loud, axis=1, keepdims=True) + _TINY)[:, None]
    weighted = (even[:, :, None] * rs.conj()[:, None]).swapaxes(2, 3).astype(complex)
    mixes = (ys[:, :, None] @ weighted @ inverse(xs[:, None] @ weighted))[:, :, 0]
    return weighted_median(mixes, trust.mean(axis=2)[:, :, None])


def _around(values: Reals, lines: int) -> Reals:
    """The mean over the eight nearest windows, without a coefficient's own."""
    if lines > 1:
        means = values.reshape(len(values), -1, lines).mean(axis=2)
        padded = np.hstack([means[:, 1:2], means, means[:, -2:-1]])
        return np.asarray(((padded[:, :-2] + padded[:, 2:] + means) / 3).repeat(lines, axis=1))
    padded = np.hstack([values[:, 8:4:-1], values, values[:, -6:-10:-1]])
    twos = padded[:, :-1] + padded[:, 1:]
    fours = twos[:, :-2] + twos[:, 2:]
    before, after = fours[:, :-5], fours[:, 5:]
    return np.asarray(before * after / (2 * (before + after) + _TINY))


def _agreement(residual: Complexes, x: Complexes, excess: Reals, size: int) -> Reals:
    """Falls to 0 in sets whose residual is both high and explained by the local field."""
    factor = np.ones(excess.shape, dtype=np.float32)
    count = excess.shape[1] // size
    if count < 4:
        return factor
    level = excess[:, : count * size].reshape(len(excess), count, size).mean(axis=2)
    suspects = np.flatnonzero((level > 1.2).any(axis=0))
    rs, xs = (_sets(a, size)[suspects].astype(complex) for a in (residual, x))
    conjugate = adjoint(xs)
    explained = coherence((xs @ conjugate)[:, None], rs @ conjugate, power(rs).sum(axis=2)).T
    by_set = np.ones(level.shape, dtype=np.float32)
    # Chance explains 2/16 on average, and over 0.4 once in a hundred sets.
    by_set[:, suspects] -= np.clip((explained - 0.3) / 0.25, 0, 1) * np.clip(
        level[:, suspects] - 1.2, 0, 1
    )
    factor[:, : count * size] = by_set.repeat(size, axis=1)
    factor[:, count * size :] = by_set[:, -1:]
    return factor


def fit(y: Complexes, x: Complexes, r: Complexes, prior: Reals, usable: Bools, lines: int) -> Fit:
    """Regress each row of y on the two of x, with r as the reference. All are of order one."""
    prior = prior * usable
    outer, conjugate = _outer(x, r), np.ascontiguousarray(adjoint(r))
    own = outer if r is x else _outer(r, r)
    mix = _start(y, x, r, prior, lines)
    steady = prior
    for step in range(_ROUNDS):
        residual = y - mix.astype(x.dtype) @ x
        squared = power(residual)
        if step == 0:
            thin = slice(None, None, 1 + squared.shape[1] // 512)
            quiet = _weighted_median(squared[:, thin].T, prior[:, thin].T)[:, None] + _TINY
            noise = quiet
        around = _around(np.minimum(squared, _REJECT * noise), lines)
        noise = np.maximum(around * np.float32(1 / _SLACK), quiet)
        excess = noise / quiet
        ratio = np.square(np.minimum(squared / noise, _REJECT) * np.float32(1 / _REJECT))
        inlier = 1 - ratio
        if step == 2:
            steady = prior * _agreement(residual, x, excess, _SET * (1 if lines == 1 else 2))
        base = steady / excess * inlier
        weight = base * inlier
        metric = inverse(_summed(weight, own)).view(float).reshape(-1, 8).astype(np.float32)
        leverage = (metric @ own.T) * weight
        cap = 2 * _LEVERAGE / np.maximum(weight.sum(axis=1, keepdims=True), 1)
        capped = cap / np.maximum(leverage, cap)
        weight *= capped
        gain = inverse(_summed(weight, outer))
        change = (((weight * residual) @ conjugate)[:, None] @ gain)[:, 0]
        mix = mix + change
        total = np.maximum(weight.sum(axis=1, keepdims=True), _TINY)
        quiet = (weight * squared / excess).sum(axis=1, keepdims=True) / total
        quiet = quiet * (total + 2) / total * np.float32(1.05) + _TINY
        if step >= 3:
            error = quiet * np.abs(
                np.diagonal(adjoint(gain) @ _summed(weight, own) @ gain, 0, 1, 2)
            )
            if (power(change) <= 0.01 * error).all():
                break
    return Fit(weight, quiet, squared, base * capped * (inlier - 2 * ratio))
