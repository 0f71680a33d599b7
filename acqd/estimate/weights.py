"""Robust weights for pages of windows. Pages are fitted side by side, but each on its own.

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

from acqd.dsp.arrays import Bools, Complexes, Reals
from acqd.estimate.rows import adjoint, inverse
from acqd.estimate.solve import coherence
from acqd.estimate.split_complex import (
    Planes,
    as_real,
    in_sets,
    mixed,
    outer,
    power,
    products,
    summed,
)
from acqd.estimate.start import TRUSTED, start

_REJECT = 12.0
"""A residual of this many times the noise power has no weight. Chance gives 6 in a million."""
LENIENT = 3.0
"""Widens that limit between two stations, whose fields also differ by nature, most in storms."""
_QUIETEST = 2.5
"""Of steady noise, the quietest twentieth of the neighbourhoods has over 1/2.5 of the power."""
_SLACK = 1.5
"""Neighbours must exceed the quiet noise power by this factor to count as noisier."""
_LEVERAGE = 15.0
"""Times the mean. A Gaussian signal never has as much, so only true bursts are held back."""
_SET = 16
"""Windows that are judged together: few enough to follow a source, enough to beat chance."""
_UNTRIMMED = 1.05
"""Makes up for the tail of Gaussian noise that the weights cut off."""
_SETTLED_ROUND = 2
"""Leverage and agreement are judged once more in this round, when the start no longer shows, and
then stay fixed: weights that kept following the solution could run away with it."""
_CONVERGED = 0.2**2
"""A step of a fifth of a standard error changes nothing that matters."""
_TINY = np.float32(1e-12)


@dataclass(frozen=True)
class Fit:
    """Pages × outputs × coefficients."""

    weight: Reals
    """Relative to the quiet noise power, so at most 1."""
    quiet: Reals
    """Pages × outputs × 1: the noise power in quiet times."""
    residual: Reals
    """Squared."""
    inlier: Reals
    """Falls from 1 to 0 as the residual nears rejection. Its square is a factor of the weight."""

    @property
    def shortfall(self) -> Reals:
        """By what share the derivative of weight × residual is less than the weight."""
        return np.asarray(4 / (self.inlier + _TINY) - 4)


def _precision_around(values: Reals, lines: int) -> Reals:
    """One over the noise power around each coefficient, with the slack.

    It is the mean of the two sides' precisions, which spares the windows next to a burst.
    """
    if lines > 1:
        means = values.reshape(*values.shape[:2], -1, lines).mean(axis=3)
        padded = np.concatenate([means[..., 1:2], means, means[..., -2:-1]], axis=2)
        sides = _SLACK / (padded[..., :-1] + padded[..., 1:] + _TINY)
        return np.asarray((sides[..., :-1] + sides[..., 1:]).repeat(lines, axis=2))
    padded = np.concatenate([values[..., 8:4:-1], values, values[..., -6:-10:-1]], axis=2)
    twos = padded[..., :-1] + padded[..., 1:]
    sides = 2 * _SLACK / (twos[..., :-2] + twos[..., 2:] + _TINY)
    return np.asarray(sides[..., :-5] + sides[..., 5:])


def _quietest(squared: Reals, r: Planes, prior: Reals, lines: int) -> Reals:
    """The most that the quiet noise power can be, which matters if quiet times are rare."""
    # Windows that lack the signal too, as under a notch, are not the quiet ones.
    signal = 1 / _precision_around(power(r).sum(axis=1, keepdims=True), lines)
    counted = (prior > TRUSTED) & (signal > 0.1 * np.median(signal, axis=2, keepdims=True))
    around = np.where(counted, _SLACK / _precision_around(squared, lines), np.inf)
    rank = around.shape[2] // 20
    return np.asarray(_QUIETEST * np.partition(around, rank)[..., rank, None])


def _agreement(residual: Planes, x: Planes, weight: Reals, calm: Reals, size: int) -> Reals:
    """Falls to 0 in sets whose residual is both high and explained by the local field."""
    factor = np.ones(calm.shape, dtype=np.float32)
    if calm.shape[2] < 4 * size:
        return factor
    high = np.einsum("psoa->pso", in_sets(1 / calm, size)) / size - 1.2
    which = np.nonzero(high > 0)
    if len(which[0]):
        rows = np.concatenate(
            [in_sets(x, size)[which[:2]], in_sets(residual, size)[which][:, None]], axis=1
        )
        sums = products(rows * in_sets(weight, size)[which][:, None, None], rows)
        explained = coherence(sums[:, :2, :2], sums[:, 2, :2], sums[:, 2, 2].real)
        # Chance explains 2/16 on average, and over 0.4 once in a hundred sets.
        doubt = np.clip(4 * explained - 1.2, 0, 1) * np.minimum(high[which], 1)
        in_sets(factor, size)[which] = 1 - doubt[:, None]
    return factor


def _leverage_cap(weight: Reals, own: Reals) -> Reals:
    count = np.maximum(np.einsum("pon->po", weight), 1)[..., None]
    metric = as_real(inverse(summed(weight, own))).reshape(*count.shape[:2], 16)
    excess = (metric * (count / (2 * _LEVERAGE))) @ own * weight
    return np.asarray(1 / np.maximum(excess, 1))


def fit(
    y: Planes,
    x: Planes,
    r: Planes,
    own: Reals,
    prior: Reals,
    lines: int,
    rounds: int = 12,
    leniency: float = 1.0,
) -> Fit:
    """Regress each row of y on the two of x, with r as the reference and `own` its `outer`.

    All are of order one. It is iteratively reweighted least squares (Egbert and Booker, 1986),
    with Tukey's biweight on the residuals and bounded influence (Chave and Thomson, 2004).
    """
    cross = own if r is x else outer(x, r)
    mix, quiet = start(y, x, r, prior, lines)
    quiet = np.minimum(quiet, _quietest(power(y - mixed(mix, x)), r, prior, lines)) + _TINY
    limit = _REJECT * quiet
    steady = prior
    done: Bools = np.zeros((len(y), 1, 1), dtype=bool)
    for step in range(rounds):
        residual = mixed(-mix, x)
        residual += y
        squared = power(residual)
        calm = np.minimum(quiet * _precision_around(np.minimum(squared, limit), lines), 1)
        next_limit = _REJECT * quiet / calm
        inlier = 1 - np.square(np.minimum(squared / (leniency * next_limit), 1))
        shape = calm * np.square(inlier)
        if step in (0, _SETTLED_ROUND):
            steady = prior * _leverage_cap(prior * shape, own)
        if step == _SETTLED_ROUND:
            steady *= _agreement(residual, x, steady * shape, calm, _SET * min(lines, 2))
        weight = steady * shape
        if step == rounds - 1:
            break
        gain = inverse(summed(weight, cross))
        residual *= weight[:, :, None]
        change = (products(residual, r)[:, :, None] @ gain)[:, :, 0]
        if step >= _SETTLED_ROUND:
            moved = _moved(change, gain, summed(weight, own))
            done = np.asarray((moved <= _CONVERGED * quiet).all(axis=1, keepdims=True))
            if done.all():
                break
            # A page that is done repeats its round, so that the others cannot change its result.
            next_limit = np.where(done, limit, next_limit)
        total = np.maximum(np.einsum("pon->po", weight), _TINY)
        noise = np.vecdot(weight * calm, squared) / total * (total + 2) / total
        quiet = np.where(done, quiet, noise[..., None] * _UNTRIMMED + _TINY)
        mix, limit = mix + change * ~done, next_limit
    return Fit(weight, quiet, squared, inlier)


def _moved(change: Complexes, gain: Complexes, own: Complexes) -> Reals:
    """The squared change, in units of its variance under unit noise."""
    variance = np.abs(np.diagonal(adjoint(gain) @ own @ gain, axis1=-2, axis2=-1))
    return np.asarray((np.abs(change) ** 2 / (variance + 1e-30)).max(axis=-1, keepdims=True))
