"""The robust estimate of one band, in bounded memory.

Windows are kept singly until they fill a page. The page is then weighted and folded into one
record. Records that disagree with the majority are left out, and when there are too many, the two
most alike are merged, so that good and bad ones stay apart.
"""

import numpy as np

from acqd.dsp.arrays import Reals
from acqd.estimate import weights
from acqd.estimate.rows import OUT, REMOTE, H, Kept, Queue, adjoint, instruments
from acqd.estimate.solve import Sums, coherences, transfer

PAGE = 4096
"""Coefficients a page."""
RECORDS = 24
LEAST_WINDOWS = 12
"""Fewer cannot tell an outlier from the noise."""
_DISAGREE = 12.0


def fold(kept: Kept) -> Sums:
    """One page as a record, with weights that are inverse noise powers."""
    rows, _, lines = kept.values.shape
    # The order in memory follows the block sizes, and would decide how products are rounded.
    values = np.ascontiguousarray(kept.values).reshape(rows, -1)
    usable = kept.usable.repeat(lines, axis=1)
    # Rows of order one keep single precision far from its limits.
    sample = np.sort(np.abs(values[:, :: 1 + values.shape[1] // 64]), axis=1)
    scale = sample[np.arange(rows), (sample.shape[1] + (sample == 0).sum(axis=1) - 1) // 2]
    scale = np.where(scale > 0, scale, np.maximum(np.abs(values[:, 0]), 1e-6))
    values = (values.view(np.float32) * (1 / scale)[:, None]).view(np.complex64)
    reference = instruments(rows)
    x = r = values[H]
    prior = usable.astype(np.float32)
    if reference == REMOTE:
        r = values[REMOTE]
        everything = np.ones(x.shape, dtype=np.float32)
        prior *= weights.fit(x, r, r, everything, lines, rounds=2).weight.min(axis=0)
    fit = weights.fit(values[OUT], x, r, prior, lines)

    conjugate = adjoint(values)
    weight = fit.weight
    total = np.maximum(weight.sum(axis=1, dtype=float), 1e-30)
    stiffness = np.clip(fit.slope.sum(axis=1) / total, 0.3, 1)
    units = fit.quiet[:, :, None] * scale[OUT, None, None].astype(float) ** 2
    restore = np.outer(scale.astype(float), scale) / units
    weighted = (values * weight[:, None]).reshape(3 * rows, -1)  # one product is faster than three
    power = (weighted @ conjugate).reshape(3, rows, rows) * restore
    spread = weight * weight * (fit.residual / fit.quiet)
    scatter = (r * spread[:, None]) @ conjugate[:, reference]
    scatter = scatter * restore[:, reference, reference] / stiffness[:, None, None] ** 2
    return Sums(power, scatter, total**2 / np.maximum(np.vecdot(weight, weight), 1e-30))


def _stacked(records: Sums | None, record: Sums) -> Sums:
    if records is None:
        return Sums(record.power[None], record.scatter[None], record.count[None])
    return Sums(
        np.concatenate([records.power, record.power[None]]),
        np.concatenate([records.scatter, record.scatter[None]]),
        np.concatenate([records.count, record.count[None]]),
    )


def _median(values: Reals, votes: Reals) -> Reals:
    return np.asarray(np.quantile(values, 0.5, axis=0, weights=votes, method="inverted_cdf"))


def _merge_closest(records: Sums) -> Sums:
    mix, variance = transfer(records.power), records.variance
    both = variance[:, None] + variance + 1e-300
    distance = (np.abs(mix[:, None] - mix) ** 2 / both).sum(axis=3)
    empty = records.count < 1
    distance[empty[:, None] | empty] = 0
    distance[np.tril_indices(len(mix))] = np.inf
    arrays = records.power, records.scatter, records.count
    for output in range(3):
        keep, drop = divmod(int(distance[:, :, output].argmin()), len(mix))
        for array in arrays:
            array[keep, output] += array[drop, output]
            array[drop, output] = array[-1, output]
    return Sums(records.power[:-1], records.scatter[:-1], records.count[:-1])


def _consensus(records: Sums) -> Reals:
    """Records × 3 weights, which fall to 0 for records far from the median."""
    mix, variance = transfer(records.power), records.variance
    votes = records.count * (coherences(records.power) + 1e-3) + 1e-30
    votes = np.broadcast_to(votes[:, :, None], mix.shape)
    away = np.abs(mix - _median(mix.real, votes) - 1j * _median(mix.imag, votes)) ** 2
    typical = np.maximum(_median(away, votes), _median(variance, votes))
    distance = (away / (variance + typical + 1e-300)).sum(axis=2)
    return np.asarray(np.clip(2 - 2 * distance / _DISAGREE, 0, 1))


class Robust:
    def __init__(self, lines: int) -> None:
        self._page = PAGE // lines
        self._waiting = Queue()
        self._records: Sums | None = None

    def add(self, kept: Kept) -> None:
        self._waiting.add(kept)
        # Half a page stays behind, so that the open page is never too short to be robust.
        pages = (len(self._waiting) - self._page // 2) // self._page
        if pages < 1:
            return
        full = self._waiting.pop(pages * self._page)
        for at in range(0, len(full), self._page):
            self._records = _stacked(self._records, fold(full[at : at + self._page]))
            if len(self._records.count) > RECORDS:
                self._records = _merge_closest(self._records)

    def sums(self) -> Sums | None:
        """None while there are too few windows."""
        if len(self._waiting) < LEAST_WINDOWS:
            return None
        latest = fold(self._waiting.peek())
        if self._records is None:
            return latest
        records = _stacked(self._records, latest)
        share = _consensus(records)
        return Sums(
            np.einsum("ro,roab->oab", share, records.power),
            np.einsum("ro,roab->oab", share**2, records.scatter),
            (share * records.count).sum(axis=0),
        )
