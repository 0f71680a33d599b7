"""The rotational invariants of Weaver, Agarwal and Lilley (2000), and their classes."""

from dataclasses import dataclass

import numpy as np

from acqd.analysis.skews import commutator, sums_and_differences
from acqd.analysis.tensors import SIGMAS, exceeds, propagate, quietly
from acqd.dsp.arrays import Bools, Complexes, Reals

NAMES = ("i1", "i2", "i3", "i4", "i5", "i6", "i7", "q")
THRESHOLD, Q_THRESHOLD = 0.15, 0.1


@dataclass(frozen=True, eq=False)
class Wal:
    invariants: Reals
    """n × 8, as in `NAMES`. I1 and I2 have the units of Z. I7 is missing where Q is zero."""
    errors: Reals
    classes: list[str | None]
    """1D, 2D, 3D/2Dtwist, 3D/1D2D, 3D/1D2Ddiag, 3D/2D or 3D; None if the data cannot tell."""


def _invariants(z: Complexes) -> Reals:
    s1, s2, d1, d2 = sums_and_differences(z / 2)
    i1, i2 = np.hypot(s1.real, d2.real), np.hypot(s1.imag, d2.imag)
    i3, i4 = np.hypot(s2.real, d1.real) / i1, np.hypot(s2.imag, d1.imag) / i2
    i5, i6 = (s1 * d2).imag / (i1 * i2), commutator(d2, s1) / (i1 * i2)
    d12_34 = commutator(s1, s2) - commutator(d1, d2)
    d13_24 = commutator(s1, d1) + commutator(s2, d2)
    q = np.hypot(d12_34, d13_24) / (i1 * i2)
    i7 = (i6 - commutator(s2, d1) / (i1 * i2)) / q
    return np.stack([i1, i2, i3, i4, i5, i6, i7, q])


@quietly()
def wal(z: Complexes, z_err: Reals) -> Wal:
    values, errors = _invariants(z), propagate(_invariants, z, z_err)
    q = exceeds(values[7], errors[7], Q_THRESHOLD)
    values[6, ~q] = errors[6, ~q] = np.nan
    nonzero = exceeds(values, errors, THRESHOLD)
    i3, i4, i5, i6, i7 = nonzero[2:7]
    # An invariant that could hide twice the threshold in its error is not known to be zero.
    vague = (~nonzero & (SIGMAS * errors > 2 * THRESHOLD))[2:6].any(axis=0)
    d2 = sums_and_differences(z / 2)[3]
    diagonal = (np.abs(d2.real) < THRESHOLD * values[0]) & (np.abs(d2.imag) < THRESHOLD * values[1])
    first_that_holds: list[tuple[Bools, str | None]] = [
        (~np.isfinite(values[:6].sum(axis=0)), None),
        (i7, "3D"),
        (vague | (i6 & ~q), None),
        (i6, "3D/2D"),
        (i5 & q, "3D/2Dtwist"),
        (i5, "3D/1D2D"),
        ((i3 | i4) & diagonal, "3D/1D2Ddiag"),
        (i3 | i4, "2D"),
    ]
    classes = [
        next((name for holds, name in first_that_holds if holds[k]), "1D") for k in range(len(z))
    ]
    return Wal(values.T, errors.T, classes)
