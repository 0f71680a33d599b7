"""Complex rows held as two real ones, … × rows × 2 × n, which NumPy and BLAS handle faster.

The planes are in single precision. The small matrices that go in and come out are complex.
"""

import numpy as np

from acqd.dsp.arrays import Complexes, Reals

Planes = Reals

_ONE_AND_I = np.array([[1], [1j]])


def flat(planes: Planes) -> Reals:
    return planes.reshape(*planes.shape[:-3], -1, planes.shape[-1])


def power(planes: Planes) -> Reals:
    """… × rows × n."""
    return np.asarray(np.einsum("...pn,...pn->...n", planes, planes))


def as_real(mix: Complexes) -> Reals:
    """The matrix that does to flat planes what `mix` does to complex rows."""
    both = np.multiply(mix.conj()[..., None, :], _ONE_AND_I, order="C")
    return flat(both.view(float).astype(np.float32))


def mixed(mix: Complexes, planes: Planes) -> Planes:
    rows = as_real(mix) @ flat(planes)
    return rows.reshape(*rows.shape[:-2], -1, 2, rows.shape[-1])


def _as_complex(sums: Reals) -> Complexes:
    rows = sums.astype(float).view(complex).conj()
    return np.asarray(rows[..., 0::2, :] + 1j * rows[..., 1::2, :])


def products(a: Planes, b: Planes) -> Complexes:
    """Σ a b*, as … × rows of a × rows of b."""
    return _as_complex(flat(a) @ flat(b).swapaxes(-1, -2))


def outer(a: Planes, b: Planes) -> Reals:
    """… × 16 × n: all products of two rows with two others, to be summed under many weights."""
    return flat(flat(a)[..., :, None, :] * flat(b)[..., None, :, :])


def summed(weight: Reals, outer: Reals) -> Complexes:
    """Σ weight a b*, as … × rows of weights × 2 × 2."""
    return _as_complex((weight @ outer.swapaxes(-1, -2)).reshape(*weight.shape[:-1], 4, 4))


def in_sets(values: Reals, size: int) -> Reals:
    """A view of pages × … × n as pages × sets × … × size, without the remainder."""
    count, axes = values.shape[-1] // size, values.ndim
    cut = values[..., : count * size].reshape(*values.shape[:-1], count, size)
    return cut.transpose(0, axes - 1, *range(1, axes - 1), axes)
