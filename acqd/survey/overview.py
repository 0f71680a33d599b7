"""A stream of any length at the size of a picture: its envelope and its spectrogram."""

import math
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from acqd.dsp.arrays import Reals
from acqd.dsp.recording import Layout, SampleBlock, pieces

ENVELOPE_STEPS, SPECTRUM_STEPS, BANDS = 600, 120, 48
SHORTEST_WINDOW, LONGEST_WINDOW = 32, 1 << 14
MOST_CHANNELS = 16


class Overview:
    """Takes a stream's layouts and blocks in order. Its size does not depend on their number.

    Arrays are channels × steps of time, and NaN where there are no samples.
    """

    def __init__(self, layout: Layout, start_s: float, end_s: float) -> None:
        self.stream, self.start_s, self.end_s = layout.stream, start_s, end_s
        self.names = layout.names[:MOST_CHANNELS]
        self.rate_hz = float(layout.rate_hz)
        samples = (end_s - start_s) * self.rate_hz
        steps = int(np.clip(samples - 1, 1, ENVELOPE_STEPS))  # so that each has a sample
        self.low: Reals = np.full((len(self.names), steps), np.nan)
        """In nT or mV/km, by the gain in the middle of the band."""
        self.high: Reals = self.low.copy()
        fitting = 2 ** math.floor(math.log2(max(samples / SPECTRUM_STEPS, 1)))
        self._window = min(max(fitting, SHORTEST_WINDOW), LONGEST_WINDOW)
        lines = np.unique(np.geomspace(2, self._window // 2, BANDS + 1).round())
        self.edges_hz: Reals = (lines - 0.5) * self.rate_hz / self._window
        steps = int(np.clip(samples / self._window, 1, SPECTRUM_STEPS))
        self._sums = np.zeros((len(self.names), steps, len(lines) - 1))
        self._counts = np.zeros_like(self._sums)
        self.use(layout)

    def use(self, layout: Layout) -> None:
        self._rate_hz = float(layout.rate_hz)
        self._rows = [layout.names.index(name) for name in self.names if name in layout.names]
        self._places = np.flatnonzero([name in layout.names for name in self.names])
        channels = [layout.channels[row] for row in self._rows]
        self._zeros = np.array([np.mean(c.rails or 0) for c in channels])[:, None]
        self._gains = np.array([c.mid_band_gain(self._rate_hz) for c in channels])[:, None]
        cycles = np.fft.rfftfreq(self._window)
        frequency_hz = cycles * self._rate_hz
        inside = np.digitize(frequency_hz, self.edges_hz) - 1
        self._bands = (inside[:, None] == np.arange(len(self.edges_hz) - 1)).astype(float)
        self._taper = np.hanning(self._window)
        with np.errstate(divide="ignore", invalid="ignore"):
            gain = np.array([c.response(frequency_hz) for c in channels]).reshape(-1, len(cycles))
            # Differencing keeps the red end of the spectrum from leaking over the rest.
            scale = np.abs(gain * 2 * np.sin(np.pi * cycles)) ** -2.0
        self._scale = scale[:, None] * 2 / (self._rate_hz * (self._taper**2).sum())
        self._held = SampleBlock(0, np.empty((len(channels), 0)))

    def add(self, block: SampleBlock, late_s: float = 0.0) -> None:
        """`late_s` is how much later than their numbers say the samples were taken."""
        first = max(math.ceil((self.start_s - late_s) * self._rate_hz) - block.start, 0)
        stop = max(math.ceil((self.end_s - late_s) * self._rate_hz) - block.start, 0)
        for piece in pieces(SampleBlock(block.start + first, block.data[self._rows, first:stop])):
            data = piece.data.astype(float)
            self._add_envelope(piece.start / self._rate_hz + late_s, data)
            self._add_spectra(piece.start, data, late_s)

    @property
    def times_s(self) -> Reals:
        """The middle of each step of the envelope."""
        steps = self.low.shape[1]
        return np.linspace(self.start_s, self.end_s, 2 * steps + 1)[1::2]

    @property
    def density(self) -> Reals:
        """Calibrated and one-sided: channels × steps × bands."""
        with np.errstate(invalid="ignore"):
            return np.asarray(self._sums / self._counts)

    @property
    def excess_db(self) -> Reals:
        """The density over its usual level, so that both bursts and steady lines stand out.

        That level is the median over time, and then over five neighbouring bands.
        """
        with np.errstate(divide="ignore"):
            level = 10 * np.log10(self.density)
        usual = _median(level, axis=1)
        near = sliding_window_view(np.pad(usual, ((0, 0), (2, 2)), "edge"), 5, axis=1)
        return np.asarray(level - _median(near, axis=2)[:, None])

    def _steps(self, times_s: Reals, count: int) -> NDArray[Any]:
        share = (times_s - self.start_s) / (self.end_s - self.start_s)
        return np.asarray(np.clip((share * count).astype(int), 0, count - 1))

    def _add_envelope(self, start_s: float, data: Reals) -> None:
        steps = self._steps(start_s + np.arange(data.shape[1]) / self._rate_hz, self.low.shape[1])
        firsts = np.flatnonzero(np.diff(steps, prepend=-1))
        values, where = (data - self._zeros) / self._gains, np.ix_(self._places, steps[firsts])
        self.low[where] = np.fmin(self.low[where], np.fmin.reduceat(values, firsts, axis=1))
        self.high[where] = np.fmax(self.high[where], np.fmax.reduceat(values, firsts, axis=1))

    def _add_spectra(self, start: int, data: Reals, late_s: float) -> None:
        if self._held.stop == start:
            start, data = self._held.start, np.hstack([self._held.data, data])
        hop = self._window // 2
        count = max((data.shape[1] - 1 - self._window) // hop + 1, 0)
        self._held = SampleBlock(start + count * hop, data[:, count * hop :])
        if not count:
            return
        windows = sliding_window_view(np.diff(data), self._window, axis=1)[:, ::hop]
        lines = np.fft.rfft((windows - windows.mean(axis=2, keepdims=True)) * self._taper)
        with np.errstate(invalid="ignore"):
            power = np.abs(lines) ** 2 * self._scale
        known = np.isfinite(power)
        middles_s = (start + hop * np.arange(1, count + 1)) / self._rate_hz + late_s
        steps = self._steps(middles_s, self._sums.shape[1])
        firsts = np.flatnonzero(np.diff(steps, prepend=-1))
        where = np.ix_(self._places, steps[firsts])
        for total, values in ((self._sums, np.where(known, power, 0)), (self._counts, 1.0 * known)):
            total[where] += np.add.reduceat(values, firsts, axis=1) @ self._bands


def _median(values: Reals, axis: int) -> Reals:
    """Of the finite values. Unlike `nanmedian`, it does not warn where there are none."""
    found = np.ma.median(np.ma.masked_invalid(values), axis)  # type: ignore[no-untyped-call]
    return np.asarray(found.filled(np.nan))
