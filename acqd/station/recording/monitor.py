"""A light view of the newest samples: strip chart, power spectra and use of the range."""

import math
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acqd.bus.health import ChannelStatus, Density, Envelope, Power, Trace
from acqd.bus.spectra import rounded
from acqd.dsp.arrays import Reals
from acqd.dsp.recording import Layout, SampleBlock, unit_of

FEWEST_SAMPLES = 4
"""That are worth a message or the engine's waking, so that a slow station spares its battery."""
TRACE_STEPS = 50
POWER_SAMPLES = 8192
POWER_POINTS = 120
RECENT_S = 10.0


class Monitor:
    """Watches one stream under one layout."""

    def __init__(self, station: str, layout: Layout) -> None:
        self._station, self.layout, self._rate_hz = station, layout, float(layout.rate_hz)
        rails = np.array([c.rails or (np.nan, np.nan) for c in layout.channels], dtype=float)
        self._low, self._high = rails.T
        self._zero = np.nan_to_num(rails.mean(axis=1))
        self._blocks: deque[SampleBlock] = deque()
        self._traced = 0
        self._recent: deque[tuple[float, int, Reals, Reals]] = deque()
        """Time of arrival, samples, and for each channel the peak and the clipped samples."""
        self._gains = np.array([c.mid_band_gain(self._rate_hz) for c in layout.channels])

    def add(self, block: SampleBlock, now_s: float) -> None:
        if not self._blocks or self._blocks[-1].stop != block.start:
            self._blocks.clear()
            self._traced = block.start
        self._blocks.append(block)
        while self._blocks[0].stop <= min(self._traced, block.stop - POWER_SAMPLES):
            self._blocks.popleft()
        low, high = np.fmin.reduce(block.data, axis=1), np.fmax.reduce(block.data, axis=1)
        peak = np.maximum(high - self._zero, self._zero - low) / (self._high - self._zero)
        clipped = np.zeros(len(peak))
        for row in np.flatnonzero((low <= self._low) | (high >= self._high)):
            values = block.data[row]
            clipped[row] = ((values <= self._low[row]) | (values >= self._high[row])).sum()
        self._recent.append((now_s, block.stop - block.start, peak, clipped))
        while self._recent[0][0] < now_s - RECENT_S:
            self._recent.popleft()

    def channels(self) -> list[ChannelStatus]:
        if not self._recent:
            return []
        _, samples, peaks, clipped = zip(*self._recent, strict=True)
        peak, share = rounded(np.minimum(np.max(peaks, 0), 1)), np.sum(clipped, 0) / sum(samples)
        return [
            ChannelStatus(stream=self.layout.stream, name=name, peak=peak[n], clipped=share[n])
            for n, name in enumerate(self.layout.names)
        ]

    def trace(self) -> Trace | None:
        """What has come since the last call."""
        count = self._blocks[-1].stop - self._traced if self._blocks else 0
        if count < FEWEST_SAMPLES:
            return None
        start, step = self._traced, math.ceil(count / TRACE_STEPS)
        data = self._since(start)[:, : count // step * step].reshape(len(self._zero), -1, step)
        self._traced += count // step * step
        ends = np.stack([data.min(axis=2), data.max(axis=2)], axis=2)
        ends = np.sort((ends - self._zero[:, None, None]) / self._gains[:, None, None], axis=2)
        return Trace(
            station=self._station,
            stream=self.layout.stream,
            start_s=start / self._rate_hz,
            step_s=step / self._rate_hz,
            channels={
                name: Envelope(unit=unit_of(name), low=rounded(row[:, 0]), high=rounded(row[:, 1]))
                for name, row in zip(self.layout.names, ends, strict=True)
            },
        )

    def power(self) -> Power | None:
        """None until there are 64 samples in a row."""
        stop = self._blocks[-1].stop if self._blocks else 0
        count = min(stop - self._blocks[0].start, POWER_SAMPLES + 1) if self._blocks else 0
        if count < 64:
            return None
        # Differencing keeps the red end of the spectrum from leaking over the rest.
        data = np.diff(self._since(stop - count).astype(float), axis=1)
        taper = np.hanning(count - 1)
        lines = np.fft.rfft((data - data.mean(axis=1, keepdims=True)) * taper)[:, 2:]
        cycles = np.fft.rfftfreq(count - 1)[2:]
        frequency_hz = cycles * self._rate_hz
        gain = np.array([c.response(frequency_hz) for c in self.layout.channels])
        with np.errstate(divide="ignore", invalid="ignore"):
            density = np.abs(lines / (gain * 2 * np.sin(np.pi * cycles))) ** 2
        density *= 2 / (self._rate_hz * (taper**2).sum())
        edges = np.unique(np.geomspace(2, len(cycles) + 2, POWER_POINTS).round().astype(int)) - 2
        frequency_hz, *rows = (
            np.add.reduceat(values, edges[:-1]) / np.diff(edges)
            for values in (frequency_hz, *density)
        )
        return Power(
            station=self._station,
            stream=self.layout.stream,
            end_s=stop / self._rate_hz,
            frequency_hz=[float(f"{f:.5g}") for f in frequency_hz],
            channels={
                name: Density(unit=f"({unit_of(name) or '1'})²/Hz", values=rounded(row, digits=3))
                for name, row in zip(self.layout.names, rows, strict=True)
            },
        )

    def _since(self, start: int) -> NDArray[Any]:
        parts = [b.data[:, max(start - b.start, 0) :] for b in self._blocks if b.stop > start]
        return np.hstack(parts)
