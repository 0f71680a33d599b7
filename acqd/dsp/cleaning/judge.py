"""Decides whether a burst of innovations is noise to be removed, or signal to be spared.

A sferic or a storm's onset stands in both H and E, in their usual relation. A burst is noise only
on positive evidence: E does not follow H, it keeps time, or it is a glitch in a single channel.
"""

from collections import deque

import numpy as np

from acqd.dsp.arrays import Reals
from acqd.dsp.cleaning.autoregression import MEMORY, Model
from acqd.dsp.cleaning.transients import SPAN, Transient, explain

OUTSTANDING = 45.0
"""A sample's χ² over all channels. Gaussian noise in five exceeds it once in 70 million."""
UNUSUAL = 16.0
"""The χ² at which a sample next to an outstanding one belongs to the same burst."""
_QUIET = 12
"""Samples with nothing outstanding, which end a burst."""
_UNRELATED = 4.0
"""The power of E's unexplained innovations over that of H's. Signal of any strength gives 1 or
less, since both are in units of their usual size."""
_GLITCH = 3
"""The most free samples of a spike or a step that is repaired for its shape alone."""
_BEATS = 4
"""Earlier bursts that must keep time with this one. Chance does that about once in 10,000."""
_JITTER = 0.02
"""Of the interval, as in a fence charger's timer."""
_RECENT = 8
"""The bursts over which the share of glitches is averaged."""


def chi_squared(innovations: Reals) -> Reals:
    return np.asarray(np.einsum("cn,cn->n", innovations, innovations))


class Judge:
    def __init__(self) -> None:
        self._onsets: deque[int] = deque(maxlen=32)
        self._glitch_share = 0.5

    def examine(
        self, model: Model, scale: Reals, onset: int, innovations: Reals
    ) -> tuple[int, Transient | None]:
        """Takes innovations from a burst's onset. Gives its length, and what to subtract."""
        innovations, taps = innovations / scale[:, None], model.taps / scale[:, None]
        length, clear = _extent(chi_squared(innovations))
        if clear < length + _QUIET:
            return length, None  # a storm, or lasting noise
        innovations = innovations[:, :clear]
        man_made = self._keeps_time(onset) or _unrelated(model, innovations[:, :length])

        likeliest = np.array([_likeliest_channel(innovations, taps)])
        best = explain(innovations, taps, likeliest, length if man_made else _GLITCH)
        glitch = _is_glitch(best) and _explains(best, innovations, taps)
        if not man_made:
            # Where most bursts are signal, the rest are its weakest, seen by the quietest sensor.
            self._glitch_share += (glitch - self._glitch_share) / _RECENT
            return length, best if glitch and self._glitch_share > 0.5 else None
        if not glitch:
            groups = (model.electric, ~model.electric, np.ones_like(model.electric))
            others = [explain(innovations, taps, g.nonzero()[0], length) for g in groups if g.any()]
            best = min(best, *others, key=lambda each: each.cost)
        return length, best if glitch or _explains(best, innovations, taps) else None

    def _keeps_time(self, onset: int) -> bool:
        """Whether earlier bursts lie at each of the first multiples of some interval."""
        ages = onset - np.array(self._onsets, dtype=np.int64)
        self._onsets.append(onset)
        if len(ages) < _BEATS:
            return False
        intervals = ages[-_BEATS:, None]
        misses = np.abs(intervals[:, :, None] * np.arange(2, _BEATS + 1)[:, None] - ages)
        return bool((misses.min(axis=2) <= 2 + _JITTER * intervals).all(axis=1).any())


def _extent(chi2: Reals) -> tuple[int, int]:
    """The burst's length, and the samples from its onset to the next burst's."""
    loud = np.append(np.flatnonzero(chi2 > OUTSTANDING), len(chi2) + SPAN)
    if len(loud) == 1:
        return 1, 0
    last = int(np.argmax(np.diff(loud) > _QUIET))
    return int(loud[last]) + 1, min(len(chi2), int(loud[last + 1]))


def _unrelated(model: Model, burst: Reals) -> bool:
    if not model.related:
        return False
    power = (burst**2).sum(axis=1)
    return bool(power[model.electric].max() > _UNRELATED * power[~model.electric].max())


def _likeliest_channel(innovations: Reals, taps: Reals) -> int:
    """The one that alone best explains the first outstanding sample."""
    first = innovations[:, np.argmax(chi_squared(innovations) > OUTSTANDING)]
    return int(np.argmax((first @ taps[0]) ** 2 / chi_squared(taps[0])))


def _is_glitch(transient: Transient) -> bool:
    return transient.free.shape[1] <= _GLITCH and (transient.is_step or not transient.decay)


def _explains(transient: Transient, innovations: Reals, taps: Reals) -> bool:
    """Whether nothing outstanding is left without it."""
    count = innovations.shape[1]
    waveform, left = transient.waveform(count), innovations.copy()
    for lag in range(min(count, MEMORY + 1)):
        left[:, lag:] -= taps[lag][:, transient.channels] @ waveform[:, : count - lag]
    return bool(chi_squared(left).max() <= OUTSTANDING)
