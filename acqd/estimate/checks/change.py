"""A response that changes part-way: a moved station, a changed length or swapped cables.

Every unbroken run of stretches is set against the rest of the record. The plain sums are used,
since the robust fit would have dropped the smaller part without a word.
"""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from itertools import groupby

import numpy as np

from acqd.dsp.arrays import Bools, Reals
from acqd.estimate.checks.finding import CERTAIN, MATERIAL, Finding
from acqd.estimate.solution import AMPLE, Solution
from acqd.estimate.solve import Sums, coherences, transfer

_BANDS = 8
"""Are examined, spread over the periods. More would only take longer."""
_LEAST_BANDS = 3
_LEAST_LINES = 8
"""In a stretch, for it to have a solution of its own."""
_BRIEF = 0.1
"""The robust fit leaves out a part that is so small, and the rest stands."""
_COHERENT = 0.8
"""At a single site, a side with less says too little about the response."""


def changing(solutions: list[Solution]) -> Iterator[Finding]:
    long = sorted((s for s in solutions if s.stack.kept >= 2 * AMPLE), key=_stream)
    for _, group in groupby(long, _stream):
        ample = list(group)
        if found := _when(ample[:: -(-len(ample) // _BANDS)]):
            when, share = found
            source = "" if ample[0].stack.referenced else ", or a local source come and gone"
            warning = (
                f"the response {when}: the station may have been moved, a length, a sensor or a "
                f"cable changed{source}; `acqd edit RUN --split TIME` gives each part its own "
                "sounding"
            )
            periods = [s.stack.band.period_s for s in solutions]
            brief = min(share, 1 - share) < _BRIEF
            yield Finding("changing response", "fair", [] if brief else periods, warning)
            return


def _stream(solution: Solution) -> str:
    return solution.stack.stream


def _when(solutions: list[Solution]) -> tuple[str, float] | None:
    """In words, and the share of the stretches that lie between the two times."""
    if len(solutions) < _LEAST_BANDS:
        return None
    begins_s, length_s = solutions[0].times
    # A run that lasts to the end is the rest of one that starts at the beginning.
    first, stop = np.triu_indices(len(begins_s), 1)
    if not len(first):
        return None
    score, changed, sure = np.array(
        [_compare(s, begins_s[first], begins_s[stop]) for s in solutions]
    ).swapaxes(0, 1)
    best = int((changed * np.log1p(score)).sum(axis=0).argmax())
    if changed[:, best].sum() < max(_LEAST_BANDS, sure[:, best].sum() / 2):
        return None
    start, end = (_clock(begins_s[k], begins_s[0]) for k in (first[best], stop[best]))
    within = f"to within {_duration(length_s)}"
    share = (stop[best] - first[best]) / len(begins_s)
    if first[best] == 0:
        return f"changes near {end}, {within}", share
    return f"is different between {start} and {end}, {within}", share


def _compare(solution: Solution, start_s: Reals, stop_s: Reals) -> tuple[Reals, Bools, Bools]:
    """By run: a change's squared standard errors, whether there is one, and whether one would show.

    Each side is the mean of its stretches' own solutions, weighted by their precision.
    """
    stretches, (begins_s, length_s) = solution.stretches, solution.times
    sums = Sums.unweighted(stretches.power, stretches.count)
    z, variance = transfer(sums.power)[:, :2], sums.variance[:, :2].sum(axis=2)
    solved = (sums.count[:, :2] >= _LEAST_LINES) & (variance > 0)
    middle_s = begins_s + length_s / 2
    inside = (middle_s >= start_s[:, None]) & (middle_s < stop_s[:, None])
    sides = np.stack([inside, ~inside]).astype(float)
    weight = solved / np.where(solved, variance, 1)
    # Side × run × row
    members, precision = sides @ solved, sides @ weight + 1e-300

    def mean_of(values: Reals) -> Reals:
        return np.asarray(sides @ (weight * values) / precision)

    # About the middle, so that the scatter is no small difference of large sums.
    middle = (weight[..., None] * z).sum(axis=0) / (weight.sum(axis=0)[:, None] + 1e-300)
    parts = (z - middle).view(float)
    mean = np.stack([mean_of(parts[..., k]) for k in range(4)])
    doubt, bias = 1 / precision, np.zeros(precision.shape[1:])
    if solution.stack.referenced:
        # Storms differ by more than their errors, and a change must stand out from that too.
        scatter = mean_of((parts**2).sum(axis=2)) - (mean**2).sum(axis=0)
        doubt = np.maximum(scatter / np.maximum(members - 1, 1), doubt)
    else:
        # Noise that comes and goes changes a single site's bias by up to the incoherent share.
        bias = 1 - mean_of(coherences(sums.power)[:, :2]).min(axis=0)
    off, doubt = ((mean[:, 0] - mean[:, 1]) ** 2).sum(axis=0), doubt.sum(axis=0)
    size = ((mean + middle.view(float).T[:, None, None]) ** 2).sum(axis=0).min(axis=0)
    able = members.all(axis=0) & (bias < 1 - _COHERENT)
    changed = able & (off / CERTAIN > doubt) & (off > (MATERIAL + bias) ** 2 * size)
    sure = able & (doubt < (2 * MATERIAL) ** 2 * size / CERTAIN)
    return (changed * off / doubt).max(axis=1), changed.any(axis=1), sure.any(axis=1)


def _clock(time_s: float, first_s: float) -> str:
    moment = datetime.fromtimestamp(0, UTC) + timedelta(seconds=time_s)
    return f"{moment:%Y-%m-%d %H:%M:%S} UTC ({_duration(time_s - first_s)} in)"


def _duration(time_s: float) -> str:
    unit, size_s = ("h", 3600) if time_s >= 7200 else ("min", 60) if time_s >= 120 else ("s", 1)
    return f"{time_s / size_s:.3g} {unit}"
