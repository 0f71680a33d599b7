"""What the reference reveals about the site, and whether it is a reference at all."""

from collections.abc import Iterator

import numpy as np

from acqd.estimate.checks.finding import CERTAIN, MATERIAL, Finding, span
from acqd.estimate.rows import REMOTE, H
from acqd.estimate.solution import AMPLE, Solution
from acqd.estimate.solve import Sums, coherences, transfer
from acqd.estimate.sounding import GOOD_COHERENCE

_SAME_SENSOR = 1e-6
"""Two magnetometers differ by more than this share of the power, through their own noise."""


def _ample_pairs(solutions: list[Solution]) -> list[Solution]:
    return [s for s in solutions if s.stack.referenced and s.stack.kept >= AMPLE]


def local_source(solutions: list[Solution]) -> Iterator[Finding]:
    """The referenced estimate stays unbiased, so this lowers no verdict."""
    paired = _ample_pairs(solutions)
    means = [s.stack.sums("mean") for s in paired]
    proved = [_disagree(*each) for each in zip(paired, means, strict=True)]
    if not any(proved):
        return
    # Where the source is strongest, the referenced estimate is too weak to disagree with anything.
    found = [
        s.stack.band.period_s
        for s, mean, sure in zip(paired, means, proved, strict=True)
        if sure or (coherences(mean.power)[:2].max() > 0.5 and mean.shared.max() < 0.2)
    ]
    if len(found) > 1:
        warning = (
            f"a local source is present: at {span(found)}, the single-site estimate disagrees with "
            "the referenced one, which is kept"
        )
        yield Finding("local source", "good", found, warning)


def _disagree(solution: Solution, mean: Sums) -> bool:
    """Whether the single-site estimate is off in a way that noise in H cannot explain.

    Such noise only shrinks each row of Z: the single-site row keeps its phase, and stays in the
    sphere whose diameter runs from zero to the true row. Lengths are in the metric of H's power.
    """
    alone = Sums.unweighted(mean.power[:, : REMOTE.start, : REMOTE.start], mean.count)
    for row in np.flatnonzero(solution.solved[:2]):
        metric = mean.power[row, H, H]
        both = np.array([solution.mix[row], transfer(alone.power)[row]])
        (size, _), (along, single_size) = both @ metric @ both.conj().T
        size, single_size = size.real, single_size.real
        from_centre = np.sqrt(abs(single_size - along.real + size / 4))
        off = max(max(from_centre - np.sqrt(size) / 2, 0) ** 2, along.imag**2 / size)
        variance = solution.whole_variance[row] + alone.variance[row]
        if off > max(CERTAIN * variance @ metric.diagonal().real, MATERIAL**2 * size):
            return True
    return False


def own(solutions: list[Solution]) -> Iterator[Finding]:
    """A station's own H shares all its noise, so the result must pass as a single site's."""
    paired = _ample_pairs(solutions)
    same = [s for s in paired if 1 - s.sums.shared.max() < _SAME_SENSOR]
    if not same or 3 * len(same) < len(paired):
        return
    every = [s for s in solutions if s.stack.referenced]
    warning = (
        "the reference is this station itself: its magnetic channels are the same as the local "
        "ones, so the estimate is in truth single-site"
    )
    yield Finding("own reference", "good", [s.stack.band.period_s for s in every], warning)
    weak = [s for s in every if coherences(s.sums.power)[:2].min() < GOOD_COHERENCE]
    yield Finding("own reference", "fair", [s.stack.band.period_s for s in weak])


def unproved(solutions: list[Solution], source_is_present: bool) -> Iterator[Finding]:
    """Single-site periods that only a reference could vouch for."""
    alone = [s for s in solutions if not s.stack.referenced]
    if source_is_present:
        yield Finding("local source", "fair", [s.stack.band.period_s for s in alone])
    yield Finding("no reference", "fair", [s.stack.band.period_s for s in alone if s.unproved])
    if spoilt := [s for s in alone if s.source_share]:
        warning = (
            f"a local source was on in {100 * spoilt[0].source_share:.0f} % of the stretches of "
            "time, which are left out"
        )
        yield Finding("local source", "good", [], warning)
        # The rest may then be only the times when it was weakest.
        mostly = [s.stack.band.period_s for s in spoilt if s.source_share > 0.75]
        yield Finding("local source", "fair", mostly)
