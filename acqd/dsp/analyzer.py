"""Turns a recording into coefficients."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acqd.compiled import twin
from acqd.dsp.arrays import Bools, Complexes, Reals
from acqd.dsp.axes import Axes
from acqd.dsp.bands import Grid, plan
from acqd.dsp.cascade import Level, descend, samples_behind
from acqd.dsp.cleaning.gaps import LONGEST_JUMP, Bridger
from acqd.dsp.cleaning.mains import MainsRemover
from acqd.dsp.cleaning.repair import Repairer
from acqd.dsp.cleaning.segment import CLIPPED, MISSING, Segment, Stage
from acqd.dsp.coefficients import Band, Coefficients
from acqd.dsp.flaws import Health, Taint, flawed_runs
from acqd.dsp.kernels import Kernels
from acqd.dsp.recording import FIELDS, ClockFix, Item, Layout, SampleBlock, pieces
from acqd.dsp.resampler import Resampler, resampled_plan
from acqd.dsp.retime import Retimer
from acqd.errors import InputError

_ABSURD = 1e15
"""Beyond any field or count: a fill value, and large enough to overflow the powers."""
_ROUNDING = 1e-12
"""A window that varies by less than this share of its level is constant."""
_ROOM = 8192
"""Before a long block, for the samples that the stages hold. It saves each of them a copy."""


@dataclass(frozen=True)
class Cleaning:
    """Which stages run before the cascade."""

    remove_mains: bool = True
    repair: bool = True


class Analyzer:
    """Follows every stream of one station. `as_reference` limits the work to Hx and Hy."""

    def __init__(self, as_reference: bool = False, rate_hz: Fraction | None = None) -> None:
        """With `rate_hz`, the windows are those of a station at that rate."""
        self._rate_hz = rate_hz
        self.health = Health()
        self.cleaning = Cleaning()
        """May be replaced at any time."""
        self.batch = 1
        """The new samples that a level waits for, while there is only one stream."""
        self._as_reference = as_reference
        self._streams: dict[str, _Stream] = {}

    def push(self, item: Item) -> list[Coefficients]:
        if isinstance(item, Layout):
            return self.catch_up() + self._lay_out(item)
        stream = self._streams[item.stream]
        if isinstance(item, ClockFix):
            stream.retimer.add_fix(item)
            return []
        batch = self.batch if len(self._streams) == 1 and stream.layout.natural else 1
        return list(stream.push(item, self.cleaning, batch))

    def samples_for(self, stream: str, level: int, band: Band, windows: int) -> int:
        """At least so many more of the stream's are needed to finish so many windows."""
        return self._streams[stream].samples_for(level, band, windows)

    def catch_up(self) -> list[Coefficients]:
        """From the samples that wait for a batch to fill."""
        return [each for stream in self._streams.values() for each in stream.descend(1)]

    def flush(self) -> list[Coefficients]:
        """At the end of a recording: from the samples that cleaning still holds back."""
        return [each for stream in self._streams.values() for each in stream.flush()]

    def _lay_out(self, layout: Layout) -> list[Coefficients]:
        known = self._streams.get(layout.stream)
        if (
            known
            and known.layout != layout
            and _without_rails(known.layout) == _without_rails(layout)
        ):
            known.adopt(layout)  # a file's rails show only once it clips
            return []
        self._streams[layout.stream] = _Stream(
            layout, self.health, self._as_reference, self._rate_hz or layout.rate_hz
        )
        return list(known.flush()) if known else []


@twin
def with_extremes(recorded: NDArray[Any], samples: Reals) -> tuple[Reals, Reals]:
    """Copies them. Gives each channel's lowest and highest value, which are NaN if any is."""
    samples[:] = recorded
    return samples.min(axis=1), samples.max(axis=1)


def _without_rails(layout: Layout) -> Layout:
    return replace(layout, channels=tuple(replace(c, rails=None) for c in layout.channels))


class _Stream:
    def __init__(
        self, layout: Layout, health: Health, as_reference: bool, rate_hz: Fraction
    ) -> None:
        self._health, self._rate_hz = health, rate_hz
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
        resampled = rate_hz != layout.rate_hz
        self._grids = resampled_plan(layout, rate_hz) if resampled else plan(layout.scheme, rate_hz)
        self._kernels: dict[Grid, Kernels] = {}
        self._stop: int | None = None
        self._recorded_stop: int | None = None
        self._peaks = np.zeros(len(self._names))
        self._cleaning: Cleaning | None = None
        self._stages: list[Stage] = []
        self._levels: list[Level] = []

    def adopt(self, layout: Layout) -> None:
        self.layout = layout
        self._channels = [layout.channels[row] for row in self._rows]
        rails = [channel.rails or (-np.inf, np.inf) for channel in self._channels]
        self._rails = np.array(rails, dtype=float).reshape(-1, 2)

    def _restart(self) -> None:
        depth = 1 + max(grid.level for grid in self._grids)
        self._by_level = [
            [(grid, Taint(grid)) for grid in self._grids if grid.level == level]
            for level in range(depth)
        ]
        self._levels = [
            Level(len(self._names), max((grid.points + 1 for grid, _ in grids), default=0))
            for grids in self._by_level
        ]

    def push(self, block: SampleBlock, cleaning: Cleaning, batch: int) -> Iterator[Coefficients]:
        if len(block.data) != len(self.layout.channels):
            raise ValueError(f"a block of {len(block.data)} channels does not fit its layout")
        if cleaning != self._cleaning:
            yield from self.flush()
            self._cleaning, self._stages = cleaning, self._stages_for(cleaning)
            self._stop = None  # or the steps removed so far would come back as one
        in_order = self._rows == list(range(len(self._rows)))
        for piece in self._pieces(block, cleaning) if self._rows else ():
            used = piece.data[: len(self._rows)] if in_order else piece.data[self._rows]
            for start, samples, raw in self.retimer.push(SampleBlock(piece.start, used)):
                if start != self._stop:
                    yield from self.flush()
                    self._restart()
                self._stop = start + samples.shape[1]
                segments = [self._screen(start, samples, raw)]
                for stage in self._stages:
                    segments = [out for each in segments for out in stage.push(each)]
                yield from self._cascade(segments, batch)

    def _pieces(self, block: SampleBlock, cleaning: Cleaning) -> Iterator[SampleBlock]:
        """A short jump in the numbering becomes missing samples, so that it can be bridged."""
        if block.stop == block.start:
            return
        stop, self._recorded_stop = self._recorded_stop, block.stop
        bridged = cleaning.repair and self._stages
        if bridged and stop is not None and 0 < block.start - stop <= LONGEST_JUMP:
            yield SampleBlock(stop, np.full((len(block.data), block.start - stop), np.nan))
        yield from pieces(block)

    def flush(self) -> Iterator[Coefficients]:
        segments: list[Segment] = []
        for stage in self._stages:
            segments = [out for each in segments for out in stage.push(each)]
            segments += stage.flush()
        yield from self._cascade(segments, 1)
        yield from self.descend(1)

    def _stages_for(self, cleaning: Cleaning) -> list[Stage]:
        stages: list[Stage] = []
        # A transmitter's square wave is all lines and steps.
        if self.layout.natural:
            if cleaning.remove_mains:
                stages.append(MainsRemover(self.layout.rate_hz, self._names, self._health.mains))
            if cleaning.repair:
                stages.append(Bridger())
                # A wired reference is repaired by itself, so that its noise stays independent.
                wired = [name for name in self._names if name in ("rx", "ry")]
                local = [name for name in self._names if name not in wired]
                rate_hz = float(self.layout.rate_hz)
                responses = [channel.response for channel in self._channels]
                for each in filter(None, (local, wired)):
                    stages.append(Repairer(self._names, each, rate_hz, responses))
        if self._rate_hz != self.layout.rate_hz:
            stages.append(Resampler(self.layout.rate_hz, self._rate_hz))
        return stages

    def _screen(self, start: int, recorded: NDArray[Any], raw: NDArray[Any]) -> Segment:
        """Flag the flawed samples, and put zeros for the missing ones so the filters can run."""
        room, count = min(_ROOM, recorded.shape[1] // 8), recorded.shape[1]
        shape = len(recorded), room + count
        whole = Segment(start - room, np.empty(shape), np.zeros(shape, dtype=np.uint8))
        segment = whole.handed_on(start, whole.stop)
        samples, flags = segment.samples, segment.flags
        least, most = with_extremes(recorded, samples)
        low, high = self._rails.T
        peaks = np.maximum(most, -least)
        if raw is not recorded and np.isfinite(self._rails).any():
            least, most = raw.min(axis=1), raw.max(axis=1)
        if not ((peaks < _ABSURD) & (least > low) & (most < high)).all():
            missing = ~(np.abs(samples) < _ABSURD)
            flags[(raw <= low[:, None]) | (raw >= high[:, None])] = CLIPPED
            flags[missing], samples[missing] = MISSING, 0
            peaks = np.abs(samples).max(axis=1)
        self._peaks = np.maximum(self._peaks, peaks)
        return segment

    def _cascade(self, segments: Iterable[Segment], batch: int) -> Iterator[Coefficients]:
        for segment in filter(len, segments):
            self._health.samples.update(dict.fromkeys(self._names, len(segment)))
            if segment.flagged:
                self._health.count(self._names, runs := flawed_runs(segment))
                for _, taint in chain(*self._by_level):
                    taint.add(runs)
            self._levels[0].append(segment)
            yield from self.descend(batch)

    def descend(self, batch: int) -> Iterator[Coefficients]:
        for number, level in descend(self._levels, batch):
            for grid, taint in self._by_level[number]:
                first, frames = level.frames(grid.points // 2, 1, grid.points + 1)
                if frames.size:
                    yield from self._analyze(grid, taint, first, frames)

    def samples_for(self, level: int, band: Band, windows: int) -> int:
        if self._stop is None:
            return 0
        step, cleaned = band.points // 2 << level, self._levels[0].stop
        to_next = (samples_behind(level, band.points) - cleaned - 1) % step + 1
        return to_next + (windows - 1) * step - (self._stop - cleaned)

    def _kernels_for(self, grid: Grid) -> Kernels:
        """Made when first needed, since most runs end before they reach the deepest levels."""
        if (kernels := self._kernels.get(grid)) is None:
            kernels = self._kernels[grid] = Kernels(grid, self._channels, self._slopes)
            for band, (_, rows) in zip(grid.bands, kernels.bands, strict=True):
                for name in (self._names[row] for row in rows):
                    self._health.uncalibrated_s.setdefault(name, set()).add(band.period_s)
        return kernels

    def _analyze(
        self, grid: Grid, taint: Taint, first: int, frames: Reals
    ) -> Iterator[Coefficients]:
        kernels = self._kernels_for(grid)
        values = kernels(frames)
        unusable = np.zeros(frames.shape[:2], dtype=bool)
        taint.spoil(first, unusable)
        unusable |= self._constant(kernels, frames, values, unusable)
        spoilt = unusable.any()
        windows = np.arange(first, first + frames.shape[1])
        for band, (lines, uncalibrated) in zip(grid.bands, kernels.bands, strict=True):
            part = np.ascontiguousarray(values[:, :, lines])
            if spoilt or uncalibrated:
                bad = unusable.copy()
                bad[uncalibrated] = True
                places = np.flatnonzero(np.concatenate([bad, bad[: self._slopes]]))
                part.reshape(-1, part.shape[2])[places] = complex(np.nan, np.nan)
            self._axes.resolve(part)
            yield Coefficients(self.layout.stream, grid.level, band, windows, self._outputs, part)

    def _constant(
        self, kernels: Kernels, frames: Reals, values: Complexes, unusable: Bools
    ) -> Bools:
        """Channels × windows in which nothing varies but for rounding."""
        self._health.windows.update(dict.fromkeys(self._names, frames.shape[1]))
        # Only a window with a tiny coefficient can be, and few need a closer look.
        tiny = (2 * _ROUNDING * self._peaks * kernels.most).astype(np.float32)
        constant: Bools = np.abs(values.real[: len(frames), :, 0]) <= tiny[:, None]
        if constant.any():
            constant &= ~unusable & (kernels.most > 0)[:, None]
            suspects = frames[constant]
            constant[constant] = np.ptp(suspects, axis=1) <= _ROUNDING * np.abs(suspects[:, 0])
            totals = constant.sum(axis=1).tolist()
            self._health.constant.update(dict(zip(self._names, totals, strict=True)))
        return constant
