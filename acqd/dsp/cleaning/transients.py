"""Finds the transient that best explains a burst of innovations.

A transient is some samples of any value, and a tail that decays exponentially. A spike has no
tail, and a step's never decays. These are the additive outlier, temporary change and level shift
of Chen and Liu (1993, doi:10.2307/2290724), here fitted by least squares to the innovations of
all channels. Subtracting the free samples is the same as interpolating them with the model.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from acqd.compiled import twin
from acqd.dsp.arrays import Ints, Reals
from acqd.dsp.cleaning.autoregression import MEMORY

SPAN = 192
"""Samples from its onset over which a transient is fitted. The slowest tail dies within them."""
_LENGTHS = np.array([0, 1, 2, 3, 4, 6, 8, 11, 16, 22, 32, 45, 64])
"""The numbers of free samples that are tried."""
_BRIEF = 4
"""Most transients need fewer free samples than this, so those lengths are tried first."""
_DECAY_RATIO = 1.4
_DECAYS = np.append(_DECAY_RATIO ** np.arange(11), np.inf)
"""The tails' time constants in samples, from 1 to 29, and a step."""
_FINER = _DECAY_RATIO ** np.linspace(-0.6, 0.6, 13)
_PENALTY = 5.0
"""The χ² that each parameter must save, as in Schwarz's criterion for `SPAN` samples."""


@dataclass(frozen=True, eq=False)
class Transient:
    channels: Ints
    free: Reals
    """Channels × samples."""
    tail: Reals
    """Each channel's amplitude at the onset."""
    decay: float
    """The tail's time constant in samples: zero if there is none, and infinite for a step."""
    cost: float
    """The χ² that is left, with a penalty for each parameter."""

    @property
    def is_step(self) -> bool:
        return math.isinf(self.decay)

    @property
    def length(self) -> int:
        """The samples whose own values are mostly lost."""
        return max(1, self.free.shape[1], 0 if self.is_step else math.ceil(self.decay))

    def waveform(self, count: int) -> Reals:
        """Channels × samples from the onset."""
        values = np.zeros((len(self.channels), count))
        if self.decay:
            values += np.outer(self.tail, np.exp(-np.arange(count) / self.decay))
        values[:, : self.free.shape[1]] += self.free
        return values


def explain(innovations: Reals, taps: Reals, channels: Ints, longest: int) -> Transient:
    """The best transient in these channels, with at most `longest` free samples."""
    lengths = _LENGTHS[: np.searchsorted(_LENGTHS, longest) + 1]
    lengths = lengths[lengths < innovations.shape[1]]
    best = _search(innovations, taps, channels, lengths[lengths <= _BRIEF], _DECAYS)
    if lengths[-1] > _BRIEF and not _leaves_noise(best, innovations):
        best = _search(innovations, taps, channels, lengths, _DECAYS)
    if best.decay and not best.is_step:
        lengths = lengths[lengths <= best.free.shape[1]]
        for decays in (_FINER, _FINER**0.1):
            if best.decay:
                best = _search(innovations, taps, channels, lengths, best.decay * decays)
    return best


def as_one_source(transient: Transient, innovations: Reals, taps: Reals) -> Transient:
    """The same waveform in every channel, if that fits as well, for it takes far less signal."""
    channels, length = transient.channels, transient.free.shape[1]
    if len(channels) == 1 or length < 2:
        return transient
    taps, count = taps[:, :, channels], innovations.shape[1]
    shape = np.linalg.svd(taps[0] @ transient.waveform(count), full_matrices=False)[2][:1]
    for _ in range(2):  # alternating least squares
        coupling = np.linalg.lstsq(_responses(shape, taps)[0], innovations.T.ravel())[0][:, None]
        if not coupling.any():
            return transient
        source = explain(innovations, taps @ coupling, np.array([0]), 2 * length)
        shape = source.waveform(count)
    cost = source.cost + _PENALTY * (len(channels) - 1)
    if cost >= transient.cost:
        return transient
    return Transient(channels, coupling @ source.free, coupling @ source.tail, source.decay, cost)


def _leaves_noise(transient: Transient, innovations: Reals) -> bool:
    brief = transient.free.shape[1] < _BRIEF
    return brief and transient.cost < innovations.size + 3 * math.sqrt(2 * innovations.size)


def _responses(shapes: Reals, taps: Reals) -> Reals:
    """The innovations that each shape causes in each channel: shapes × values × channels."""
    padded = np.concatenate([np.zeros((len(shapes), MEMORY)), shapes], axis=1)
    lagged = np.ascontiguousarray(sliding_window_view(padded, MEMORY + 1, axis=1))
    found = lagged.reshape(-1, MEMORY + 1) @ taps[::-1].reshape(MEMORY + 1, -1)
    return np.asarray(found.reshape(len(shapes), -1, taps.shape[2]))


def _search(
    innovations: Reals, taps: Reals, channels: Ints, lengths: Ints, decays: Reals
) -> Transient:
    return Transient(channels, *best_fit(innovations, taps[:, :, channels], lengths, decays))


@twin
def best_fit(
    innovations: Reals, taps: Reals, lengths: Ints, decays: Reals
) -> tuple[Reals, Reals, float, float]:
    """Tries every length with every decay, and with no tail. Gives the fields of a `Transient`."""
    width, count = taps.shape[2], innovations.shape[1]
    values = innovations.T.ravel()
    tails = _responses(np.exp(-np.arange(count) / decays[:, None]), taps)
    most = max(1, int(lengths[-1]))
    free = np.hstack(list(_responses(np.eye(most, min(count, most + MEMORY)), taps)))

    # In an orthonormal basis made in order of time, each length's fit is a partial sum.
    basis, triangle = np.linalg.qr(free)
    own, shared = basis.T @ values[: len(free)], basis.T @ tails[:, : len(free)]
    taken = np.arange(len(own)) < width * lengths[:, None]
    untailed = values @ values - taken @ own**2 + _PENALTY * width * lengths

    # What the free samples leave is fitted by the tails: lengths × decays × channels (× channels).
    gram = tails.swapaxes(1, 2) @ tails
    parts = shared.swapaxes(1, 2) * taken[:, None, None, :]
    normal = gram * (1 + 1e-9 * np.eye(width)) - parts @ shared
    right = values @ tails - parts @ own
    amplitudes = np.linalg.solve(normal, right[..., None])[..., 0]
    parameters = width + np.isfinite(decays)
    tailed = untailed[:, None] - (amplitudes * right).sum(axis=2) + _PENALTY * parameters

    if untailed.min() <= tailed.min():
        length, decay, tail = lengths[untailed.argmin()], 0.0, np.zeros(width)
    else:
        i, j = np.unravel_index(tailed.argmin(), tailed.shape)
        length, decay, tail = lengths[i], float(decays[j]), amplitudes[i, j]
        own = own - shared[j] @ tail
    size = length * width
    samples = np.linalg.solve(triangle[:size, :size], own[:size]).reshape(length, width).T
    return samples, tail, decay, float(min(untailed.min(), tailed.min()))
