"""Hann-weighted, pre-whitened and calibrated Fourier coefficients of a grid's windows.

A Hann-weighted harmonic is a mix of three neighbouring unweighted ones. Calibrating each of the
three at its own frequency, before mixing, divides out the response across the whole spectral line
and not only at its centre. The same step undoes the first difference, which is taken to keep the
strong long periods from leaking in.
"""

from itertools import pairwise

import numpy as np

from acqd.compiled import twin
from acqd.dsp.arrays import Complexes, Reals
from acqd.dsp.bands import Grid
from acqd.dsp.recording import Channel

_NEIGHBOURS = np.array([-1.0, 0.0, 1.0])
_HANN = np.array([-0.25, 0.5, -0.25])
_HALFWAY = np.array([[3, 6, -1], [-1, 6, 3]]).T / 8  # a parabola's values at ∓ half a line
_WORST_FIT = 0.03
_WORST_FIT_CYCLES = 0.16
"""Allows more in a window of few cycles. At two, a plain coil's response misfits by 6 %, which is
opposite on the two sides of the line and so cancels."""
_FFT_ABOVE_LINES = 4


@twin
def correlate(frames: Reals, kernel: Complexes) -> Complexes:
    """Channels × windows × span, times rows × span × lines. Further rows take the channels anew."""
    rows = [frames[k % len(frames)] @ each.view(float) for k, each in enumerate(kernel)]
    return np.array(rows, dtype=np.float32).view(np.complex64)


class Kernels:
    """Row by row: the given channels, then the slopes of the first `slopes` of them."""

    def __init__(self, grid: Grid, channels: list[Channel], slopes: int) -> None:
        self._points, self._slopes = grid.points, slopes
        rate_hz = float(grid.bands[0].rate_hz)
        lines = np.concatenate([band.harmonics for band in grid.bands])[:, None]
        centres = np.array(
            [[sum(b.harmonics) / len(b.harmonics)] for b in grid.bands for _ in b.harmonics]
        )
        self._mixed, at = lines + _NEIGHBOURS, lines + np.append(_NEIGHBOURS, [-0.5, 0.5])
        # Tilting H by √f more than E makes a half-space's impedance flat within the band.
        powers = np.array([0.5 if c.name.startswith("e") else 1 for c in channels])[:, None, None]
        difference, at_hz = 1 - np.exp(-2j * np.pi * at / self._points), at * rate_hz / self._points
        with np.errstate(all="ignore"):
            responses = difference * np.array([channel.response(at_hz) for channel in channels])
            corrections = (at / centres) ** powers / responses
            weights, halfway = corrections[:, :, :3], corrections[:, :, 3:]
            misfit = np.abs(weights @ _HALFWAY / halfway - 1)
        calibrated = (misfit < np.maximum(_WORST_FIT, _WORST_FIT_CYCLES / lines)).all(axis=2)
        weights[~calibrated] = 0
        edges = np.cumsum([0, *(len(band.harmonics) for band in grid.bands)]).tolist()
        self.bands: list[tuple[slice, list[int]]] = [
            (slice(a, b), np.flatnonzero(~calibrated[:, a:b].all(axis=1)).tolist())
            for a, b in pairwise(edges)
        ]
        """Each band's lines, and its channels beyond a response table or on a notch's flank."""
        weights *= _HANN * np.sqrt(2 / (rate_hz * self._points * 3 / 8))
        self.most: Reals = self._points * np.abs(weights[:, 0]).sum(axis=1)
        """By channel: the most that steps of one count can give in the first line."""
        self._weights = np.concatenate([weights, weights[:slopes] * np.log(self._mixed / centres)])
        self._kernel: Complexes | None = None
        if len(lines) <= _FFT_ABOVE_LINES:
            turns = np.arange(self._points)[:, None, None] * self._mixed / self._points
            kernel = np.einsum("clm,nlm->cnl", self._weights, np.exp(-2j * np.pi * turns))
            # Differencing the kernel once saves differencing every sample.
            self._kernel = np.zeros((len(kernel), self._points + 1, len(lines)), dtype=complex)
            self._kernel[:, 1:] = kernel
            self._kernel[:, :-1] -= kernel

    def __call__(self, frames: Reals) -> Complexes:
        """Rows × windows × lines, as complex64. A frame is a window and the sample before it."""
        if self._kernel is None:
            return self._transform(np.diff(frames))
        return correlate(frames, self._kernel)

    def _transform(self, steps: Reals) -> Complexes:
        spectra = np.fft.rfft(steps)[:, :, self._mixed.astype(int)]
        spectra = np.concatenate([spectra, spectra[: self._slopes]])
        return np.asarray(np.einsum("cwlm,clm->cwl", spectra, self._weights), np.complex64)
