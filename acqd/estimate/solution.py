"""One band's transfer functions and errors, before it meets its neighbours."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from acqd.dsp.arrays import Bools, Complexes, Reals
from acqd.estimate.rows import inverse, power
from acqd.estimate.settings import Estimator
from acqd.estimate.solve import EACH, Sums, coherences, mean_of, redundancy, transfer
from acqd.estimate.sounding import MISSING
from acqd.estimate.stack import Stack
from acqd.estimate.stretches import MOST, Stretches

AMPLE = 50
"""Independent windows that are enough to say that a signal is absent."""
_LEAST_INDEPENDENT = 5.5
_SIGNIFICANT = 2.5**2
"""Squared standard errors from zero. Chance gives an element this much twice in a thousand."""
_RELATED = 4.0
"""Independent windows' worth of shared H. Unrelated stations reach this 3 times in 10,000."""
_AGREE = 12.0
"""Squared standard errors, over a row's two elements. Chance exceeds it once in 10,000."""


@dataclass(frozen=True, eq=False)
class Solution:
    """Arrays are 3 × 2, or run over the three outputs."""

    stack: Stack
    sums: Sums
    stretches: Stretches
    """Unweighted, and without those in which a local source was on."""
    independent: Reals
    mix: Complexes
    variance: Reals
    """From the residuals."""
    excess: Reals
    """How many times that variance the stretches of time scatter."""
    freedom: Reals
    """The stretches that stand behind `excess`, less one."""
    unrelated: bool
    """Whether there are ample pairs, and yet the reference does not see the local field."""
    unproved: bool = False
    """Whether it rests on strong windows that, at a single site, a local source could have made."""
    source_share: float = 0.0
    """Of the stretches, those that were left out for a local source."""

    @property
    def times(self) -> tuple[Reals, float]:
        """When each stretch begins, and how long each lasts, in seconds."""
        band, stretches = self.stack.band, self.stretches
        # A set is filed whole, and may be longer than a stretch.
        windows = max(2**stretches.doublings, stretches.count.max() / len(band.harmonics))
        return stretches.windows * float(band.hop_s), windows * float(band.hop_s)

    @property
    def solved(self) -> Bools:
        return np.asarray(np.isfinite(self.mix).all(axis=1))

    @property
    def whole_variance(self) -> Reals:
        return self.variance * np.maximum(self.excess, 1)

    @property
    def significant(self) -> Bools:
        return np.asarray(np.abs(self.mix) ** 2 > _SIGNIFICANT * self.variance)

    @property
    def shown(self) -> Bools:
        """An E row that is all noise would pass for a good conductor. A zero tipper is real."""
        return np.append(self.significant[:2].any(axis=1), self.solved[2])


def _jackknife(in_time: tuple[Stretches, ...], variance: Reals) -> tuple[Reals, Reals]:
    """By output: the excess and its freedom, from how far each stretch pulls the solution.

    It is the block jackknife (Thomson and Chave, 1991; Eisel and Egbert, 2001) to first order,
    which stays finite when one stretch holds all the signal.
    """
    equations = np.zeros((len(variance), MOST, 3, 2), dtype=complex)
    for output, stretches in enumerate(in_time):
        equations[output, : len(stretches.power)] = stretches.power
    whole = equations.sum(axis=1)
    gain = inverse(whole[:, :2])
    shares = (equations.reshape(len(gain), -1, 2) @ gain).reshape(equations.shape)
    mix = (whole[:, 2:] @ gain)[..., None]
    pulls = shares[:, :, 2] - mix[:, :, 0] * shares[:, :, 0] - mix[:, :, 1] * shares[:, :, 1]
    leverage = np.abs(shares[:, :, 0, 0] + shares[:, :, 1, 1])
    with np.errstate(all="ignore"):
        # A stretch cannot pull against the part of the solution that is its own.
        own = (leverage**2).sum(axis=1) / leverage.sum(axis=1) ** 2
        known = (own <= 0.5) & (variance > 0).all(axis=1)
        excess = power(pulls).sum(axis=1) / variance / (1 - own[:, None])
        return np.where(known[:, None], excess, 1), np.where(known, 1 / own - 1, 0)


def _from_sums(stack: Stack, sums: Sums, stretches: Stretches) -> Solution:
    overlap = redundancy(stack.band)
    independent = sums.count / overlap
    mix = transfer(sums.power)
    related = not stack.referenced or sums.shared * independent >= _RELATED
    solved = ((independent >= _LEAST_INDEPENDENT) & mix.any(axis=1) & related)[:, None]
    variance = sums.variance * overlap
    # The stretches' sums hold their weights fixed, and so does this variance.
    rigid = variance * (sums.stiff_count / np.maximum(sums.count, 1e-30))[:, None] ** 2
    excess, freedom = _jackknife(sums.in_time, rigid)
    # Two coefficients go into the fit. The rest know the noise only roughly, and as with
    # Student's t the 95 % region must be wider for it.
    variance *= (1 + 8 / np.maximum(independent - 2, 1))[:, None]
    mix, variance = np.where(solved, mix, MISSING), np.where(solved, variance, np.nan)
    unrelated = bool(independent.max() >= AMPLE and not np.any(related))
    return Solution(stack, sums, stretches, independent, mix, variance, excess, freedom, unrelated)


def _mean_is_better(robust: Solution, mean: Solution) -> Bools:
    """By output. Where storms or sferics are the only signal, the robust fit takes them for noise.

    With a reference both are unbiased, so the mean serves if it has half the variance and agrees
    (Hausman, 1978). At a single site the sign is a robust fit that has lost the coherence.
    """
    if not robust.stack.referenced:
        lost, there = coherences(robust.sums.power), coherences(mean.sums.power)
        return np.asarray(mean.solved & (lost < 0.5) & (there > lost + 0.2))
    ours, theirs = robust.whole_variance, mean.whole_variance
    agree = (np.abs(mean.mix - robust.mix) ** 2 / (ours + theirs)).sum(axis=1) < _AGREE
    # Errors mean little when the reference explains next to none of the windows that were kept.
    agree |= robust.sums.shared < np.minimum(0.1, mean.sums.shared / 4)
    sharper = theirs.sum(axis=1) < ours.sum(axis=1) / 2
    return np.asarray(mean.solved & (~robust.solved | (agree & sharper)))


def _mixed(first: Sums, second: Sums, take_second: Bools) -> Sums:
    matrices = take_second[:, None, None]
    return Sums(
        np.where(matrices, second.power, first.power),
        np.where(matrices, second.scatter, first.scatter),
        np.where(take_second, second.count, first.count),
        np.where(take_second, second.stiff_count, first.stiff_count),
        tuple((second if take_second[k] else first).in_time[k] for k in EACH),
    )


def solve(stack: Stack, estimator: Estimator, bins: Iterable[int] | None) -> Solution:
    stretches = stack.archive.stretches()
    found = _from_sums(stack, stack.sums(estimator, bins), stretches)
    if estimator != "robust":
        return found
    mean = _from_sums(stack, stack.sums("mean"), stretches)
    with np.errstate(invalid="ignore"):
        better = _mean_is_better(found, mean)
    if not better.any():
        return found
    found = _from_sums(stack, _mixed(found.sums, mean.sums, better), stretches)
    return replace(found, unproved=not stack.referenced and bool(better[:2].any()))


def without(found: Solution, spoilt: Bools) -> Solution:
    """The mean of the other stretches, unless the robust fit has dropped the spoilt ones."""
    if spoilt.all():
        return replace(found, source_share=1.0)
    stack, stretches = found.stack, found.stretches.take(~spoilt)
    robust = _from_sums(stack, stack.sums("robust"), stretches)
    rest = _from_sums(stack, mean_of(stretches), stretches)
    # A fit that has dropped the source gives the other stretches at least their share of weight.
    stands = np.array([_share_in(rest, each) >= (~spoilt).mean() for each in robust.sums.in_time])
    mixed = _from_sums(stack, _mixed(robust.sums, rest.sums, ~stands), stretches)
    return replace(mixed, source_share=float(spoilt.mean()))


def _share_in(part: Solution, weighted: Stretches) -> float:
    """Of the weighted power of H, the share that falls into the times of `part`."""
    sizes = np.abs(np.trace(weighted.power[:, :2], axis1=1, axis2=2))
    begins_s, length_s = part.times
    after_s = (weighted.windows * float(part.stack.band.hop_s))[:, None] - begins_s
    inside = ((after_s >= 0) & (after_s < length_s)).any(axis=1)
    return float(sizes[inside].sum() / (sizes.sum() + 1e-300))
