"""Folds a page of windows into weighted sums, with weights that are inverse noise powers."""

from itertools import pairwise

import numpy as np

from acqd.compiled import twin
from acqd.dsp.arrays import Bools, Complexes, Ints, Reals
from acqd.estimate import weights
from acqd.estimate.rows import OUT, REMOTE, H, Kept, instruments, power, products
from acqd.estimate.solve import OUT_ROWS, Sums, by_output
from acqd.estimate.stretches import Stretches, begins, doublings_for, firsts


def fold(kept: Kept, doublings: int) -> Sums:
    """Its stretches of time are at least so many `doublings` of a window long."""
    doublings = doublings_for(kept.numbers, doublings)
    at = firsts(kept.numbers >> doublings)
    parts, weight, scatter, count, stiff_count = weighted_sums(kept.values, kept.usable, at)
    in_time = Stretches(doublings, begins(kept.numbers[at], doublings), parts, weight)
    return Sums(parts.sum(axis=0), scatter, count, stiff_count, by_output(in_time))


@twin
def weighted_sums(
    values: Complexes, usable: Bools, at: Ints
) -> tuple[Complexes, Reals, Complexes, Reals, Reals]:
    """Takes what `Kept` holds, and the places among its windows at which stretches begin.

    Gives the cross-powers and the summed weights, by stretch and output. Then, by output, the
    scatter, count and stiff count of `Sums`.
    """
    rows, windows, lines = values.shape
    recorded = values.reshape(rows, -1).astype(complex)
    scale = np.array([_typical(row) for row in recorded])
    scaled, reference = recorded / scale[:, None], instruments(rows)
    x, r = scaled[H], scaled[reference]
    trust, shortfall = _trust(x, r, lines) if reference == REMOTE else (1.0, 0.0)

    edges = np.append(at, windows) * lines
    parts, summed = np.zeros((len(at), 3, rows, rows), dtype=complex), np.zeros((len(at), 3))
    scatter, count, stiffness = np.zeros((3, 2, 2), dtype=complex), np.zeros(3), np.zeros(3)
    for output, row in enumerate(OUT_ROWS):
        fit = weights.fit(scaled[row], x, r, usable[output].repeat(lines) * trust, lines)
        weight, noise = fit.weight, fit.quiet * scale[OUT][output] ** 2
        for k, (a, b) in enumerate(pairwise(edges)):
            parts[k, output] = products(recorded[:, a:b] * weight[a:b], recorded[:, a:b]) / noise
            summed[k, output] = weight[a:b].sum()
        # Weights that fall with the residual let the solution yield to each window (Huber, 1967).
        leverage = weight * power(r).sum(axis=0)
        softness = leverage @ (fit.shortfall + shortfall) / (leverage.sum() + 1e-30)
        stiffness[output] = np.clip(1 - softness, 0.3, 1)
        spread = weight**2 * fit.residual / (fit.quiet * noise * stiffness[output] ** 2)
        scatter[output] = products(recorded[reference] * spread, recorded[reference])
        count[output] = weight.sum() ** 2 / max(weight @ weight, 1e-30)
    return parts, summed, scatter, count, count * stiffness


def _typical(row: Complexes) -> float:
    """The median size of some coefficients, not counting the zeros of unusable windows."""
    sizes = np.sort(np.abs(row[:: 1 + len(row) // 64]))
    sizes = sizes[sizes > 0]
    return float(sizes[(len(sizes) - 1) // 2]) if len(sizes) else 1e-6


def _trust(x: Complexes, r: Complexes, lines: int) -> tuple[Reals, Reals]:
    """Weights from regressing the local field on the reference's, and their shortfall."""
    hx, hy = (weights.fit(h, r, r, np.ones(len(h)), lines, 2, weights.LENIENT) for h in x)
    worse = hy.weight < hx.weight
    return np.where(worse, hy.weight, hx.weight), np.where(worse, hy.shortfall, hx.shortfall)
