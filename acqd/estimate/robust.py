"""The robust estimate of one band, in bounded memory.

Windows are kept singly until they fill a page. The page is then weighted and folded into one
record. Records that disagree with the majority are left out, and when there are too many, the two
most alike are merged, so that good and bad ones stay apart.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from acqd.dsp.arrays import Complexes, Ints, Reals
from acqd.estimate import weights
from acqd.estimate.rows import OUT, REMOTE, H, Kept, Queue, instruments
from acqd.estimate.solve import EACH, Sums, by_output, coherences, transfer
from acqd.estimate.split_complex import Planes, outer, power, products, summed
from acqd.estimate.stretches import Stretches, doublings_for, firsts, total

PAGE = 4096
"""Coefficients a page, at the top three levels."""
SHORT_PAGE = 512
SIDE_BY_SIDE = 4 * PAGE
"""Coefficients that are fitted at once, if so many are ready. It changes no result."""
RECORDS = 24
LEAST_WINDOWS = 12
"""Fewer cannot tell an outlier from the noise."""
_DISAGREE = 12.0
"""Squared standard errors from the median, over two elements, at which a record has no weight."""


def _scaled(kept: Kept, pages: int) -> tuple[Planes, Reals]:
    """Rows of order one, which keep single precision far from its limits, and their scales."""
    values = kept.values.reshape(len(kept.values), pages, -1).swapaxes(0, 1)
    sample = np.sort(np.abs(values[..., :: 1 + values.shape[2] // 64]))
    middle = (sample.shape[2] + (sample == 0).sum(axis=2, keepdims=True) - 1) // 2
    scale = np.take_along_axis(sample, middle, axis=2)
    scale = np.where(scale > 0, scale, 1e-6)
    planes = np.empty((*values.shape[:2], 2, values.shape[2]), dtype=np.float32)
    planes[:, :, 0], planes[:, :, 1] = values.real, values.imag
    planes *= 1 / scale[..., None]
    return planes, scale.astype(float)


def _cross_power(page: Planes, weight: Reals) -> Complexes:
    """3 × rows × rows. One page at a time stays in the processor's cache."""
    weighted = (page * weight[:, None, None]).reshape(3 * len(page), 2, -1)
    return products(weighted, page).reshape(3, len(page), len(page))


def _in_time(page: Planes, weight: Reals, numbers: Ints, least: int) -> Stretches:
    doublings = doublings_for(numbers, least)
    at = firsts(numbers >> doublings)
    edges = np.append(at, len(numbers)) * (weight.shape[1] // len(numbers))
    power = [_cross_power(page[..., a:b], weight[:, a:b]) for a, b in pairwise(edges.tolist())]
    count = np.add.reduceat(weight, edges[:-1], axis=1).T.astype(float)
    return Stretches.of(numbers[at], np.array(power), count, doublings)


def fold(kept: Kept, pages: int = 1, doublings: int = 0) -> list[Sums]:
    """Each of so many equal pages as a record, with weights that are inverse noise powers."""
    rows, _, lines = kept.values.shape
    values, scale = _scaled(kept, pages)
    usable = kept.usable if lines == 1 else kept.usable.repeat(lines, axis=1)
    prior = usable.reshape(3, pages, -1).swapaxes(0, 1).astype(np.float32, order="C")
    reference = instruments(rows)
    r = values[:, reference]
    own = outer(r, r)
    x, shortfall = r, np.zeros_like(prior[:, :1])
    if reference == REMOTE:
        x = values[:, H]
        trust = weights.fit(x, r, r, own, np.ones_like(prior[:, :2]), lines, 2, weights.LENIENT)
        worse = trust.weight.argmin(axis=1, keepdims=True)
        prior *= np.take_along_axis(trust.weight, worse, axis=1)
        shortfall = np.take_along_axis(trust.shortfall, worse, axis=1)
    fit = weights.fit(values[:, OUT], x, r, own, prior, lines)

    weight = fit.weight
    weight_sum = np.maximum(weight.sum(axis=2).astype(float), 1e-30)
    # Weights that fall with the residual let the solution yield more to each window (Huber, 1967).
    leverage = weight * power(r).sum(axis=1, keepdims=True)
    softness = np.vecdot(leverage, fit.shortfall + shortfall) / (leverage.sum(axis=2) + 1e-30)
    stiffness = np.clip(1 - softness, 0.3, 1)
    units = fit.quiet * scale[:, OUT] ** 2
    restore = (scale * scale.swapaxes(1, 2))[:, None] / units[..., None]
    scatter = summed(np.square(weight) * fit.residual, own) * restore[..., reference, reference]
    scatter /= (fit.quiet[..., 0] * stiffness**2)[..., None, None]
    count = weight_sum**2 / np.maximum(np.vecdot(weight, weight), 1e-30)
    records = []
    for k, numbers in enumerate(kept.numbers.reshape(pages, -1)):
        parts = _in_time(values[k], weight[k], numbers, doublings)
        parts = replace(parts, power=parts.power * restore[k])
        whole, in_time = parts.power.sum(axis=0), by_output(parts)
        records.append(Sums(whole, scatter[k], count[k], count[k] * stiffness[k], in_time))
    return records


def _median(values: Reals, votes: Reals) -> Reals:
    """Along the first axis. `np.quantile` with weights takes ten times as long."""
    order = values.argsort(axis=0)
    below = np.take_along_axis(votes, order, axis=0).cumsum(axis=0)
    middle = (below < below[-1] / 2).sum(axis=0, keepdims=True)
    return np.asarray(np.take_along_axis(np.sort(values, axis=0), middle, axis=0)[0])


def _stacked(records: list[Sums]) -> Sums:
    power, scatter, count, stiff = map(np.array, zip(*(r.arrays for r in records), strict=True))
    return Sums(power, scatter, count, stiff)


def _merge_closest(records: list[Sums]) -> list[Sums]:
    """One record fewer. Each output merges its own pair."""
    whole = _stacked(records)
    mix, variance = transfer(whole.power), whole.variance
    both = variance[:, None] + variance + 1e-300
    distance = (np.abs(mix[:, None] - mix) ** 2 / both).sum(axis=3)
    empty = whole.count < 1
    distance[empty[:, None] | empty] = 0
    distance[np.tril_indices(len(mix))] = np.inf
    in_time = [list(record.in_time) for record in records]
    for output in EACH:
        keep, drop = divmod(int(distance[:, :, output].argmin()), len(mix))
        for array in whole.arrays:
            array[keep, output] += array[drop, output]
            array[drop, output] = array[-1, output]
        in_time[keep][output] = total([in_time[keep][output], in_time[drop][output]])
        in_time[drop][output] = in_time[-1][output]
    return [replace(whole[k], in_time=tuple(in_time[k])) for k in range(len(records) - 1)]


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
    def __init__(self, lines: int, level: int) -> None:
        # Every doubling of a run's length opens another level, so deep pages must be short ones.
        self._page = min(PAGE, max(4 * PAGE >> level, SHORT_PAGE, 64 * lines)) // lines
        self._at_once = SIDE_BY_SIDE // (self._page * lines)
        self._waiting = Queue()
        self._records: list[Sums] = []

    def add(self, kept: Kept, doublings: int) -> None:
        """Stretches of time need not be shorter than so many `doublings` of a window."""
        self._waiting.add(kept)
        # Half a page stays behind, so that the open page is never too short to be robust.
        pages = (len(self._waiting) - self._page // 2) // self._page
        for at in range(0, pages, self._at_once):
            count = min(self._at_once, pages - at)
            for record in fold(self._waiting.pop(count * self._page), count, doublings):
                self._records.append(record)
                if len(self._records) > RECORDS:
                    self._records = _merge_closest(self._records)

    def sums(self, doublings: int) -> Sums | None:
        """None while there are too few windows."""
        if len(self._waiting) < LEAST_WINDOWS:
            return None
        records = self._records + fold(self._waiting.peek(), 1, doublings)
        if len(records) == 1:
            return records[0]
        whole = _stacked(records)
        share = _consensus(whole)
        return Sums(
            np.einsum("ro,roab->oab", share, whole.power),
            np.einsum("ro,roab->oab", share**2, whole.scatter),
            (share * whole.count).sum(axis=0),
            (share * whole.stiff_count).sum(axis=0),
            tuple(
                total(r.in_time[k].scaled(share[n, k]) for n, r in enumerate(records)) for k in EACH
            ),
        )
