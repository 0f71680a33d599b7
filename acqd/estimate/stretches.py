"""Cross-powers by stretch of time, in bounded memory.

Stretches are as short as they can be while there are at most `MOST`. They double in length as the
record grows, and those without windows take no room, so a long pause costs no resolution.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from acqd.dsp.arrays import Bools, Complexes, Ints, Reals

MOST = 24
"""There are then at least twelve, whose scatter gives an error to within a sixth."""


def firsts(numbers: Ints) -> Ints:
    """Where each run of equal numbers begins."""
    return np.flatnonzero(np.diff(numbers, prepend=numbers[0] - 1))


def doublings_for(windows: Ints, least: int = 0) -> int:
    """The fewest doublings that put these ascending windows into `MOST` stretches."""
    while len(firsts(windows >> least)) > MOST:
        least += 1
    return least


@dataclass(frozen=True, eq=False)
class Stretches:
    doublings: int
    """A stretch is 2^doublings windows long, and begins at a multiple of that."""
    windows: Ints
    """The number of each stretch's first window, ascending."""
    power: Complexes
    """Stretches × …."""
    count: Reals

    @classmethod
    def of(cls, windows: Ints, power: Complexes, count: Reals, least: int = 0) -> "Stretches":
        """From sums that are filed under the given windows, which ascend."""
        doublings = doublings_for(windows, least)
        at = firsts(windows >> doublings)
        begins = windows[at] >> doublings << doublings
        return cls(doublings, begins, np.add.reduceat(power, at), np.add.reduceat(count, at))

    def take(self, which: Bools) -> "Stretches":
        return Stretches(self.doublings, self.windows[which], self.power[which], self.count[which])

    def scaled(self, factor: float) -> "Stretches":
        return replace(self, power=self.power * factor, count=self.count * factor)


def total(parts: Iterable[Stretches | None]) -> Stretches:
    present = [part for part in parts if part is not None]
    windows = np.concatenate([part.windows for part in present])
    order = windows.argsort(kind="stable")
    return Stretches.of(
        windows[order],
        np.concatenate([part.power for part in present])[order],
        np.concatenate([part.count for part in present])[order],
        max(part.doublings for part in present),
    )
