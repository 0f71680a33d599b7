"""Merges the bands into one sounding, and withholds what the data do not support."""

from dataclasses import replace

import numpy as np

from acqd.dsp.arrays import Bools, Complexes, Reals
from acqd.dsp.recording import FIELDS
from acqd.estimate import neighbours
from acqd.estimate.rows import OUT, REMOTE, H, inverse
from acqd.estimate.solution import AMPLE, Solution
from acqd.estimate.solve import coherences, residual_power
from acqd.estimate.sounding import MISSING, Sounding
from acqd.estimate.stack import Stack

_SAME_PERIOD = 1.02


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
    ample = [s for s in solutions if s.independent.max() >= AMPLE] or solutions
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
    if not any(s.solved.any() or s.unrelated or s.independent.max() < AMPLE for s in ample):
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
    kinds = [(s.stack.stream, s.stack.referenced) for s in solutions]
    alike = np.array([[a == b for b in kinds] for a in kinds])
    excess, freedom = (
        np.array([s.excess for s in solutions]),
        np.array([s.freedom for s in solutions]),
    )
    lasting = variance * neighbours.pooled(frequency_hz, alike, excess, freedom)
    variance += off_centre
    # What lasts through time is much the same in the next bands, so smoothing cannot lower it.
    if smooth:
        mix, variance = neighbours.steady(frequency_hz, alike, mix, variance)
    error = np.sqrt(variance + lasting)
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
