"""What is steady in a band, and so cannot be the natural field.

The natural field forgets its phase from one window to the next that does not overlap it. A line,
from the mains or from any machine, advances its phase by the same angle every time. Products of
such windows therefore keep the lines and average the rest away.
"""

import numpy as np

from acqd.compiled import twin
from acqd.dsp.arrays import Complexes, Ints, Reals
from acqd.estimate.rows import OUT, H, Kept, instruments, power, products

_LAG = 2
_CERTAIN = 4.0**2
"""Squared standard errors."""


@twin
def steady_sums(values: Complexes, numbers: Ints) -> tuple[Complexes, Reals]:
    """Sums over all but the first two windows, each with the one two before it.

    The first is lines × rows × 3: the products with the two reference rows, and with itself.
    The second is lines × rows × 2: the power, and the product of the two powers.
    """
    values = values.transpose(2, 0, 1).astype(complex)
    later, earlier = values[..., _LAG:], values[..., :-_LAG]
    following = later * (numbers[_LAG:] - numbers[:-_LAG] == _LAG)
    with_reference = products(following, earlier[:, instruments(values.shape[1])])
    sizes = power(later).sum(axis=2), np.vecdot(power(later), power(earlier))
    return np.dstack([with_reference, np.vecdot(earlier, following)]), np.dstack(sizes)


class Steadiness:
    def __init__(self, rows: int, lines: int) -> None:
        self._numbers = np.zeros(0, dtype=np.int64)
        self._values = np.zeros((rows, 0, lines), dtype=np.complex64)
        self._products = np.zeros((lines, rows, 3), dtype=complex)
        self._sizes = np.zeros((lines, rows, 2))
        self._windows = 0

    def add(self, kept: Kept) -> None:
        numbers = np.concatenate([self._numbers, kept.numbers])
        values = np.concatenate([self._values, kept.values], axis=1)
        self._numbers, self._values = numbers[-_LAG:].copy(), values[:, -_LAG:].copy()
        more, sizes = steady_sums(values, numbers)
        self._products += more
        self._sizes += sizes
        self._windows += max(0, len(numbers) - _LAG)

    @property
    def _power(self) -> Reals:
        return np.asarray(self._sizes[..., 0].sum(axis=0))

    @property
    def _chance(self) -> Reals:
        """Lines × rows: the variance of a row's product with itself, if nothing is steady."""
        return self._sizes[..., 1]

    def shares(self) -> Reals:
        """By row: the share of its power that is in lines, or zero if chance could give as much."""
        steady = np.abs(self._products[..., 2])
        certain = steady**2 > _CERTAIN * self._chance
        return np.asarray((steady * certain).sum(axis=0) / np.maximum(self._power, 1e-300))

    def burstiness(self) -> float:
        """How many times the products' variance exceeds that of a signal of even strength."""
        even = self._power**2 / max(self._windows * len(self._chance), 1)
        return float((self._chance.sum(axis=0) / np.maximum(even, 1e-300)).max(initial=1))

    def left_by(self, z: Complexes) -> Complexes:
        """Lines × 2 × 2: the steady part of Σ (E − z H) R*, each line turned by its own angle."""
        steady = self._products[..., :2]
        return np.asarray(steady[:, OUT][:, :2] - z @ steady[:, H])
