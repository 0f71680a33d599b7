"""Predicts each sample from the past of all channels. What is left is the innovation."""

from dataclasses import dataclass

import numpy as np

from acqd.dsp.arrays import Bools, Ints, Reals

ORDER = 12
"""Past differences that predict the next. Enough for a sloping spectrum and a few lines."""
MEMORY = ORDER + 1
"""Past samples that reach an innovation."""
_ROWS_PER_UNKNOWN = 8
"""A short history gets a lower order, so that the fit's own error stays small."""
_OUTLIER = 6.0
"""Standard deviations. Larger differences stay out of the fit, or it would learn the noise."""
_FLOOR = 1e-6
"""Of a difference's variance: the least innovation, for pure tones and duplicated channels."""
_RELATED = 0.5
"""The share of E's innovation that H must explain before their relation counts as known."""
_MEDIAN_OF_NORMAL = 0.6745


def robust_scale(values: Reals) -> Reals:
    """The standard deviation of each row about zero, from its median size."""
    middle = values.shape[1] // 2
    return np.asarray(np.partition(np.abs(values), middle)[:, middle] / _MEDIAN_OF_NORMAL)


def reached(marked: Bools, memory: int = MEMORY) -> Bools:
    """For each sample after the first `memory`: whether any channel is marked that recently."""
    total = np.concatenate([[0], marked.any(axis=0).cumsum()])
    return np.asarray(total[memory + 1 :] > total[: -memory - 1])


@dataclass(frozen=True, eq=False)
class Model:
    """A filter that turns samples into independent innovations of unit variance.

    Each channel's innovation is what the earlier channels' leave unexplained. H comes first, so
    E's is the part that does not follow H.
    """

    rows: Ints
    """The channels that are modelled: those that are present and vary."""
    taps: Reals
    """Lags × innovations × channels."""
    electric: Bools
    related: bool
    """Whether E follows H closely enough to tell when it does not."""

    def innovations(self, samples: Reals) -> Reals:
        """Of the modelled channels' samples, after the first `MEMORY`."""
        samples = samples - samples[:, :1]  # the main field would cost precision
        stop = samples.shape[1]
        found = self.taps[0] @ samples[:, MEMORY:]
        for lag in range(1, MEMORY + 1):
            found += self.taps[lag] @ samples[:, MEMORY - lag : stop - lag]
        return np.asarray(found)


def fit(samples: Reals, flawed: Bools, electric: Bools) -> Model | None:
    """By least squares on first differences. None if too little of the history is ordinary."""
    differences = np.diff(samples)
    flawed = flawed[:, 1:] | flawed[:, :-1]
    differences[flawed] = 0
    # This leaves out the dead, the mostly missing, and those that seldom change by a count.
    scale = robust_scale(differences)
    rows = np.flatnonzero(scale > 1e-12 * np.abs(samples).max(axis=1))
    if not (count := len(rows)):
        return None
    scaled = differences[rows] / scale[rows, None]
    order = min(ORDER, scaled.shape[1] // (_ROWS_PER_UNKNOWN * count))
    usable = ~reached(flawed[rows] | (np.abs(scaled) > _OUTLIER), order)
    used, unknowns = int(usable.sum()), order * count
    if used < len(usable) / 2:
        return None

    lagged = np.concatenate([scaled[:, k : k + len(usable)] for k in range(order + 1)])
    lagged *= usable
    covariance = lagged @ lagged.T / used + _FLOOR * np.eye(len(lagged))
    # The last rows of the inverse Cholesky factor predict the newest sample and whiten the rest.
    factor = np.linalg.cholesky(covariance)
    whitening = np.linalg.inv(factor)[unknowns:].reshape(count, order + 1, count)
    # New samples are predicted worse than the fitted ones, by Akaike's final prediction error.
    whitening *= (used - unknowns) / used / scale[rows]
    taps = np.zeros((MEMORY + 1, count, count))
    taps[: order + 1] = whitening.swapaxes(0, 1)[::-1]

    electric = electric[rows]
    shares = factor[unknowns:, unknowns:][electric] ** 2
    explained = shares[:, ~electric].sum(axis=1) / shares.sum(axis=1)
    related = bool(electric.any() and explained.mean() > _RELATED)
    return Model(rows, np.diff(taps, axis=0, prepend=0), electric, related)
