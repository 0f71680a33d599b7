"""Merges the bands into one sounding, and withholds what the data do not support."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from acqd.dsp.arrays import Bools, Complexes, Reals
from acqd.dsp.recording import FIELDS
from acqd.estimate import neighbours
from acqd.estimate.rows import OUT, REMOTE, H, inverse
from acqd.estimate.settings import Estimator
from acqd.estimate.solve import Sums, coherences, redundancy, residual_power, shared, transfer
from acqd.estimate.sounding import MISSING, Sounding
from acqd.estimate.stack import Stack

_LEAST_INDEPENDENT = 5.5
_SIGNIFICANT = 2.5**2
"""Squared standard errors from zero. Chance gives an element this much twice in a thousand."""
_RELATED = 4.0
"""Independent windows' worth of shared H. Unrelated stations reach this 3 times in 10,000."""
_AMPLE = 50
_SAME_PERIOD = 1.02


@dataclass(frozen=True, eq=False)
class Solution:
    """One band's transfer functions, 3 × 2, before neighbours."""

    stack: Stack
    sums: Sums
    independent: Reals
    mix: Complexes
    variance: Reals
    unrelated: bool
    """Whether there are ample pairs, and yet the reference does not see the local field."""

    @property
    def solved(self) -> Bools:
        return np.asarray(np.isfinite(self.mix).all(axis=1))

    @property
    def significant(self) -> Bools:
        return np.asarray(np.abs(self.mix) ** 2 > _SIGNIFICANT * self.variance)

    @property
    def shown(self) -> Bools:
        """An E row that is all noise would pass for a good conductor. A zero tipper is real."""
        return np.append(self.significant[:2].any(axis=1), self.solved[2])


def solve(stack: Stack, estimator: Estimator, bins: Iterable[int] | None) -> Solution:
    sums = stack.sums(estimator, bins)
    overlap = redundancy(stack.band)
    independent = sums.count / overlap
    mix = transfer(sums.power)
    related = not stack.referenced or shared(sums.power) * independent >= _RELATED
    solved = ((independent >= _LEAST_INDEPENDENT) & mix.any(axis=1) & related)[:, None]
    # Two coefficients go into the fit, and two more pay for estimating the noise from the rest.
    few = independent / np.maximum(independent - 4, 1)
    variance = sums.variance * (overlap * few)[:, None]
    mix, variance = np.where(solved, mix, MISSING), np.where(solved, variance, np.nan)
    unrelated = bool(independent.max() >= _AMPLE and not np.any(related))
    return Solution(stack, sums, independent, mix, variance, unrelated)


def _interstation(solution: Solution) -> tuple[Complexes, Reals]:
    power, count = solution.sums.power, solution.independent
    best = int(np.argmax(count))
    which, rows = [best, best, 2], [H.start, H.start + 1, OUT.stop - 1]
    gain = inverse(power[which, REMOTE, REMOTE])
    cross = power[which, rows, REMOTE]
    mix = (cross[:, None] @ gain)[:, 0]
    noise = np.abs(power[which, rows, rows] - (mix * cross.conj()).sum(axis=1))
    variance = (noise / np.maximum(count[which] - 3, 1))[:, None] * np.abs(gain[:, [0, 1], [0, 1]])
    solved = solution.solved[which, None]
    return np.where(solved, mix, MISSING), np.where(solved, np.sqrt(variance), np.nan)


def _spectra(stack: Stack) -> Complexes:
    spectra = np.full((len(FIELDS), len(FIELDS)), MISSING)
    rows = [stack.rows.index(name) for name in stack.channels]
    places = [FIELDS.index(name) for name in stack.channels]
    spectra[np.ix_(places, places)] = stack.archive.spectra()[np.ix_(rows, rows)]
    return spectra


def _diagnose(solutions: list[Solution]) -> tuple[list[str], Bools]:
    """Warnings about channels that carry only noise, and the outputs that this voids."""
    warnings: list[str] = []
    void = np.zeros(3, dtype=bool)
    ample = [s for s in solutions if s.independent.max() >= _AMPLE] or solutions
    if not ample:
        return warnings, void
    significant = np.array([s.significant[:2] for s in ample])
    solved = np.array([s.solved[:2] for s in ample])
    for row, (name, partner) in enumerate((("ex", "hy"), ("ey", "hx"))):
        if significant[:, row].any(axis=1).sum() < 0.3 * solved[:, row].sum():
            warnings.append(
                f"{name} does not follow the magnetic field, so most of its impedances are "
                f"withheld: {name} or {partner} may be dead or disconnected"
            )
    both = np.asarray(significant.any(axis=2)).all(axis=1)
    for column, name in enumerate(("hx", "hy")):
        if both.sum() >= 3 and significant[both, :, column].any(axis=1).mean() < 0.3:
            warnings.append(f"{name} explains none of the electric field and may be dead")
            void[:] = True
    if not any(s.solved.any() or s.unrelated or s.independent.max() < _AMPLE for s in ample):
        warnings.append("hx and hy are not two independent signals: inspect their wiring")
    return warnings, void


def _without_doubles(sounding: Sounding) -> Sounding:
    """Where bands coincide, keep the referenced or else the more precise; they share their data."""
    error = np.nan_to_num(sounding.relative_error, nan=np.inf)
    kept: list[int] = []
    for index in np.lexsort((error, ~sounding.referenced)):
        ratio = sounding.period_s[kept] / sounding.period_s[index]
        if not (np.abs(np.log(ratio)) < np.log(_SAME_PERIOD)).any():
            kept.append(int(index))
    return sounding.take(np.array(sorted(kept, key=sounding.period_s.__getitem__), dtype=np.int64))


def assemble(solutions: list[Solution], smooth: bool) -> Sounding:
    warnings, void = _diagnose(solutions)
    solutions = [s for s in solutions if (s.shown & ~void).any()]
    if not solutions:
        return Sounding.of(np.zeros(0), warnings=tuple(warnings))
    frequency_hz = np.array([s.stack.band.frequency_hz for s in solutions])
    shown = np.array([s.shown for s in solutions])[:, :, None]
    measured = np.where(shown, [s.mix for s in solutions], MISSING)
    variance = np.where(shown, [s.variance for s in solutions], np.nan)
    first, second = zip(*(neighbours.moments(s.sums.power) for s in solutions), strict=True)
    mix, slope, off_centre = neighbours.centre(
        frequency_hz, measured, variance, np.array(first), np.array(second)
    )
    for k, s in enumerate(solutions):
        # The slope explains part of the scatter, and that part has just been taken out.
        after = residual_power(s.sums.power, np.hstack([mix[k], slope[k]]))
        variance[k] *= (after / np.maximum(residual_power(s.sums.power, s.mix), 1e-300))[:, None]
    variance += off_centre
    if smooth:
        kinds = [(s.stack.stream, s.stack.referenced) for s in solutions]
        alike = np.array([[a == b for b in kinds] for a in kinds])
        mix, variance = neighbours.steady(frequency_hz, alike, mix, variance)
    error = np.sqrt(variance)
    sounding = Sounding.of(
        1 / frequency_hz,
        z=mix[:, :2],
        z_err=error[:, :2],
        tipper=mix[:, 2],
        tipper_err=error[:, 2],
        windows=np.array(
            [round(s.sums.count.max() / len(s.stack.band.harmonics)) for s in solutions]
        ),
        referenced=np.array([s.stack.referenced for s in solutions]),
        coherence=np.array(
            [np.where(s.solved, coherences(s.sums.power), np.nan) for s in solutions]
        ),
        spectra=np.array([_spectra(s.stack) for s in solutions]),
        recorded_s=np.array([float(s.stack.windows * s.stack.band.hop_s) for s in solutions]),
    )
    for k, s in enumerate(solutions):
        if s.stack.referenced:
            sounding.interstation[k], sounding.interstation_err[k] = _interstation(s)
    return replace(_without_doubles(sounding), warnings=tuple(warnings))
