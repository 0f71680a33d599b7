"""Sets of windows, archived twice for each output: in ten coherence bins and as the ten best."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from acqd.dsp.arrays import Complexes, Ints, Reals
from acqd.estimate.products import BEST, BINS
from acqd.estimate.rows import OUT, H, Kept, Queue, adjoint
from acqd.estimate.solve import EACH, OUT_ROWS, Sums, coherence, coherences, mean_of
from acqd.estimate.stretches import Stretches, total

_LEAST_WINDOWS = 4
_DEFAULT_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class Finished:
    """n sets. Powers are summed over windows and averaged over lines."""

    numbers: Ints
    """n × windows."""
    power: Complexes
    """n × rows × rows."""
    counts: Reals
    """The windows behind each element of `power`; it broadcasts against it."""
    own_power: Complexes
    """n × 3 × rows × rows, over the windows in which each output was usable; may broadcast."""
    own_counts: Ints
    """n × 3."""
    coherence: Reals


def _average(kept: Kept, size: int) -> Finished:
    rows, _, lines = kept.values.shape
    values = kept.values.reshape(rows, -1, size * lines).swapaxes(0, 1).astype(complex, order="C")
    conjugate = adjoint(values) if lines == 1 else adjoint(values) / lines
    power = values @ conjugate
    always = kept.usable.all(axis=1)
    if (always == kept.usable.any(axis=1)).all():
        own_power, own_counts = power[:, None], np.tile(size * always, (len(power), 1))
        present = np.ones((1, rows))
        present[:, OUT] = always
        counts = size * present[:, :, None] * present[:, None]
        # With the sets along the last axis in memory, NumPy's loops are long ones.
        hh, cross, own = (
            np.asfortranarray(part)
            for part in (own_power[..., H, H], power[:, OUT, H], power[:, OUT_ROWS, OUT_ROWS].real)
        )
        found = coherence(hh, cross, own)
    else:
        usable = kept.usable.reshape(3, -1, size).swapaxes(0, 1)
        masked = values[:, None] * usable.repeat(lines, axis=2)[:, :, None]
        own_power, own_counts = masked @ conjugate[:, None], usable.sum(axis=2)
        present = np.ones((len(power), rows, size))
        present[:, OUT] = usable
        counts = present @ present.swapaxes(1, 2)
        found = coherences(own_power)
    found[own_counts < _LEAST_WINDOWS] = np.nan
    return Finished(kept.numbers.reshape(-1, size), power, counts, own_power, own_counts, found)


class Archive:
    def __init__(self, rows: int, lines: int) -> None:
        self.bin_sets = np.zeros((3, BINS), dtype=np.int64)
        self.bin_windows = np.zeros((3, BINS), dtype=np.int64)
        self.bin_power = np.zeros((3, BINS, rows, rows), dtype=complex)
        self.best_coherence = np.full((3, BEST), -1.0)
        self.best_first_window = np.zeros((3, BEST), dtype=np.int64)
        self.best_windows = np.zeros((3, BEST), dtype=np.int64)
        self.best_power = np.zeros((3, BEST, rows, rows), dtype=complex)
        self._power = np.zeros((rows, rows), dtype=complex)
        self._counts = np.zeros((rows, rows))
        self._lines = lines
        self._stretches: Stretches | None = None
        self._waiting = Queue()

    @property
    def waiting(self) -> int:
        """Windows in the unfinished set."""
        return len(self._waiting)

    @property
    def doublings(self) -> int:
        """Of the stretches of time."""
        return self._stretches.doublings if self._stretches else 0

    def add(self, kept: Kept, size: int) -> Finished | None:
        self._waiting.add(kept)
        if len(self._waiting) < size:
            return None
        sets = _average(self._waiting.pop(len(self._waiting) // size * size), size)
        self._power += sets.power.sum(axis=0)
        self._counts += sets.counts.mean(axis=0) * len(sets.power)
        self._stretches = self._in_time(sets)
        ranks = np.fmax(sets.coherence.T, -1, order="C")
        self._file(np.minimum(np.floor(ranks * BINS), BINS - 1), sets)
        for output in np.flatnonzero(ranks.max(axis=1) > self.best_coherence[:, -1]).tolist():
            self._promote(output, ranks[output], sets)
        return sets

    def _in_time(self, sets: Finished) -> Stretches:
        """The stretches so far, and these sets."""
        counts = sets.own_counts.astype(float)
        more = Stretches.of(sets.numbers[:, 0], sets.own_power, counts, self.doublings)
        power = np.broadcast_to(more.power, (*more.count.shape, *more.power.shape[2:]))
        more = replace(more, power=power).scaled(self._lines)
        return total([self._stretches, more])

    def stretches(self) -> Stretches:
        """Everything kept, unweighted, as stretches × 3 matrices."""
        rest = self._unfinished()
        if rest:
            return self._in_time(rest)
        nothing = np.zeros((1, 3, *self._power.shape), dtype=complex)
        return self._stretches or Stretches(0, np.zeros(1, dtype=int), nothing, np.zeros((1, 3)))

    def _file(self, bins: Reals, sets: Finished) -> None:
        """`bins` is 3 × n, and negative for a set that has no coherence."""
        member = (bins[:, None] == np.arange(BINS)[:, None]).astype(float)
        self.bin_sets += (member @ np.ones(len(sets.power))).astype(int)
        self.bin_windows += np.vecdot(member, sets.own_counts.T[:, None].astype(float)).astype(int)
        flat = sets.own_power.view(float).reshape(*sets.own_power.shape[:2], -1).swapaxes(0, 1)
        summed = member.reshape(len(flat), -1, len(sets.power)) @ flat
        self.bin_power += summed.view(complex).reshape(self.bin_power.shape)

    def _promote(self, output: int, ranks: Reals, sets: Finished) -> None:
        top = np.flatnonzero(ranks > self.best_coherence[output, -1])
        top = top[np.argsort(-ranks[top], kind="stable")[:BEST]]
        ranks = np.concatenate([self.best_coherence[output], ranks[top]])
        order = np.argsort(-ranks, kind="stable")[:BEST]
        self.best_coherence[output] = ranks[order]
        for held, new in (
            (self.best_first_window, sets.numbers[top, 0]),
            (self.best_windows, sets.own_counts[top, output]),
            (self.best_power, sets.own_power[top, output % sets.own_power.shape[1]]),
        ):
            held[output] = np.concatenate([held[output], new])[order]

    def _unfinished(self) -> Finished | None:
        return _average(self._waiting.peek(), len(self._waiting)) if len(self._waiting) else None

    def spectra(self) -> Complexes:
        """The mean cross-power of everything kept, NaN for an output that was never usable."""
        power, counts = self._power, self._counts
        if rest := self._unfinished():
            power, counts = power + rest.power[0], counts + rest.counts[0]
        return np.asarray(power * (1 / np.where(counts > 0, counts, np.nan)))

    def _sums(self, power: Complexes, windows: Ints) -> Sums:
        return Sums.unweighted(power * self._lines, windows * float(self._lines))

    def mean(self) -> Sums:
        return mean_of(self.stretches())

    def best(self) -> Sums:
        return self._sums(self.best_power.sum(axis=1), self.best_windows.sum(axis=1))

    def bins(self, chosen: Iterable[int] | None) -> Sums:
        """By default, the fewest top bins that hold 30 % of the windows."""
        if chosen is None:
            above = self.bin_windows[:, ::-1].cumsum(axis=1)[:, ::-1] - self.bin_windows
            taken = above < _DEFAULT_SHARE * self.bin_windows.sum(axis=1, keepdims=True)
        else:
            taken = np.isin(np.arange(BINS), list(chosen))[None].repeat(len(EACH), axis=0)
        power = (self.bin_power * taken[:, :, None, None]).sum(axis=1)
        return self._sums(power, (self.bin_windows * taken).sum(axis=1))
