"""Resampling: onto UTC for a drifting clock, and onto another rate."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from acqd.dsp.arrays import Reals
from acqd.dsp.recording import ClockFix, Item, Layout, Recording, SampleBlock

_REACH = 8
_OUTPUTS_AT_ONCE = 4096


class Retimer:
    """Interpolates one gapless stretch of a stream at whole output samples of true time.

    `ratio` is input samples an output sample. A fix that moves time by more than one sample is a
    clock step: the output then jumps, so that no filter spans it.
    """

    def __init__(self, rate_hz: Fraction, ratio: Fraction = Fraction(1)) -> None:
        self._rate_hz, self._ratio = float(rate_hz), ratio
        self._width = max(1.0, float(ratio))
        self._reach = math.ceil(_REACH * self._width)
        self._fix: ClockFix | None = None
        self._coming: deque[ClockFix] = deque()
        self._held: NDArray[Any] = np.zeros((0, 0))
        self._stop: int | None = None
        self._next = 0

    def add_fix(self, fix: ClockFix) -> None:
        self._coming.append(fix)

    def push(self, block: SampleBlock) -> Iterator[tuple[int, NDArray[Any], NDArray[Any]]]:
        """Yield first sample number, samples, and the raw samples nearest to them."""
        if block.start != self._stop:
            while self._coming and self._coming[0].sample <= block.start:
                self._fix = self._coming.popleft()
            self._held = block.data[:, :0]
            self._next = self._first_output(block.start + self._margin)
        held, self._stop = self._held, block.stop
        data = block.data
        if self._margin or self._coming:
            data = np.concatenate([held, data], axis=1)
        start = block.stop - data.shape[1]
        while True:
            usable = block.stop - self._margin
            switch = bool(self._coming) and self._coming[0].sample <= usable
            yield from self._emit(start, data, self._coming[0].sample if switch else usable)
            if not switch:
                break
            before = self._position(self._next, start)
            self._fix = self._coming.popleft()
            after = self._position(self._next, start)
            if abs(after - before) > 1 or after < self._reach:
                resume = self._first_output(start + math.ceil(before) + self._reach)
                self._next = max(self._next + 1, resume)
        keep = 2 * self._reach + 2
        self._held = np.concatenate([held, block.data[:, -keep:]], axis=1)[:, -keep:]

    @property
    def _margin(self) -> int:
        return 0 if self._fix is None and self._ratio == 1 else self._reach

    def _position(self, output: int, origin: int) -> float:
        """Where an output sample lies, in input samples after `origin`."""
        if self._fix is None:
            return float(output * self._ratio - origin)
        late = self._fix.offset_s * self._rate_hz
        since = (float(output * self._ratio - self._fix.sample) - late) / (1 + self._fix.drift)
        return since + (self._fix.sample - origin)

    def _first_output(self, sample: int) -> int:
        """The first output sample at or after an input sample."""
        fix = self._fix or ClockFix(sample, 0.0)
        late = fix.offset_s * self._rate_hz + fix.drift * (sample - fix.sample)
        return math.ceil((sample + Fraction(late)) / self._ratio)

    def _emit(
        self, start: int, data: NDArray[Any], before: int
    ) -> Iterator[tuple[int, NDArray[Any], NDArray[Any]]]:
        stop = self._first_output(before)
        while self._next < stop:
            first = self._next
            if not self._margin:
                self._next = stop
                part = data[:, first - start : stop - start]
                yield first, part, part
                continue
            self._next = min(stop, first + math.ceil(_OUTPUTS_AT_ONCE / self._width))
            step = float(self._ratio) / (1 + (self._fix.drift if self._fix else 0))
            at = self._position(first, start) + step * np.arange(self._next - first)
            yield first, self._interpolate(data, at), data[:, np.rint(at).astype(int)]

    def _interpolate(self, data: NDArray[Any], at: Reals) -> Reals:
        left = np.clip(np.floor(at).astype(int), self._reach - 1, data.shape[1] - self._reach - 1)
        distance = np.arange(1 - self._reach, self._reach + 1) - (at - left)[:, None]
        # This taper is as good as Kaiser's with β = 7, and far cheaper to evaluate.
        taper = np.exp(7 * np.sqrt(np.maximum(1 - (distance / self._reach) ** 2, 0)))
        taps = np.sinc(distance / self._width) * taper
        taps /= taps.sum(axis=1, keepdims=True)  # or the main field would be modulated
        spans = sliding_window_view(data, 2 * self._reach, axis=1)[:, left + 1 - self._reach]
        return np.asarray(np.einsum("cnt,nt->cn", spans, taps))


def resample(recording: Recording, rate_hz: Fraction) -> Iterator[Item]:
    """Every stream at `rate_hz`, true below 0.35 of the lower rate. Clipped samples become NaN."""
    streams: dict[str, tuple[Retimer, Reals]] = {}
    for item in recording:
        if isinstance(item, Layout):
            rails = np.array([c.rails or (-np.inf, np.inf) for c in item.channels], dtype=float)
            streams[item.stream] = Retimer(item.rate_hz, item.rate_hz / rate_hz), rails
            channels = tuple(replace(channel, rails=None) for channel in item.channels)
            yield replace(item, rate_hz=rate_hz, channels=channels)
            continue
        retimer, rails = streams[item.stream]
        if isinstance(item, ClockFix):
            retimer.add_fix(item)
            continue
        inside = (item.data > rails[:, :1]) & (item.data < rails[:, 1:])
        for start, data, _ in retimer.push(replace(item, data=np.where(inside, item.data, np.nan))):
            yield SampleBlock(start, data, item.stream)
