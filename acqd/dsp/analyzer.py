"""Turns a recording into coefficients."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from acqd.dsp.arrays import Bools, Complexes, Reals
from acqd.dsp.axes import Axes
from acqd.dsp.bands import Grid, plan
from acqd.dsp.cascade import Cascade, Framer
from acqd.dsp.coefficients import Coefficients
from acqd.dsp.flaws import Health, Taint
from acqd.dsp.kernels import Kernels
from acqd.dsp.recording import FIELDS, ClockFix, Item, Layout, SampleBlock, pieces
from acqd.dsp.retime import Retimer
from acqd.errors import InputError

_ABSURD = 1e15
"""Beyond any field or count: a fill value, and large enough to overflow the powers."""
_ROUNDING = 1e-13


class Analyzer:
    """Follows every stream of one station. `as_reference` limits the work to Hx and Hy."""

    def __init__(self, as_reference: bool = False) -> None:
        self.health = Health()
        self._as_reference = as_reference
        self._streams: dict[str, _Stream] = {}

    def push(self, item: Item) -> list[Coefficients]:
        if isinstance(item, Layout):
            known = self._streams.get(item.stream)
            if (
                known
                and known.layout != item
                and _without_rails(known.layout) == _without_rails(item)
            ):
                known.adopt(item)  # a file's rails show only once it clips
            else:
                self._streams[item.stream] = _Stream(item, self.health, self._as_reference)
            return []
        stream = self._streams[item.stream]
        if isinstance(item, ClockFix):
            stream.retimer.add_fix(item)
            return []
        return list(stream.push(item))

    def time_s(self, stream: str, sample: int) -> float:
        """A sample's nominal time in seconds since the epoch."""
        return sample / float(self._streams[stream].layout.rate_hz)


def _without_rails(layout: Layout) -> Layout:
    return replace(layout, channels=tuple(replace(c, rails=None) for c in layout.channels))


class _Stream:
    def __init__(self, layout: Layout, health: Health, as_reference: bool) -> None:
        self._health = health
        self.retimer = Retimer(layout.rate_hz)
        self._names = [n for n in (FIELDS[:2] if as_reference else FIELDS) if n in layout.names]
        if as_reference and len(self._names) < 2:
            raise InputError(f"a reference needs hx and hy, but has {', '.join(layout.names)}")
        self._rows = [layout.names.index(name) for name in self._names]
        self.adopt(layout)
        sloped = [] if as_reference else [n for n in self._names if n in ("hx", "hy")]
        self._slopes = len(sloped)
        self._outputs = (*self._names, *(f"{name}_slope" for name in sloped))
        self._axes = Axes(self._channels, self._outputs)
        health.askew.update(self._axes.askew)
        self._grids = plan(layout.scheme, layout.rate_hz)
        self._kernels: dict[Grid, Kernels] = {}
        self._stop: int | None = None

    def adopt(self, layout: Layout) -> None:
        self.layout = layout
        self._channels = [layout.channels[row] for row in self._rows]
        rails = [channel.rails or (-np.inf, np.inf) for channel in self._channels]
        self._rails = np.array(rails, dtype=float).reshape(-1, 2)

    def _restart(self) -> None:
        depth = 1 + max(grid.level for grid in self._grids)
        self._cascade = Cascade(depth)
        self._levels: list[list[tuple[Grid, Framer, Taint]]] = [[] for _ in range(depth)]
        for grid in self._grids:
            framer = Framer(grid.points // 2, 1, grid.points + 1)
            self._levels[grid.level].append((grid, framer, Taint(grid)))

    def push(self, block: SampleBlock) -> Iterator[Coefficients]:
        if len(block.data) != len(self.layout.channels):
            raise ValueError(f"a block of {len(block.data)} channels does not fit its layout")
        for piece in pieces(block) if self._rows else ():
            used = SampleBlock(piece.start, piece.data[self._rows])
            for start, samples, raw in self.retimer.push(used):
                if start != self._stop:
                    self._restart()
                self._stop = start + samples.shape[1]
                clean = self._screen(start, np.ascontiguousarray(samples, dtype=float), raw)
                for level, first, decimated in self._cascade.push(start, clean):
                    for grid, framer, taint in self._levels[level]:
                        yield from self._analyze(grid, taint, *framer.push(first, decimated))

    def _screen(self, start: int, samples: Reals, raw: NDArray[Any]) -> Reals:
        """Note the flawed samples, and put zeros for the missing ones so the filters can run."""
        self._health.samples.update(dict.fromkeys(self._names, samples.shape[1]))
        low, high = self._rails.T
        least, most = samples.min(axis=1), samples.max(axis=1)
        finite = (least > -_ABSURD).all() and (most < _ABSURD).all()
        if np.isfinite(self._rails).any():
            least, most = raw.min(axis=1), raw.max(axis=1)
        if finite and (least > low).all() and (most < high).all():
            return samples
        missing = ~(np.abs(samples) < _ABSURD)
        clipped = ((raw <= low[:, None]) | (raw >= high[:, None])) & ~missing
        totals = [np.pad(flags, ((0, 0), (1, 0))).cumsum(axis=1) for flags in (missing, clipped)]
        for counter, total in zip(
            (self._health.missing, self._health.clipped), totals, strict=True
        ):
            counter.update(dict(zip(self._names, total[:, -1].tolist(), strict=True)))
        for level in self._levels:
            for _, _, taint in level:
                taint.add(start, *totals)
        return np.where(missing, 0.0, samples)

    def _analyze(
        self, grid: Grid, taint: Taint, first: int, count: int, samples: Reals
    ) -> Iterator[Coefficients]:
        if not count:
            return
        if grid not in self._kernels:
            self._kernels[grid] = Kernels(grid, self._channels, self._slopes)
        kernels = self._kernels[grid]
        values = kernels(samples)
        unusable = np.zeros((len(samples), count), dtype=bool)
        taint.spoil(first, unusable)
        unusable |= self._constant(grid, kernels, samples, values, unusable)
        windows = np.arange(first, first + count)
        line = 0
        for band in grid.bands:
            lines = slice(line, line := line + len(band.harmonics))
            part = values[:, :, lines].astype(np.complex64)
            uncalibrated = ~kernels.calibrated[:, lines].all(axis=1)
            for row in np.flatnonzero(uncalibrated):
                self._health.uncalibrated_s.setdefault(self._names[row], set()).add(band.period_s)
            bad = unusable | uncalibrated[:, None]
            if bad.any():
                part[np.concatenate([bad, bad[: self._slopes]])] = complex(np.nan, np.nan)
            self._axes.resolve(part)
            yield Coefficients(self.layout.stream, grid.level, band, windows, self._outputs, part)

    def _constant(
        self, grid: Grid, kernels: Kernels, samples: Reals, values: Complexes, unusable: Bools
    ) -> Bools:
        """Channels × windows in which nothing varies but for rounding."""
        offsets = np.abs(samples[:, : -grid.points : grid.points // 2])
        gain = kernels.gain[:, :1]
        size = np.abs(values.real[: len(offsets), :, 0])
        constant = (size <= _ROUNDING * gain * offsets) & (gain > 0) & ~unusable
        self._health.windows.update(dict.fromkeys(self._names, offsets.shape[1]))
        if constant.any():  # a pure tone, too, can leave one line empty
            windows = sliding_window_view(samples[:, 1:], grid.points, axis=1)[
                :, :: grid.points // 2
            ]
            constant[constant] = np.ptp(windows[constant], axis=1) <= 1e-9 * offsets[constant]
            totals = constant.sum(axis=1).tolist()
            self._health.constant.update(dict(zip(self._names, totals, strict=True)))
        return np.asarray(constant)
