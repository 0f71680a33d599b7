"""Transfer functions and their errors from weighted cross-powers."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from acqd.dsp.arrays import Complexes, Reals
from acqd.dsp.coefficients import Band
from acqd.estimate.rows import OUT, REMOTE, ROWS, H, adjoint, instruments, inverse
from acqd.estimate.stretches import Stretches

EACH = np.arange(3)
OUT_ROWS = np.arange(len(ROWS))[OUT]
_EQUATION_ROWS = np.array([[0, 1, row] for row in OUT_ROWS])


@dataclass(frozen=True, eq=False)
class Sums:
    """All that is needed to solve for the three outputs. Sums of separate data simply add.

    Any leading axes are followed by one over the outputs, each of which has its own weights w.
    """

    power: Complexes
    """Σ w a b* over all rows."""
    scatter: Complexes
    """2 × 2: Σ w² |residual|² r r*, the covariance of the normal equations."""
    count: Reals
    """The spectral lines that carry weight, over all windows."""
    stiff_count: Reals
    """`count`, less by the share by which the weights yield to a change of the solution."""
    in_time: tuple[Stretches, ...] = ()
    """For each output, if known: its `equations` by stretch of time."""

    def __getitem__(self, which: int | slice) -> "Sums":
        power, scatter, count, stiff_count = (array[which] for array in self.arrays)
        return Sums(power, scatter, count, stiff_count)

    @property
    def arrays(self) -> tuple[NDArray[Any], ...]:
        return self.power, self.scatter, self.count, self.stiff_count

    @classmethod
    def unweighted(cls, power: Complexes, count: Reals) -> Self:
        reference = instruments(power.shape[-1])
        noise = residual_power(power, transfer(power)) / np.maximum(count, 1)
        return cls(power, noise[..., None, None] * power[..., reference, reference], count, count)

    @cached_property
    def shared(self) -> Reals:
        """By output, for sums that have a reference."""
        return shared(self.power)

    @property
    def variance(self) -> Reals:
        """Of `transfer(power)`, if all spectral lines were independent."""
        gain = inverse(self.power[..., H, instruments(self.power.shape[-1])])
        return np.abs(np.diagonal(adjoint(gain) @ self.scatter @ gain, axis1=-2, axis2=-1))


def mean_of(stretches: Stretches) -> Sums:
    """From unweighted stretches × 3 matrices."""
    even = Sums.unweighted(stretches.power.sum(axis=0), stretches.count.sum(axis=0))
    # The noise may grow with the signal, as it does in a storm.
    noise = residual_power(stretches.power, transfer(even.power)) / np.fmax(stretches.count, 1)
    reference = instruments(even.power.shape[-1])
    uneven = (noise[..., None, None] * stretches.power[..., reference, reference]).sum(axis=0)
    sizes = [np.trace(each, axis1=1, axis2=2).real for each in (uneven, even.scatter)]
    scatter = np.where((sizes[0] > sizes[1])[:, None, None], uneven, even.scatter)
    return replace(even, scatter=scatter, in_time=by_output(stretches))


def off_axis_deg(values: Complexes) -> Reals:
    """How far the phase is from 0° or 180°."""
    return np.asarray(np.degrees(np.arctan2(np.abs(values.imag), np.abs(values.real))))


def transfer(power: Complexes) -> Complexes:
    """… × 3 × 2: each output as a mix of Hx and Hy, from … × 3 matrices."""
    reference = instruments(power.shape[-1])
    cross = power[..., EACH, OUT_ROWS, reference]
    return np.asarray((cross[..., None, :] @ inverse(power[..., H, reference]))[..., 0, :])


def equations(power: Complexes) -> Complexes:
    """… × 3 × 3 × 2: the cross-powers of Hx, Hy and each output with the reference."""
    return power[..., EACH[:, None], _EQUATION_ROWS, instruments(power.shape[-1])]


def by_output(stretches: Stretches) -> tuple[Stretches, ...]:
    """From stretches × 3 matrices, what `Sums.in_time` holds."""
    parts = equations(stretches.power)
    return tuple(
        Stretches(stretches.doublings, stretches.windows, parts[:, k], stretches.count[:, k])
        for k in range(3)
    )


def residual_power(power: Complexes, mix: Complexes) -> Reals:
    """What is left of each output after taking away `mix` of the leading rows."""
    vector = np.zeros(power.shape[:-1], dtype=complex)
    vector[..., : mix.shape[-1]] = -mix
    vector[..., EACH, OUT_ROWS] = 1
    return np.asarray(abs(np.einsum("...a,...ab,...b->...", vector, power, vector.conj())))


def coherence(hh: Complexes, cross: Complexes, own: Reals) -> Reals:
    """Squared multiple coherence from ⟨h h*⟩, ⟨output h*⟩ and ⟨|output|²⟩; 0 without power."""
    xx, yy, xy = hh[..., 0, 0].real, hh[..., 1, 1].real, hh[..., 0, 1]
    # The ridge leaves ordinary coherence when there is only one magnetic channel.
    ridge = 1e-9 * (xx + yy)
    xx, yy = xx + ridge, yy + ridge
    x, y = cross[..., 0], cross[..., 1]
    explained = yy * np.abs(x) ** 2 + xx * np.abs(y) ** 2 - 2 * (x * xy * y.conj()).real
    whole = own * (xx * yy - np.abs(xy) ** 2)
    return np.asarray(np.clip(explained / np.where(whole > 0, whole, np.inf), 0, 1))


def coherences(power: Complexes) -> Reals:
    """… × 3, from … × 3 matrices."""
    own = power[..., EACH, OUT_ROWS, OUT_ROWS].real
    return coherence(power[..., H, H], power[..., EACH, OUT_ROWS, H], own)


def shared(power: Complexes) -> Reals:
    """The share of local H that the reference explains, in the direction where that is least."""
    gains = inverse(power[..., H, H]), inverse(power[..., REMOTE, REMOTE])
    product = gains[0] @ power[..., H, REMOTE] @ gains[1] @ power[..., REMOTE, H]
    return np.asarray(np.abs(np.linalg.eigvals(product)).min(axis=-1))


@lru_cache(maxsize=256)
def redundancy(band: Band) -> float:
    """How many of a band's coefficients are worth one that is independent.

    It is the sum of a Hann coefficient's squared correlations with those of the neighbouring
    lines, in its own window and in the two that overlap it by half.
    """
    same_window = {0: 1, 1: (2 / 3) ** 2, 2: (1 / 6) ** 2}
    next_window = {0: (1 / 6) ** 2, 1: (4 / (9 * np.pi)) ** 2, 2: (1 / 12) ** 2}
    apart = np.rint(np.abs(np.subtract.outer(band.harmonics, band.harmonics)))
    total = sum((apart == k).sum() * (same_window[k] + 2 * next_window[k]) for k in same_window)
    return float(total / len(band.harmonics))
