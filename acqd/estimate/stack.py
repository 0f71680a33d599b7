"""Everything that is kept of one band, with or without a reference."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from acqd.dsp.arrays import Bools, Complexes, Ints
from acqd.dsp.coefficients import Coefficients
from acqd.dsp.recording import FIELDS
from acqd.estimate.archive import Archive, Finished
from acqd.estimate.products import Archives, Sets
from acqd.estimate.robust import Robust
from acqd.estimate.rows import OUT, REMOTE, ROWS, H, Kept
from acqd.estimate.settings import Cutoffs, Estimator, Processing
from acqd.estimate.solve import Sums, shared
from acqd.estimate.steadiness import Steadiness

_WELL_PAIRED = 256
_NO_CUTOFFS = Cutoffs()
_BATCH = 8192
"""Coefficients that may wait to be taken together. It changes no result."""


def _within(pair: Complexes, low: float | None, high: float | None) -> Bools:
    amplitude = np.sqrt((np.abs(pair) ** 2).mean(axis=2)).sum(axis=0)
    return np.asarray((amplitude >= (low or 0)) & (amplitude <= (np.inf if high is None else high)))


@lru_cache(maxsize=64)
def _places(
    rows: tuple[str, ...], channels: tuple[str, ...]
) -> tuple[tuple[str, ...], Ints, list[int]]:
    """The channels that have a row, their rows, and the other rows."""
    used = tuple(name for name in channels if name in rows)
    absent = [row for row, name in enumerate(rows) if name not in used]
    return used, np.array([rows.index(name) for name in used], dtype=np.int64), absent


class Stack:
    def __init__(self, first: Coefficients, referenced: bool) -> None:
        self.stream, self.level, self.band = first.stream, first.level, first.band
        self.referenced = referenced
        self.rows = ROWS if referenced else ROWS[: REMOTE.start]
        self.channels: tuple[str, ...] = ()
        """The field channels that have been seen."""
        self.windows = self.kept = 0
        self.archive = Archive(len(self.rows), len(self.band.harmonics))
        self.steadiness = Steadiness(len(self.rows), len(self.band.harmonics))
        self._robust = Robust(len(self.band.harmonics), self.level)
        self._solved: dict[Estimator, Sums] = {}
        self._well_paired = False
        self._deferred: list[Coefficients] = []
        self._deferred_settings = Processing()
        self._backlog = 0
        """The deferred coefficients."""

    @property
    def well_paired(self) -> bool:
        """Whether the reference has proved its worth, so that no fall-back is needed."""
        if not self._well_paired and self.kept + self._backlog >= _WELL_PAIRED:
            self.settle()
            self._well_paired = bool(shared(np.nan_to_num(self.archive.spectra())) > 0.2)
        return self._well_paired

    def defer(self, coefficients: Coefficients, settings: Processing) -> None:
        """Like `add`, but in batches, which is far cheaper. `settle` before looking at results."""
        self._hold(coefficients, settings)
        # Deep levels have smaller batches, or a longer record would hold more and more of them.
        if self._backlog >= _BATCH >> min(max(self.level - 3, 0), 4):
            self.settle()

    def _hold(self, coefficients: Coefficients, settings: Processing) -> None:
        if self._deferred and (
            len(self._deferred) >= 64
            or settings is not self._deferred_settings
            or coefficients.channels != self._deferred[0].channels
            or coefficients.level != self._deferred[0].level
        ):
            self.settle()
        self._deferred.append(coefficients)
        self._deferred_settings = settings
        self._backlog += len(coefficients.windows) * len(self.band.harmonics)

    def settle(self) -> Finished | None:
        if not self._deferred:
            return None
        parts, settings = self._deferred, self._deferred_settings
        self._deferred, self._backlog, self.level = [], 0, parts[0].level
        seen = {*self.channels, *parts[0].channels}.intersection(self.rows)
        self.channels = tuple(name for name in FIELDS if name in seen)
        kept = self._screen(parts, settings.cutoffs_at(self.level))
        self.windows += sum(len(part.windows) for part in parts)
        self.kept += len(kept)
        if not len(kept):
            return None
        sets = self.archive.add(kept, settings.set_size(self.level, self.band))
        self._robust.add(kept, self.archive.doublings)
        self.steadiness.add(kept)
        self._solved = {}
        return sets

    def missing(self, settings: Processing, level: int) -> int:
        """The windows that the next set lacks."""
        waiting = self.archive.waiting + self._backlog // len(self.band.harmonics)
        return settings.set_size(level, self.band) - waiting

    def add(self, coefficients: Coefficients, settings: Processing) -> Sets | None:
        """Windows wait until they could finish a set, since every batch has a fixed cost."""
        self._hold(coefficients, settings)
        if self.missing(settings, coefficients.level) > 0:
            return None
        sets = self.settle()
        if sets is None:
            return None
        rows = _places(self.rows, self.channels)[1]
        return Sets(
            stream=self.stream,
            level=self.level,
            band=self.band,
            referenced=self.referenced,
            channels=self.channels,
            first_window=sets.numbers[:, 0],
            last_window=sets.numbers[:, -1],
            windows=sets.numbers.shape[1],
            cross_power=sets.mean_power()[:, rows[:, None], rows],
            coherence=sets.coherence,
            bin_counts=self.archive.filed.bin_sets.copy(),
        )

    def _screen(self, parts: list[Coefficients], cutoffs: Cutoffs) -> Kept:
        numbers, channels = np.concatenate([part.windows for part in parts]), parts[0].channels
        values = np.empty((len(self.rows), len(numbers), len(self.band.harmonics)), np.complex64)
        (used, rows, absent), at = _places(self.rows, channels), 0
        for part in parts:
            values[rows, at : (at := at + len(part.windows))] = part.select(*used).values
        usable = np.ones(values.shape[:2], dtype=bool)
        for row in absent:
            values[row], usable[row] = 0, self.rows[row] not in ROWS[OUT]
        kept = Kept(numbers, values, usable[OUT])
        finite = np.isfinite(values.view(np.float32))
        if finite.all() and cutoffs == _NO_CUTOFFS:
            return kept
        spoilt = np.flatnonzero(~finite) // (2 * values.shape[2])
        usable.ravel()[spoilt], values.reshape(usable.size, -1)[spoilt] = False, 0
        keep = np.asarray(usable[H].all(axis=0) & usable[REMOTE].all(axis=0))
        if cutoffs != _NO_CUTOFFS:
            keep &= _within(values[H], cutoffs.h_min, cutoffs.h_max)
            if {"ex", "ey"}.intersection(channels):
                keep &= _within(values[OUT][:2], cutoffs.e_min, cutoffs.e_max)
        return kept.where(keep)

    def sums(self, estimator: Estimator, bins: Iterable[int] | None = None) -> Sums:
        match estimator:
            case "bins":
                return self.archive.bins(bins)
            case "best":
                return self.archive.best()
            case "robust" if estimator not in self._solved:
                robust = self._robust.sums(self.archive.doublings)
                self._solved[estimator] = robust or self.sums("mean")
            case "mean" if estimator not in self._solved:
                self._solved[estimator] = self.archive.mean()
        return self._solved[estimator]

    def archives(self) -> Archives:
        arrays = {name: array.copy() for name, array in self.archive.filed._asdict().items()}
        return Archives(
            stream=self.stream,
            level=self.level,
            band=self.band,
            referenced=self.referenced,
            channels=self.rows,
            **arrays,
        )
