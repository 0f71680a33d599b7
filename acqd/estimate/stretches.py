"""Cross-powers by stretch of time, in bounded memory.

Stretches are as short as they can be while there are at most `MOST`. They double in length as the
record grows, and those without windows take no room, so a long pause costs no resolution.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acqd.dsp.arrays import Bools, Complexes, Ints, Reals

MOST = 24
"""There are then at least twelve, whose scatter gives an error to within a sixth."""


def firsts(numbers: Ints) -> Ints:
    """Where each run of equal numbers begins."""
    return np.concatenate([[0], (numbers[1:] != numbers[:-1]).nonzero()[0] + 1])


def doublings_for(windows: Ints, least: int = 0) -> int:
    """The fewest doublings that put these ascending windows into `MOST` stretches."""
    # Neighbours are in different stretches up to the highest bit in which they differ.
    differing = windows[1:] ^ windows[:-1]
    if np.count_nonzero(differing >> least) < MOST:
        return least
    return int(np.partition(differing.view(np.uint64), -MOST)[-MOST]).bit_length()


def begins(windows: Ints, doublings: int) -> Ints:
    """The first window of each one's stretch."""
    return windows >> doublings << doublings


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
    def empty(cls, count: int, rows: int) -> "Stretches":
        """With 3 matrices each."""
        power = np.zeros((count, 3, rows, rows), dtype=complex)
        return cls(0, np.arange(count), power, np.zeros((count, 3)))

    def copy(self) -> "Stretches":
        return Stretches(self.doublings, self.windows, self.power.copy(), self.count.copy())

    def with_room_for(self, windows: Ints) -> tuple["Stretches", Ints]:
        """These, or longer and more stretches, and the place among them of each of the windows."""
        wanted, own = begins(windows, self.doublings), self.windows.tolist()
        if not (new := sorted({*wanted[firsts(wanted)].tolist()}.difference(own))):
            roomy = self
        elif own and own[-1] < new[0] and len(own) + len(new) <= MOST:  # as usual
            power, count = (_longer(array, len(new)) for array in (self.power, self.count))
            roomy = Stretches(self.doublings, np.array(own + new), power, count)
        else:
            doublings = doublings_for(np.array(sorted(own + new)), self.doublings)
            roomy = _gathered([self], begins(np.array(new), doublings), doublings)
        return roomy, roomy.windows.searchsorted(windows, "right") - 1

    def take(self, which: Bools) -> "Stretches":
        return Stretches(self.doublings, self.windows[which], self.power[which], self.count[which])

    def scaled(self, factor: float) -> "Stretches":
        if factor == 1:
            return self
        return Stretches(self.doublings, self.windows, self.power * factor, self.count * factor)


def _longer(array: NDArray[Any], more: int) -> NDArray[Any]:
    return np.concatenate([array, np.zeros((more, *array.shape[1:]), array.dtype)])


def _gathered(parts: list[Stretches], more: Ints, doublings: int) -> Stretches:
    """The sum of the parts, with empty stretches where there are none yet for `more` windows."""
    own = begins(np.concatenate([part.windows for part in parts]), doublings)
    windows = np.array(sorted({*own.tolist(), *more.tolist()}))
    member = (windows[:, None] == own).astype(float)

    def summed(arrays: list[NDArray[Any]]) -> NDArray[Any]:
        flat = np.concatenate(arrays).reshape(len(own), math.prod(arrays[0].shape[1:]))
        sums: NDArray[Any] = member @ flat.view(float)
        return sums.view(flat.dtype).reshape(-1, *arrays[0].shape[1:])

    power, count = summed([p.power for p in parts]), summed([p.count for p in parts])
    return Stretches(doublings, windows, power, count)


def total(parts: list[Stretches]) -> Stretches:
    windows = np.sort(np.concatenate([part.windows for part in parts]))
    return _gathered(parts, windows[:0], doublings_for(windows, max(p.doublings for p in parts)))
