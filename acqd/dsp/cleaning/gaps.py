"""Bridges short gaps with straight lines.

A line is the same filter on every channel, so it cancels in a referenced impedance and takes
nothing from one channel into another. `Taint` leaves out the windows too short to neglect it.
"""

from collections.abc import Iterator

import numpy as np

from acqd.dsp.cleaning.segment import MISSING, REPAIRED, Segment, joined, lost

LONGEST_JUMP = 16
"""Samples. A longer jump in the numbering restarts the cascade."""
LONGEST_GAP = 2 * LONGEST_JUMP
"""Samples. Resampling onto UTC widens a gap by the length of its filter, which is 16."""


class Bridger:
    """Holds samples back only while a gap that may yet prove short is open."""

    def __init__(self) -> None:
        self._held: Segment | None = None
        """From the last sample that was given back."""
        self._given = 0

    def push(self, segment: Segment) -> Iterator[Segment]:
        if self._held is None:
            self._given = segment.start
        if self._given == segment.start < segment.stop and not segment.flagged:
            self._held = joined([segment.between(segment.stop - 1, segment.stop)])
            self._given = segment.stop
            yield segment
            return
        whole = segment if self._held is None else joined([self._held, segment])
        ready = whole.stop
        for row in np.flatnonzero((whole.flags & MISSING).any(axis=1)):
            ready = min(ready, _bridge(whole, int(row)))
        self._held = joined([whole.between(max(whole.start, ready - 1), whole.stop)])
        if ready > self._given:
            given, self._given = self._given, ready
            yield whole.between(given, ready)

    def flush(self) -> Iterator[Segment]:
        held, self._held = self._held, None
        if held is not None and held.stop > self._given:
            yield held.between(self._given, held.stop)


def _bridge(whole: Segment, row: int) -> int:
    """Fill the channel's short gaps. Returns the sample number up to which it is final."""
    samples, flags = whole.samples[row], whole.flags[row]
    missing = lost(flags)
    present = np.flatnonzero(~missing)
    if not len(present):
        return whole.stop
    gaps = np.flatnonzero(missing[: present[-1]])
    gaps = gaps[gaps > present[0]]
    after = np.searchsorted(present, gaps)
    short = gaps[present[after] - present[after - 1] <= LONGEST_GAP + 1]
    samples[short] = np.interp(short, present, samples[present])
    flags[short] |= REPAIRED
    still_open = len(whole) - 1 - int(present[-1])
    return whole.stop - (still_open if still_open <= LONGEST_GAP else 0)
