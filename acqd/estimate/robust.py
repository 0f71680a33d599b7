"""The robust estimate of one band, in bounded memory.

Windows are kept singly until they fill a page. The page is then weighted and folded into one
record. Records that disagree with the majority are left out, and when there are too many, the two
most alike are merged, so that good and bad ones stay apart.
"""

import numpy as np

from acqd.dsp.arrays import Complexes, Reals
from acqd.estimate import weights
from acqd.estimate.planes import Planes, outer, products, summed
from acqd.estimate.rows import OUT, REMOTE, H, Kept, Queue, instruments
from acqd.estimate.solve import Sums, coherences, transfer

PAGE = 4096
"""Coefficients a page, at the top three levels."""
SHORT_PAGE = 512
SIDE_BY_SIDE = 4 * PAGE
"""Coefficients that are fitted at once, if so many are ready. It changes no result."""
RECORDS = 24
LEAST_WINDOWS = 12
"""Fewer cannot tell an outlier from the noise."""
_DISAGREE = 12.0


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


def fold(kept: Kept, pages: int = 1) -> Sums:
    """Each of so many equal pages as a record, with weights that are inverse noise powers."""
    rows, _, lines = kept.values.shape
    values, scale = _scaled(kept, pages)
    usable = kept.usable if lines == 1 else kept.usable.repeat(lines, axis=1)
    prior = usable.reshape(3, pages, -1).swapaxes(0, 1).astype(np.float32, order="C")
    reference = instruments(rows)
    r = values[:, reference]
    own = outer(r, r)
    x = r
    if reference == REMOTE:
        x, everything = values[:, H], np.ones_like(prior[:, :2])
        trust = weights.fit(x, r, r, own, everything, lines, rounds=2).weight
        prior *= np.minimum(trust[:, :1], trust[:, 1:])
    fit = weights.fit(values[:, OUT], x, r, own, prior, lines)

    weight = fit.weight
    total = np.maximum(weight.sum(axis=2).astype(float), 1e-30)
    stiffness = np.clip(fit.total_slope / total, 0.3, 1)
    units = fit.quiet * scale[:, OUT] ** 2
    restore = (scale * scale.swapaxes(1, 2))[:, None] / units[..., None]
    scatter = summed(np.square(weight) * fit.residual, own) * restore[..., reference, reference]
    scatter /= (fit.quiet[..., 0] * stiffness**2)[..., None, None]
    count = total**2 / np.maximum(np.vecdot(weight, weight), 1e-30)
    return Sums(np.array(list(map(_cross_power, values, weight))) * restore, scatter, count)


def _stacked(records: Sums | None, more: Sums) -> Sums:
    if records is None:
        return more
    return Sums(
        np.concatenate([records.power, more.power]),
        np.concatenate([records.scatter, more.scatter]),
        np.concatenate([records.count, more.count]),
    )


def _median(values: Reals, votes: Reals) -> Reals:
    """Along the first axis. `np.quantile` with weights takes ten times as long."""
    order = values.argsort(axis=0)
    below = np.take_along_axis(votes, order, axis=0).cumsum(axis=0)
    middle = (below < below[-1] / 2).sum(axis=0, keepdims=True)
    return np.asarray(np.take_along_axis(np.sort(values, axis=0), middle, axis=0)[0])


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
    def __init__(self, lines: int, level: int) -> None:
        # Every doubling of a run's length opens another level, so deep pages must be short ones.
        self._page = min(PAGE, max(4 * PAGE >> level, SHORT_PAGE, 64 * lines)) // lines
        self._at_once = SIDE_BY_SIDE // (self._page * lines)
        self._waiting = Queue()
        self._records: Sums | None = None

    def add(self, kept: Kept) -> None:
        self._waiting.add(kept)
        # Half a page stays behind, so that the open page is never too short to be robust.
        pages = (len(self._waiting) - self._page // 2) // self._page
        for at in range(0, pages, self._at_once):
            count = min(self._at_once, pages - at)
            folded = fold(self._waiting.pop(count * self._page), count)
            for page in range(count):
                self._records = _stacked(self._records, folded[page : page + 1])
                if len(self._records.count) > RECORDS:
                    self._records = _merge_closest(self._records)

    def sums(self) -> Sums | None:
        """None while there are too few windows."""
        if len(self._waiting) < LEAST_WINDOWS:
            return None
        latest = fold(self._waiting.peek())
        if self._records is None:
            return latest[0]
        records = _stacked(self._records, latest)
        share = _consensus(records)
        return Sums(
            np.einsum("ro,roab->oab", share, records.power),
            np.einsum("ro,roab->oab", share**2, records.scatter),
            (share * records.count).sum(axis=0),
        )
