"""Finds when a grounded source was on, so that a single site can do without those times.

Where E is noisy, the source's windows do not stand out one by one, and their strong H then decides
the fit. Whole stretches do stand out, in all bands together, by a phase that falls towards zero.
"""

import numpy as np

from acqd.dsp.arrays import Bools, Reals
from acqd.estimate.solution import AMPLE, Solution, without
from acqd.estimate.solve import Sums, off_axis_deg, transfer

_NEAR_DEG = 15
"""A stretch with a phase this close to zero in `_LEAST_BANDS` shows that there is a source."""
_LEAST_BANDS = 3
_LOWER_DEG = 4.0
"""A source that lowers the phase by less changes Z by less than a tenth."""
_CLEAR_DEG = 15
"""A stretch's phase in a band counts if it is known as well as this."""


def without_source(solutions: list[Solution]) -> list[Solution]:
    """Referenced solutions stay as they are, since a local source does not bias them."""
    solutions = list(solutions)
    for stream in {s.stack.stream for s in solutions}:
        alone = [
            k
            for k, s in enumerate(solutions)
            if s.stack.stream == stream and not s.stack.referenced
        ]
        ample = [solutions[k] for k in alone if solutions[k].stack.kept >= 2 * AMPLE]
        if len(ample) < _LEAST_BANDS:
            continue
        begins_s, length_s = ample[0].times
        on = _source_is_on(ample, begins_s + length_s / 2)
        for k in alone if on.any() else ():
            own_s, own_length_s = solutions[k].times
            overlap = (own_s[:, None] < begins_s + length_s) & (
                own_s[:, None] + own_length_s > begins_s
            )
            solutions[k] = without(solutions[k], np.asarray((overlap & on).any(axis=1)))
    return solutions


def _source_is_on(solutions: list[Solution], times_s: Reals) -> Bools:
    phase, error = np.array([_phases(each, times_s) for each in solutions]).swapaxes(0, 1)
    weight = np.where(error < _CLEAR_DEG, 1 / (error**2 + 1), 0)
    # Bands × times × modes. Each band and mode has a phase of its own when the source is off.
    usual = np.median(phase, axis=1, keepdims=True)
    total = weight.sum(axis=(0, 2)) + 1e-30
    above, doubt = (weight * (phase - usual)).sum(axis=(0, 2)) / total, total**-0.5
    known = doubt < _LOWER_DEG
    if not known.any():
        return np.asarray(known)
    on = known & (above + 3 * doubt < np.quantile(above[known], 0.8) - _LOWER_DEG)
    near = (phase + error < _NEAR_DEG).any(axis=2).sum(axis=0) >= _LEAST_BANDS
    return np.asarray(on & (on & near).any())


def _phases(solution: Solution, times_s: Reals) -> tuple[Reals, Reals]:
    """Times × (xy, yx): how far the phase is from the real axis, and its error, in degrees."""
    sums = Sums.unweighted(solution.stretches.power, solution.stretches.count)
    z, variance = transfer(sums.power)[:, [0, 1], [1, 0]], sums.variance[:, [0, 1], [1, 0]]
    error = np.degrees(np.sqrt(variance / np.maximum(np.abs(z) ** 2, 1e-300)))
    error[(sums.count[:, :2] < 8) | (z == 0)] = 180
    at = np.maximum(np.searchsorted(solution.times[0], times_s, "right") - 1, 0)
    return off_axis_deg(z)[at], error[at]
