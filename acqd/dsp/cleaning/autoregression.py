"""Predicts each sample from the past of all channels. What is left is the innovation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from acqd.compiled import twin
from acqd.dsp.arrays import Bools, Ints, Reals

ORDER = 12
"""Past differences that predict the next. Enough for a sloping spectrum and a few lines."""
MEMORY = ORDER + 1
"""Past samples that reach an innovation."""
_ROWS_PER_UNKNOWN = 8
"""A short history gets a lower order, so that the fit's own error stays small."""
_OUTLIER = 6.0
"""Standard deviations. Larger differences stay out of the fit, or it would learn the noise."""
_LEAST_USABLE = 0.3
"""Of the history. With less, there are still two rows for each unknown, but hardly more."""
_TRIMMED = 20.0
"""The χ² of an innovation that is left out of the next round: one Gaussian sample in 800."""
_FEW = 0.005
"""A round that leaves out less than this share is the last."""
_ROUNDS = 5
_FLOOR = 1e-6
"""Of a difference's variance: the least innovation, for pure tones and duplicated channels."""
_RELATED = 0.5
"""The share of E's innovation that H must explain before their relation counts as known."""
MEDIAN_OF_NORMAL = 0.6745


@twin
def robust_scale(values: Reals) -> Reals:
    """The standard deviation of each row about zero, from its median size."""
    middle = values.shape[1] // 2
    return np.asarray(np.partition(np.abs(values), middle)[:, middle] / MEDIAN_OF_NORMAL)


def chi_squared(innovations: Reals) -> Reals:
    """Of each sample, over all channels."""
    return np.asarray(np.einsum("cn,cn->n", innovations, innovations))


def reached(marked: Bools, memory: int = MEMORY) -> Bools:
    """For each sample after the first `memory`: whether any channel is marked that recently."""
    total = np.concatenate([[0], marked.any(axis=0).cumsum()])
    return np.asarray(total[memory + 1 :] > total[: -memory - 1])


@twin
def filtered(taps: Reals, samples: Reals, rows: Ints) -> Reals:
    """Lags × outputs × inputs, applied to these rows wherever they have the past that it needs."""
    memory, inputs = len(taps) - 1, samples[rows]
    stop = inputs.shape[1]
    return np.asarray(sum(tap @ inputs[:, memory - k : stop - k] for k, tap in enumerate(taps)))


@twin
def lagged_products(values: Reals, lags: int, usable: Bools) -> Reals:
    """Σ v vᵀ over the usable places, where v holds `lags` samples of all channels, oldest first."""
    lagged = np.concatenate([values[:, k : k + len(usable)] for k in range(lags)])[:, usable]
    return np.asarray(lagged @ lagged.T)


@dataclass(frozen=True, eq=False)
class Model:
    """A filter that turns samples into independent innovations of unit variance.

    Each channel's innovation is what the earlier channels' leave unexplained. Hx and Hy come
    first, so E's is the part that does not follow them.
    """

    rows: Ints
    """The channels that are modelled: those that are present and vary."""
    taps: Reals
    """Lags × innovations × channels."""
    electric: Bools
    horizontal: Bools
    """Hx and Hy."""
    related: bool
    """Whether E follows H closely enough to tell when it does not."""


def fit(samples: Reals, flawed: Bools, names: Sequence[str]) -> Model | None:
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
    if usable.mean() < _LEAST_USABLE:
        return None

    factor, whitening = _trimmed_fit(scaled, order + 1, usable)
    taps = np.zeros((MEMORY + 1, count, count))
    taps[: order + 1] = whitening / scale[rows]
    taps[1:] -= taps[:-1].copy()  # so that they apply to the samples themselves

    electric, horizontal = (
        np.array([names[row] in pair for row in rows.tolist()])
        for pair in (("ex", "ey"), ("hx", "hy"))
    )
    shares = factor[electric] ** 2
    explained = shares[:, horizontal].sum(axis=1) / shares.sum(axis=1)
    related = bool(electric.any() and explained.mean() > _RELATED)
    return Model(rows, taps, electric, horizontal, related)


def _trimmed_fit(scaled: Reals, lags: int, usable: Bools) -> tuple[Reals, Reals]:
    """The Cholesky factor of the innovations' covariance, and the taps that whiten them."""
    count = len(scaled)
    unknowns, identity = (lags - 1) * count, np.eye(lags * count)
    kept, at_first = usable, np.count_nonzero(usable)
    for _ in range(_ROUNDS):
        used = np.count_nonzero(kept)
        factor = np.linalg.cholesky(lagged_products(scaled, lags, kept) / used + _FLOOR * identity)
        # The inverse's last rows predict the newest samples, and whiten what is left.
        whitening = np.linalg.solve(factor.T, identity[:, unknowns:])
        # New samples are predicted worse than the fitted ones (Akaike's final prediction error).
        taps = whitening.reshape(lags, count, count)[::-1].swapaxes(1, 2) * (1 - unknowns / used)
        kept = kept & (chi_squared(filtered(taps, scaled, np.arange(count))) <= _TRIMMED)
        left = np.count_nonzero(kept)
        if used - left < _FEW * at_first or left < 2 * len(identity):
            break
    return factor[unknowns:, unknowns:], taps
