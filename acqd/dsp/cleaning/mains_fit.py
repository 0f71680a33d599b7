"""Fits the mains lines of one frame by least squares, around its gaps and spikes.

The model is a sinusoid for each bin that a line fills, which leaves the line's amplitude and
phase free to wander. In a whole frame that fit is the Fourier transform itself. Where samples are
missing or wild, they are first replaced by what the fit to the others predicts. All of it is done
on first differences, in which the natural signal is about white and a step is a spike.
"""

from functools import cache

import numpy as np

from acqd.compiled import twin
from acqd.dsp.arrays import Bools, Complexes, Ints, Reals
from acqd.dsp.cleaning.mains_lines import LineFinder, widened

OVERLAP = 4
"""Frames that cover each sample. Fewer would leave dips between such narrow windows."""
_KAISER_BETA = 13.0
"""Side lobes are 100 dB down, so the strongest line stays within a few bins."""
_SPIKE = 6.0
"""In standard deviations: Gaussian noise gets there twice in 10⁹ samples."""
_FAINT = 0.05
"""Where the window is lower, what is left of a sample is mostly ringing from the middle."""
_ROUNDS = 3
"""Of the search for spikes. Each finds those that the ringing of larger ones hid."""
_MOST_UNKNOWNS = 600
"""Keeps one solution to some 10 ms."""
_RIDGE = 1e-9
"""Steadies the fit beside a long gap, and leaves a line 90 dB down."""
_WHOLE = 0.95
"""The share of the window's weight that a channel needs for its spectrum to show the lines."""


@cache
def _windows(size: int) -> tuple[Reals, Reals]:
    """For analysis and synthesis. Their products add up to one over the frames that overlap."""
    window = np.kaiser(size + 1, _KAISER_BETA)[:-1]
    window -= window[0]
    total = (window**2).reshape(OVERLAP, -1).sum(axis=0)
    return window, window / np.tile(total, OVERLAP)


@cache
def _summing(size: int) -> Complexes:
    """By bin: what undoes the first difference."""
    return np.append(0, 1 / (1 - np.exp(-2j * np.pi * np.arange(1, size // 2 + 1) / size)))


@twin
def tapered_steps(samples: Reals, unknown: Bools, window: Reals) -> tuple[Reals, Bools]:
    """The circular first differences, with zeros for the unknown ones, and which those are."""
    known = ~unknown
    level = (samples * known).sum(axis=1) / np.maximum(known.sum(axis=1), 1)
    tapered = (samples - level[:, None]) * known * window
    unknown = unknown | np.roll(unknown, 1, axis=1)
    return np.where(unknown, 0, tapered - np.roll(tapered, 1, axis=1)), unknown


@twin
def wild_samples(rest: Reals, unknown: Bools, window: Reals, ringing: float) -> Bools:
    """Where some channel is far above its usual size, and above this share of its highest."""
    rest = np.where(unknown, 0, np.abs(rest))
    # Some hundred samples give the scale well enough.
    some = slice(None, None, len(window) // 512 | 1)
    telling = ~unknown[:, some] & (window[some] > _FAINT)
    scaled = rest[:, some] / np.maximum(window[some], _FAINT)
    ordered = np.sort(np.where(telling, scaled, np.inf), axis=1)
    median = np.take_along_axis(ordered, telling.sum(axis=1, keepdims=True) // 2, axis=1)
    least = _SPIKE * median / 0.6745 * np.maximum(window, _FAINT)
    wild = rest > np.maximum(least, ringing * rest.max(axis=1, keepdims=True))
    return np.asarray(wild.any(axis=0))


class Frame:
    """Channels × samples, and which of them are unknown."""

    def __init__(self, samples: Reals, unknown: Bools) -> None:
        self._size = samples.shape[1]
        self._window = _windows(self._size)[0]
        self._steps, self._unknown = tapered_steps(samples, unknown, self._window)
        self._spectra: Complexes = np.zeros((0, 0), dtype=complex)
        self._stale = False
        """Whether the unknown samples were predicted from other bins than the finder now has."""

    def search(self, finder: LineFinder) -> None:
        """Show the finder this frame, without the spikes and gaps that would hide weak lines."""
        whole = np.ones(len(self._steps), dtype=bool)
        if self._unknown.any():
            whole = self._unknown @ self._window**2 <= (1 - _WHOLE) * (self._window**2).sum()
        self._fit(finder)
        for _ in range(_ROUNDS):
            spikes = self._spikes(finder.bins)
            if not spikes.any():
                break
            # In every channel, so that E and H lose the same part of a sferic.
            self._unknown = self._unknown | spikes
            self._steps[:, spikes] = 0
            self._fit(finder)
        before = finder.bins
        finder.update(self._spectra, whole)
        self._stale = bool(self._unknown.any() and (finder.bins != before).any())

    def lines(self, finder: LineFinder) -> Reals:
        """After `search`: this frame's share of the lines, to be added to that of the others."""
        if self._stale:
            self._fit(finder)
        spectra = self._spectra * (finder.bins * _summing(self._size))
        return np.asarray(np.fft.irfft(spectra) * _windows(self._size)[1])

    def _fit(self, finder: LineFinder) -> None:
        self._spectra = np.fft.rfft(self._steps)
        if not (finder.bins.any() and self._unknown.any()):
            return
        alike: dict[bytes, list[int]] = {}
        for row, unknown in enumerate(self._unknown):
            if unknown.any() and not unknown.all():
                alike.setdefault(unknown.tobytes(), []).append(row)
        for rows in alike.values():
            unknown, spectra = self._unknown[rows[0]], self._spectra[rows]
            if unknown.sum() <= min(_MOST_UNKNOWNS, 2 * finder.bins.sum()):
                predicted = _solve_for_samples(spectra, unknown, finder.bins)
            else:
                bins = np.flatnonzero(finder.bins[:-1])
                strongest = bins[np.argsort(-finder.strength[bins])[: _MOST_UNKNOWNS // 2]]
                predicted = _solve_for_bins(spectra, unknown, strongest)
            filled = self._steps[rows]
            filled[:, unknown] = predicted
            self._spectra[rows] = np.fft.rfft(filled)

    def _spikes(self, bins: Bools) -> Bools:
        """The samples at which some channel, less its lines, is wild."""
        share = np.count_nonzero(bins) / len(bins)
        rest = np.fft.irfft(self._spectra * ~bins) if share else self._steps
        # A spike rings in the notches, with the share of its height that they have of the bins.
        return widened(wild_samples(rest, self._unknown, self._window, min(0.5, 2 * share)))


def _solve_for_samples(spectra: Complexes, unknown: Bools, bins: Bools) -> Reals:
    """The unknown samples that equal the lines fitted to the frame with them in it."""
    at = np.flatnonzero(unknown)
    passed = np.fft.irfft(bins.astype(float))[at[:, None] - at]
    fitted = np.fft.irfft(spectra * bins)[:, at]
    return np.linalg.solve((1 + _RIDGE) * np.eye(len(at)) - passed, fitted.T).T


def _solve_for_bins(spectra: Complexes, unknown: Bools, bins: Ints) -> Reals:
    """The same by the normal equations of the cosines and sines, which suits long gaps."""
    known = np.fft.fft(~unknown) / len(unknown)
    apart, together = known[bins[:, None] - bins], known[bins[:, None] + bins]
    normal = np.block(
        [
            [(apart + together).real, (together - apart).imag],
            [(apart + together).imag, (apart - together).real],
        ]
    )
    given = np.hstack([spectra[:, bins].real, spectra[:, bins].imag])
    real, imaginary = np.split(np.linalg.solve(normal + _RIDGE * np.eye(len(normal)), given.T), 2)
    fitted = np.zeros_like(spectra)
    fitted[:, bins] = (real + 1j * imaginary).T
    return np.asarray(np.fft.irfft(fitted)[:, unknown])
