"""The fixed order of channels in the estimator's arrays. An absent channel is a row of zeros."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acqd.compiled import twin
from acqd.dsp.arrays import Bools, Complexes, Ints, Reals

ROWS = ("hx", "hy", "hx_slope", "hy_slope", "ex", "ey", "hz", "rx", "ry")
H, SLOPE, OUT, REMOTE = slice(0, 2), slice(2, 4), slice(4, 7), slice(7, 9)
_SIGNS = np.array([[1, -1], [-1, 1]], dtype=np.float32)


def instruments(rows: int) -> slice:
    """The rows that serve as the reference: rx and ry if there are any, or else hx and hy."""
    return REMOTE if rows == len(ROWS) else H


def adjoint(matrices: Complexes) -> Complexes:
    return matrices.conj().swapaxes(-1, -2)


def power(values: Complexes) -> Reals:
    return values.real**2 + values.imag**2


def products(a: Complexes, b: Complexes) -> Complexes:
    """Σ a b* over the last axis, as … × rows of a × rows of b."""
    return np.asarray(a @ adjoint(b))


def in_sets(values: NDArray[Any], size: int) -> NDArray[Any]:
    """Rows × n as sets × rows × size, without the remainder."""
    count = values.shape[1] // size
    return values[:, : count * size].reshape(len(values), count, size).swapaxes(0, 1)


@twin
def inverse(matrices: Complexes) -> Complexes:
    """Of 2 × 2 matrices; zero for one that is singular within rounding."""
    diagonal = matrices[..., :1, :1] * matrices[..., 1:, 1:]
    determinant = diagonal - matrices[..., :1, 1:] * matrices[..., 1:, :1]
    determinant[abs(determinant) <= 1e-6 * abs(diagonal) + np.finfo(matrices.dtype).tiny] = np.inf
    return np.asarray(matrices[..., ::-1, ::-1].swapaxes(-1, -2) * _SIGNS / determinant)


@dataclass(frozen=True, eq=False)
class Kept:
    """Windows that passed the screen."""

    numbers: Ints
    values: Complexes
    """Rows × windows × lines, with zeros where `usable` is false."""
    usable: Bools
    """3 × windows, for the outputs."""

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, which: slice) -> "Kept":
        return Kept(self.numbers[which], self.values[:, which], self.usable[:, which])

    def where(self, keep: Bools) -> "Kept":
        return Kept(
            self.numbers[keep], self.values.compress(keep, 1), self.usable.compress(keep, 1)
        )


class Queue:
    """Kept windows that wait for their set or page to fill."""

    def __init__(self) -> None:
        self._parts: list[Kept] = []
        self._length = 0

    def __len__(self) -> int:
        return self._length

    def add(self, kept: Kept) -> None:
        self._parts.append(kept)
        self._length += len(kept)
        if len(self._parts) > 32:  # many tiny arrays would cost far more than their data
            self.peek()

    def peek(self) -> Kept:
        if len(self._parts) > 1:
            numbers, values, usable = zip(
                *((p.numbers, p.values, p.usable) for p in self._parts), strict=True
            )
            self._parts = [
                Kept(np.concatenate(numbers), np.concatenate(values, 1), np.concatenate(usable, 1))
            ]
        return self._parts[0]

    def pop(self, count: int) -> Kept:
        whole = self.peek()
        rest = whole[count:]  # copied, because a view would keep the whole alive
        self._parts = [Kept(rest.numbers.copy(), rest.values.copy(), rest.usable.copy())]
        if not len(rest):
            self._parts = []
        self._length -= count
        return whole[:count]
