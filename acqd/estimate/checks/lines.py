"""Bands in which a spectral line, and not the natural field, decides the result."""

from collections.abc import Callable, Iterator

import numpy as np

from acqd.dsp.coefficients import Band
from acqd.estimate.checks.finding import CERTAIN, MATERIAL, Finding, span
from acqd.estimate.rows import OUT, H, instruments, inverse
from acqd.estimate.solution import Solution
from acqd.estimate.stack import Stack

_LOWEST_MAINS_HZ = 16.7
_DOMINANT = 0.5


def steady(solutions: list[Solution], mains_dominates: Callable[[Band], bool]) -> Iterator[Finding]:
    spoilt = [
        s.stack.band
        for s in solutions
        if mains_dominates(s.stack.band) or _dominated(s.stack) or _biased(s)
    ]
    if mains := [band.period_s for band in spoilt if _holds_mains(band)]:
        yield Finding("mains", "fair", mains, f"a mains line still decides {span(mains)}")
    if others := [band.period_s for band in spoilt if not _holds_mains(band)]:
        warning = f"a local source with a steady cycle, such as a pipeline's, is in {span(others)}"
        yield Finding("local source", "fair", others, warning)


def _holds_mains(band: Band) -> bool:
    """A strong line leaks into a band from an octave away."""
    return 2 * band.frequency_hz > _LOWEST_MAINS_HZ


def _dominated(stack: Stack) -> bool:
    """Mains are everywhere. Any other line misleads only if the reference has it too."""
    shares = stack.steadiness.shares()
    local = [*shares[H], *shares[OUT][:2]] if _holds_mains(stack.band) else []
    return bool(max(*shares[instruments(len(shares))], *local) > _DOMINANT)


def _biased(solution: Solution) -> bool:
    """Whether lines that reach the reference too, however faintly, pull Z by half of `MATERIAL`."""
    z, mean = solution.mix[:2], solution.stack.sums("mean")
    if not solution.solved[:2].all():
        return False
    steadiness = solution.stack.steadiness
    gain = inverse(mean.power[0, H, instruments(len(solution.stack.rows))])
    pull = (np.abs(steadiness.left_by(z) @ gain) ** 2).sum(axis=0)
    material = pull.sum(axis=1) > (MATERIAL / 2) ** 2 * (np.abs(z) ** 2).sum(axis=1)
    chance = mean.variance[:2] * steadiness.burstiness()
    return bool((material & (pull > CERTAIN * chance).any(axis=1)).any())
