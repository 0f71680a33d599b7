"""Small tools for transfer functions and their errors."""

from collections.abc import Callable

import numpy as np

from acqd.dsp.arrays import Bools, Complexes, Reals

ERROR_FLOOR = 0.025
"""The least relative error of an impedance in a fit, and the one assumed where none is given."""
SIGMAS = 2.5
_STEP = 1e-3


def quietly() -> np.errstate:
    """A missing or degenerate period turns into NaN, and leaves the others alone."""
    return np.errstate(all="ignore")


def size(z: Complexes) -> Reals:
    """|Zxy| for a 1-D tensor, and the same in any axes."""
    return np.asarray(np.sqrt(np.sum(np.abs(z) ** 2, axis=(-2, -1)) / 2))


def major_axis_deg(x: Complexes, y: Complexes) -> Reals:
    """The direction, from −90° to 90°, in which a complex vector has its largest component."""
    return np.asarray(
        np.angle(np.abs(x) ** 2 - np.abs(y) ** 2 + 2j * (x * y.conj()).real, True) / 2
    )


def propagate(function: Callable[[Complexes], Reals], z: Complexes, z_err: Reals) -> Reals:
    """First-order standard errors of `function(z)`, if the eight real parts of z are independent.

    The function maps … × n × 2 × 2 to … × n, after any axes of its own.
    """
    parts = np.concatenate([np.eye(4), 1j * np.eye(4)]).reshape(8, 1, 2, 2)
    change = function(z + _STEP * parts * z_err / np.sqrt(2)) - function(z[None])
    return np.asarray(np.linalg.norm(change, axis=-2) / _STEP)


def exceeds(value: Reals, error: Reals, threshold: float) -> Bools:
    """Whether a value is beyond the threshold and more than noise. The error may be missing."""
    return np.asarray(np.abs(value) > np.fmax(threshold, SIGMAS * error))
