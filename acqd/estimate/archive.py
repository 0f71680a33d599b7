"""Sets of windows, archived twice for each output: in ten coherence bins and as the ten best."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from acqd.compiled import twin
from acqd.dsp.arrays import Bools, Complexes, Ints, Reals
from acqd.estimate.products import BEST, BINS
from acqd.estimate.rows import OUT, Kept, Queue, in_sets, products
from acqd.estimate.solve import EACH, Sums, coherences, mean_of
from acqd.estimate.stretches import Stretches

_LEAST_WINDOWS = 4
_DEFAULT_SHARE = 0.3


class Filed(NamedTuple):
    """The arrays of `Archives`. Powers are summed over windows and averaged over lines."""

    bin_sets: Ints
    bin_windows: Ints
    bin_power: Complexes
    best_coherence: Reals
    best_first_window: Ints
    best_windows: Ints
    best_power: Complexes


@dataclass(frozen=True, eq=False)
class Finished:
    """n sets."""

    kept: Kept
    coherence: Reals
    """n × 3."""

    @property
    def numbers(self) -> Ints:
        """n × windows."""
        return self.kept.numbers.reshape(len(self.coherence), -1)

    def mean_power(self) -> Complexes:
        """n × rows × rows, NaN for an output that was never usable."""
        size = self.numbers.shape[1]
        return _mean(_set_power(self.kept.values, size), _pair_counts(self.kept, size))


def _set_power(values: Complexes, size: int) -> Complexes:
    """Sets × rows × rows, summed over windows and averaged over lines."""
    rows, _, lines = values.shape
    sets = in_sets(values.reshape(rows, -1).astype(complex), size * lines)
    return np.asarray(products(sets, sets) / lines)


def _pair_counts(kept: Kept, size: int) -> Reals:
    """For sets × rows × rows: the windows in which both rows are usable."""
    if kept.usable.all():
        return np.array([[[size]]], dtype=float)
    present = np.ones((len(kept.values), len(kept)))
    present[OUT] = kept.usable
    sets = in_sets(present, size)
    return np.asarray(sets @ sets.swapaxes(1, 2))


def _mean(power: Complexes, counts: Reals) -> Complexes:
    return np.asarray(power * (1 / np.where(counts > 0, counts, np.nan)))


def _own_power(values: Complexes, usable: Bools, size: int) -> tuple[Complexes, Ints]:
    """Sets × 3 matrices, each over the windows in which its output is usable, and their counts."""
    whole = _set_power(values, size)
    own = [whole if each.all() else _set_power(values * each[:, None], size) for each in usable]
    return np.stack(own, axis=1), in_sets(usable, size).sum(axis=2)


@twin
def file_sets(
    values: Complexes,
    usable: Bools,
    first_windows: Ints,
    filed: Filed,
    places: Ints,
    in_time: tuple[Complexes, Reals],
    whole: Complexes,
) -> Reals:
    """Adds equal sets to `filed`, to the stretches at their `places`, and to the `whole` power.

    `in_time` is the stretches' power and count. Gives the coherences, as sets × 3.
    """
    size, lines = values.shape[1] // len(places), values.shape[2]
    whole += _set_power(values, values.shape[1])[0]
    power, counts = _own_power(values, usable, size)
    np.add.at(in_time[0], places, power * lines)
    np.add.at(in_time[1], places, counts * lines)
    coherence = np.where(counts < _LEAST_WINDOWS, np.nan, coherences(power))
    for output in EACH:
        sets = np.flatnonzero(counts[:, output] >= _LEAST_WINDOWS)
        ranks, windows, own = coherence[sets, output], counts[sets, output], power[sets, output]
        bins = np.minimum(ranks * BINS, BINS - 1).astype(int)
        for held, new in zip(filed[:3], (1, windows, own), strict=True):
            np.add.at(held[output], bins, new)
        order = np.argsort(-np.append(filed.best_coherence[output], ranks), kind="stable")[:BEST]
        for held, new in zip(filed[3:], (ranks, first_windows[sets], windows, own), strict=True):
            held[output] = np.concatenate([held[output], new])[order]
    return coherence


class Archive:
    def __init__(self, rows: int, lines: int) -> None:
        self.filed = Filed(
            bin_sets=np.zeros((3, BINS), dtype=np.int64),
            bin_windows=np.zeros((3, BINS), dtype=np.int64),
            bin_power=np.zeros((3, BINS, rows, rows), dtype=complex),
            best_coherence=np.full((3, BEST), -1.0),
            best_first_window=np.zeros((3, BEST), dtype=np.int64),
            best_windows=np.zeros((3, BEST), dtype=np.int64),
            best_power=np.zeros((3, BEST, rows, rows), dtype=complex),
        )
        self._power = np.zeros((rows, rows), dtype=complex)
        self._counts = np.zeros((rows, rows))
        self._lines = lines
        self._stretches = Stretches.empty(0, rows)
        self._waiting = Queue()

    @property
    def waiting(self) -> int:
        """Windows in the unfinished set."""
        return len(self._waiting)

    @property
    def doublings(self) -> int:
        """Of the stretches of time."""
        return self._stretches.doublings

    def add(self, kept: Kept, size: int) -> Finished | None:
        self._waiting.add(kept)
        if len(self._waiting) < size:
            return None
        kept = self._waiting.pop(len(self._waiting) // size * size)
        firsts = kept.numbers[::size]
        self._stretches, places = self._stretches.with_room_for(firsts)
        in_time = self._stretches.power, self._stretches.count
        found = file_sets(
            kept.values, kept.usable, firsts, self.filed, places, in_time, self._power
        )
        self._counts += _pair_counts(kept, len(kept))[0]
        return Finished(kept, found)

    def stretches(self) -> Stretches:
        """Everything kept, unweighted, as stretches × 3 matrices."""
        if not self.waiting:
            return (
                self._stretches.copy()
                if self._counts.any()
                else Stretches.empty(1, len(self._power))
            )
        rest = self._waiting.peek()
        stretches, (place,) = self._stretches.copy().with_room_for(rest.numbers[:1])
        power, counts = _own_power(rest.values, rest.usable, len(rest))
        stretches.power[place] += power[0] * self._lines
        stretches.count[place] += counts[0] * self._lines
        return stretches

    def spectra(self) -> Complexes:
        """The mean cross-power of everything kept, NaN for an output that was never usable."""
        power, counts = self._power, self._counts
        if self.waiting:
            rest = self._waiting.peek()
            power = power + _set_power(rest.values, len(rest))[0]
            counts = counts + _pair_counts(rest, len(rest))[0]
        return _mean(power, counts)

    def _sums(self, power: Complexes, windows: Ints) -> Sums:
        return Sums.unweighted(power * self._lines, windows * float(self._lines))

    def mean(self) -> Sums:
        return mean_of(self.stretches())

    def best(self) -> Sums:
        return self._sums(self.filed.best_power.sum(axis=1), self.filed.best_windows.sum(axis=1))

    def bins(self, chosen: Iterable[int] | None) -> Sums:
        """By default, the fewest top bins that hold 30 % of the windows."""
        if chosen is None:
            above = self.filed.bin_windows[:, ::-1].cumsum(axis=1)[:, ::-1] - self.filed.bin_windows
            taken = above < _DEFAULT_SHARE * self.filed.bin_windows.sum(axis=1, keepdims=True)
        else:
            taken = np.isin(np.arange(BINS), list(chosen))[None].repeat(len(EACH), axis=0)
        power = (self.filed.bin_power * taken[:, :, None, None]).sum(axis=1)
        return self._sums(power, (self.filed.bin_windows * taken).sum(axis=1))
