"""Finds the next innovation that stands out from those before it.

The commonest flaw, a lone spike in one channel, is taken out on the way. Where the `Judge` allows
that, it would decide no otherwise, and would take a hundred times as long.
"""

from typing import NamedTuple

import numpy as np

from acqd.compiled import twin
from acqd.dsp.arrays import Bools, Ints, Reals
from acqd.dsp.cleaning.autoregression import MEMORY, chi_squared, filtered, reached, robust_scale
from acqd.dsp.cleaning.segment import REPAIRED, Segment, unknown

OUTSTANDING = 45.0
"""A sample's χ² over all channels. Gaussian noise in five exceeds it once in 70 million."""
UNUSUAL = 16.0
"""The χ² at which a sample next to an outstanding one belongs to the same burst."""
STRONG = 4 * OUTSTANDING
"""The χ² of a whole burst that is judged by its Hz, or by standing in E or H alone."""
LOCAL = 128
"""Samples from which the innovations' present size is taken, and for which it then holds."""
LEAD = 3
"""Unusual samples before an outstanding one that count as its onset."""
CROWDED = 128
"""Samples. A third burst within them is not lone, and may belong to a fast beat."""
_SCAN = 2048
"""Samples searched at once. A repair outdates the innovations after it."""


class Lone(NamedTuple):
    """Where lone spikes may be taken out."""

    channels: Bools
    first: int
    second: int
    """The earliest sample numbers of the next two."""


def innovations_of(taps: Reals, rows: Ints, held: Segment, start: int, stop: int) -> Reals:
    """Zero wherever a missing or clipped sample reaches them."""
    part = held.between(start - MEMORY, stop)
    innovations = filtered(taps, part.samples, rows)
    if part.flagged:
        innovations[:, reached(unknown(part.flags[rows]))] = 0
    return innovations


@twin
def search(
    taps: Reals,
    rows: Ints,
    held: Segment,
    span: tuple[int, int],
    scale: Reals,
    until: int,
    lone: Lone,
) -> tuple[int, int, int, list[int]]:
    """Gives the first outstanding sample that stays, or else the span's end, and the unusual
    samples just before it. Then the new `until`, and the spikes that were taken out.

    The field or the noise may have grown since the model was fitted. So a sample counts only if
    it also stands out against `scale`, which holds up to `until` and is then renewed in place.
    """
    (at, stop), spikes = span, []
    while at < stop:
        start, end = at - LOCAL, min(at + _SCAN, stop)
        innovations = innovations_of(taps, rows, held, start, end)
        at, until = (start + each for each in _first_outstanding(innovations, scale, until - start))
        if at == end:
            continue
        if at < lone.first or not _take_spike(taps, rows, held, at, scale, lone.channels):
            break
        spikes.append(at)
        at, lone = at + 1, Lone(lone.channels, lone.second, at + CROWDED)
    before = innovations_of(taps, rows, held, at - LEAD, at)
    # At the end the scale is still unknown, but it is never below one.
    unusual = chi_squared(before / scale[:, None] if at < stop else before) > UNUSUAL
    return at, int(np.cumprod(unusual[::-1]).sum()), until, spikes


def _first_outstanding(innovations: Reals, scale: Reals, until: int) -> tuple[int, int]:
    """Its place after the first `LOCAL`, or else the length, and the new `until`."""
    at, count = LOCAL, innovations.shape[1]
    for suspect in np.flatnonzero(chi_squared(innovations) > OUTSTANDING).tolist():
        if suspect < at:
            continue
        if suspect >= until:
            scale[:] = np.maximum(1, robust_scale(innovations[:, suspect - LOCAL : suspect]))
            until = suspect + LOCAL
        loud = chi_squared(innovations[:, suspect:until] / scale[:, None]) > OUTSTANDING
        if loud.any():
            return suspect + int(loud.argmax()), until
        at = until
    return count, until


def _take_spike(
    taps: Reals, rows: Ints, held: Segment, at: int, scale: Reals, allowed: Bools
) -> bool:
    """If one strong sample in one channel leaves nothing but noise, as far as it reaches."""
    if at + len(taps) > held.stop:
        return False
    innovations = innovations_of(taps, rows, held, at, at + len(taps)) / scale[:, None]
    responses = taps.T / scale[:, None]
    along, power = (responses * innovations).sum(axis=(1, 2)), (responses**2).sum(axis=(1, 2))
    best = np.argmax(along**2 / power)
    height = along[best] / power[best]
    left = chi_squared(innovations - height * responses[best])
    ordinary = left.max() <= OUTSTANDING and left.sum() < 2 * innovations.size
    if not (allowed[best] and height * along[best] > STRONG and ordinary):
        return False
    held.samples[rows[best], at - held.start] -= height
    held.flags[rows[best], at - held.start] |= REPAIRED
    return True
