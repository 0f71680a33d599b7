"""The robust estimate of one band, in bounded memory.

Windows are kept singly until they fill a page. The page is then weighted and folded into one
record. Records that disagree with the majority are left out, and when there are too many, the two
most alike are merged, so that good and bad ones stay apart.
"""

from dataclasses import replace

import numpy as np

from acqd.dsp.arrays import Reals
from acqd.estimate.page import fold
from acqd.estimate.rows import Kept, Queue
from acqd.estimate.solve import EACH, Sums, coherences, transfer
from acqd.estimate.stretches import total

PAGE = 4096
"""Coefficients a page, at the top three levels."""
SHORT_PAGE = 512
RECORDS = 24
LEAST_WINDOWS = 12
"""Fewer cannot tell an outlier from the noise."""
_DISAGREE = 12.0
"""Squared standard errors from the median, over two elements, at which a record has no weight."""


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
        self._waiting = Queue()
        self._records: list[Sums] = []

    def add(self, kept: Kept, doublings: int) -> None:
        """Stretches of time need not be shorter than so many `doublings` of a window."""
        self._waiting.add(kept)
        # Half a page stays behind, so that the open page is never too short to be robust.
        pages = (len(self._waiting) - self._page // 2) // self._page
        if pages <= 0:
            return
        full = self._waiting.pop(pages * self._page)
        for at in range(0, len(full), self._page):
            self._records.append(fold(full[at : at + self._page], doublings))
            if len(self._records) > RECORDS:
                self._records = _merge_closest(self._records)

    def sums(self, doublings: int) -> Sums | None:
        """None while there are too few windows."""
        if len(self._waiting) < LEAST_WINDOWS:
            return None
        records = [*self._records, fold(self._waiting.peek(), doublings)]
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
                total([r.in_time[k].scaled(share[n, k]) for n, r in enumerate(records)])
                for k in EACH
            ),
        )
