"""Robust weights for a page of windows.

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
from acqd.estimate.rows import adjoint, in_sets, inverse, power, products
from acqd.estimate.solve import coherence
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
_FALLING = 0.95
"""While the noise power falls faster than this, the fit is still shedding noisy windows."""
_TINY = 1e-12


@dataclass(frozen=True)
class Fit:
    """The arrays run over the coefficients."""

    weight: Reals
    """Relative to the quiet noise power, so at most 1."""
    quiet: float
    """The noise power in quiet times."""
    residual: Reals
    """Squared."""
    inlier: Reals
    """Falls from 1 to 0 as the residual nears rejection. Its square is a factor of the weight."""

    @property
    def shortfall(self) -> Reals:
        """By what share the derivative of weight × residual is less than the weight."""
        return 4 / (self.inlier + _TINY) - 4


def _precision_around(values: Reals, lines: int) -> Reals:
    """One over the noise power around each coefficient, with the slack.

    It is the mean of the two sides' precisions, which spares the windows next to a burst. A side
    is the four windows next to it, or with several lines its own window and the next.
    """
    if lines > 1:
        means = np.pad(values.reshape(-1, lines).mean(axis=1), 1, mode="reflect")
        sides = _SLACK / (means[:-1] + means[1:] + _TINY)
        return np.repeat(sides[:-1] + sides[1:], lines)
    padded = np.concatenate([values[8:4:-1], values, values[-6:-10:-1]])
    sides = 2 * _SLACK / (np.convolve(padded, np.ones(4), "valid") + _TINY)
    return sides[:-5] + sides[5:]


def _quietest(squared: Reals, r: Complexes, prior: Reals, lines: int) -> float:
    """The most that the quiet noise power can be, which matters if quiet times are rare."""
    # Windows that lack the signal too, as under a notch, are not the quiet ones.
    signal = 1 / _precision_around(power(r).sum(axis=0), lines)
    counted = (prior > TRUSTED) & (signal > 0.1 * np.sort(signal)[len(signal) // 2])
    around = np.where(counted, _SLACK / _precision_around(squared, lines), np.inf)
    return float(_QUIETEST * np.sort(around)[len(around) // 20])


def _agreement(residual: Complexes, x: Complexes, weight: Reals, calm: Reals, size: int) -> Reals:
    """Falls to 0 in sets whose residual is both high and explained by the local field."""
    factor = np.ones(len(calm))
    if len(calm) >= 4 * size:
        high = np.clip(in_sets(1 / calm[None], size).mean(axis=(1, 2)) - 1.2, 0, 1)
        rows = np.vstack([x, residual])
        sums = products(in_sets(rows * weight, size), in_sets(rows, size))
        explained = coherence(sums[:, :2, :2], sums[:, 2, :2], sums[:, 2, 2].real)
        # Chance explains 2/16 on average, and over 0.4 once in a hundred sets.
        doubt = np.clip(4 * explained - 1.2, 0, 1) * high
        factor[: len(doubt) * size] -= doubt.repeat(size)
    return factor


def _leverage_cap(weight: Reals, r: Complexes) -> Reals:
    leverage = weight * (r.conj() * (inverse(products(r * weight, r)) @ r)).real.sum(axis=0)
    mean = 2 / max(weight.sum(), 1)
    return np.asarray(1 / np.maximum(leverage / (_LEVERAGE * mean), 1))


def fit(
    y: Complexes,
    x: Complexes,
    r: Complexes,
    prior: Reals,
    lines: int,
    rounds: int = 12,
    leniency: float = 1.0,
) -> Fit:
    """Regress y on the two rows of x, with those of r as the reference. All are of order one.

    It is iteratively reweighted least squares (Egbert and Booker, 1986), with Tukey's biweight on
    the residuals and bounded influence (Chave and Thomson, 2004).
    """
    mix, quiet = start(y, x, r, prior, lines)
    quiet = min(quiet, _quietest(power(y - mix @ x), r, prior, lines)) + _TINY
    limit, steady = np.full(len(y), _REJECT * quiet), prior
    for step in range(rounds):
        residual = y - mix @ x
        squared = power(residual)
        calm = np.minimum(quiet * _precision_around(np.minimum(squared, limit), lines), 1)
        limit = _REJECT * quiet / calm
        inlier = 1 - np.minimum(squared / (leniency * limit), 1) ** 2
        shape = calm * inlier**2
        if step in (0, _SETTLED_ROUND):
            steady = prior * _leverage_cap(prior * shape, r)
        if step == _SETTLED_ROUND:
            steady *= _agreement(residual, x, steady * shape, calm, _SET * min(lines, 2))
        weight = steady * shape
        if step == rounds - 1:
            break
        gain = inverse(products(x, weight * r))
        change = products(residual[None], weight * r)[0] @ gain
        variance = quiet * np.abs(np.diag(adjoint(gain) @ products(r, weight * r) @ gain))
        total = max(weight.sum(), _TINY)
        noise = (weight * calm) @ squared / total * (total + 2) / total * _UNTRIMMED + _TINY
        still = (power(change) <= _CONVERGED * variance).all() and noise > _FALLING * quiet
        if step >= _SETTLED_ROUND and still:
            break
        mix, quiet = mix + change, noise
    return Fit(weight, float(quiet), squared, inlier)
