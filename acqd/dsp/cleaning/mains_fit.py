"""Fits the mains lines of one frame by least squares, around its gaps and spikes.

The model is a sinusoid for each bin that a line fills, which leaves the line's amplitude and
phase free to wander. In a whole frame that fit is the Fourier transform itself. Where samples are
missing or wild, they are first replaced by what the fit to the others predicts. All of it is done
on first differences, in which the natural signal is about white and a step is a spike.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from acqd.compiled import twin
from acqd.dsp.arrays import Bools, Complexes, Ints, Reals
from acqd.dsp.cleaning.autoregression import MEDIAN_OF_NORMAL
from acqd.dsp.cleaning.mains_lines import LineFinder, widened
from acqd.dsp.cleaning.segment import CLIPPED, MISSING, Segment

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


class Shape(NamedTuple):
    """What frames of one size share."""

    analysis: Reals
    synthesis: Reals
    """The two windows' products add up to one over the frames that overlap."""
    summing: Complexes
    """By bin: what undoes the first difference."""


@cache
def shape_of(size: int) -> Shape:
    window = np.kaiser(size + 1, _KAISER_BETA)[:-1]
    window -= window[0]
    total = np.tile((window**2).reshape(OVERLAP, -1).sum(axis=0), OVERLAP)
    summing = np.append(0, 1 / (1 - np.exp(-2j * np.pi * np.arange(1, size // 2 + 1) / size)))
    return Shape(window, (window / total).astype(np.float32), summing.astype(np.complex64))


def fit_frame(frame: Segment, finder: LineFinder, shape: Shape, lines: Reals) -> None:
    """Adds the frame's share to the `lines` that earlier frames gave for its samples.

    That completes them in its first hop, from which they are subtracted. They then move on a hop.
    """
    hop = len(frame) // OVERLAP
    total = lines + _Fit(frame.samples, frame.flags & (MISSING | CLIPPED) > 0, shape).lines(finder)
    subtract_lines(frame.between(frame.start, frame.start + hop), total[:, :hop])
    lines[:, :-hop] = total[:, hop:]


def subtract_lines(part: Segment, lines: Reals) -> None:
    """Missing samples stay zero."""
    part.samples[:] -= np.where(part.flags & MISSING, 0, lines)


@twin
def fit_frames(
    frames: Segment, finder: LineFinder, shape: Shape, lines: Reals, notched: Ints
) -> int:
    """One after another. Counts in `notched` how often each bin is taken.

    Gives their number, since the compiled twin stops at one with gaps or with very many spikes.
    """
    starts = range(frames.start, frames.stop - finder.size + 1, finder.size // OVERLAP)
    for start in starts:
        fit_frame(frames.between(start, start + finder.size), finder, shape, lines)
        notched += finder.bins
    return len(starts)


class _Fit:
    """Of one frame: channels × samples, and which of them are unknown."""

    def __init__(self, samples: Reals, unknown: Bools, shape: Shape) -> None:
        self._shape, known = shape, ~unknown
        samples = samples - samples[:, :1]  # so that a constant channel gives exactly zero
        level = (samples * known).sum(axis=1) / np.maximum(known.sum(axis=1), 1)
        tapered = (samples - level[:, None]) * known * shape.analysis
        self._unknown = unknown | np.roll(unknown, 1, axis=1)
        self._steps = np.where(self._unknown, 0, tapered - np.roll(tapered, 1, axis=1))
        self._spectra: Complexes = np.zeros((0, 0), dtype=complex)

    def lines(self, finder: LineFinder) -> Reals:
        """The finder is first shown the frame, without the spikes and gaps that hide weak lines."""
        weights = self._shape.analysis**2
        whole = self._unknown @ weights <= (1 - _WHOLE) * weights.sum()
        gaps = (self._unknown.any(axis=1) & ~self._unknown.all(axis=1)).any()
        self._fit(finder)
        for _ in range(_ROUNDS):
            spikes = self._spikes(finder.bins)
            if not spikes.any():
                break
            # In every channel, so that E and H lose the same part of a sferic.
            self._unknown = self._unknown | spikes
            self._steps[:, spikes] = 0
            self._fit(finder)
        reviewed = finder.update(self._spectra, whole)
        # Otherwise the bins have changed too little to matter for the few samples of a spike.
        if gaps or (reviewed and self._unknown.any()):
            self._fit(finder)
        spectra = self._spectra * finder.bins * self._shape.summing
        return np.asarray(np.fft.irfft(spectra) * self._shape.synthesis)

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
        rest = np.where(self._unknown, 0, np.abs(rest))
        scaled, size = rest / np.maximum(self._shape.analysis, _FAINT), rest.shape[1]
        middle = slice(size // 4, size // 4 * 3)
        ordered = np.sort(np.where(self._unknown, np.inf, scaled)[:, middle], axis=1)
        known = (~self._unknown[:, middle]).sum(axis=1, keepdims=True)
        least = _SPIKE * np.take_along_axis(ordered, known // 2, axis=1) / MEDIAN_OF_NORMAL
        # A spike rings in the notches, with the share of its height that they have of the bins.
        ringing = min(0.5, 2 * share) * rest.max(axis=1, keepdims=True)
        return widened(np.asarray(((scaled > least) & (rest > ringing)).any(axis=0)))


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
