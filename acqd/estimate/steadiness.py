"""What is steady in a band, and so cannot be the natural field.

The natural field forgets its phase from one window to the next that does not overlap it. A line,
from the mains or from any machine, advances its phase by the same angle every time. Products of
such windows therefore keep the lines and average the rest away.
"""

import numpy as np

from acqd.dsp.arrays import Complexes, Reals
from acqd.estimate.rows import OUT, H, Kept, adjoint, instruments

_LAG = 2
_CERTAIN = 4.0**2
"""Squared standard errors."""


class Steadiness:
    def __init__(self, rows: int, lines: int) -> None:
        self._numbers = np.zeros(0, dtype=np.int64)
        self._values = np.zeros((lines, rows, 0), dtype=complex)
        self._products = np.zeros((lines, rows, rows), dtype=complex)
        self._power = np.zeros(rows)
        self._windows = 0
        self._chance = np.zeros((lines, rows))

    def add(self, kept: Kept) -> None:
        numbers = np.concatenate([self._numbers, kept.numbers])
        values = np.concatenate([self._values, kept.values.transpose(2, 0, 1)], axis=2)
        self._numbers, self._values = numbers[-_LAG:].copy(), values[..., -_LAG:].copy()
        follows = numbers[_LAG:] - numbers[:-_LAG] == _LAG
        later = values[..., _LAG:] if follows.all() else values[..., _LAG:] * follows
        self._products += later @ adjoint(values[..., :-_LAG])
        power = values.real**2 + values.imag**2
        self._power += power[..., _LAG:].sum(axis=(0, 2))
        self._windows += len(follows)
        self._chance += np.vecdot(power[..., _LAG:], power[..., :-_LAG])

    def shares(self) -> Reals:
        """By row: the share of its power that is in lines, or zero if chance could give as much."""
        steady = np.abs(np.diagonal(self._products, axis1=1, axis2=2))
        certain = steady**2 > _CERTAIN * self._chance
        return np.asarray((steady * certain).sum(axis=0) / np.maximum(self._power, 1e-300))

    def burstiness(self) -> float:
        """How many times the products' variance exceeds that of a signal of even strength."""
        even = self._power**2 / max(self._windows * len(self._chance), 1)
        return float((self._chance.sum(axis=0) / np.maximum(even, 1e-300)).max(initial=1))

    def left_by(self, z: Complexes) -> Complexes:
        """Lines × 2 × 2: the steady part of Σ (E − z H) R*, each line turned by its own angle."""
        products = self._products[..., instruments(len(self._power))]
        return np.asarray(products[:, OUT][:, :2] - z @ products[:, H])
