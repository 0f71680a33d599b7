"""Decides whether a burst of innovations is noise to be removed, or signal to be spared.

A sferic or a storm's onset stands in both H and E, in their usual relation. A burst is noise only
on positive evidence: it keeps time, E or Hz does not follow H, or it stands in E or H alone.
"""

from collections import deque
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from acqd.dsp.arrays import Bools, Reals
from acqd.dsp.cleaning.autoregression import MEMORY, Model, chi_squared, filtered, robust_scale
from acqd.dsp.cleaning.search import CROWDED, OUTSTANDING, STRONG, UNUSUAL, Lone
from acqd.dsp.cleaning.sources import Sources
from acqd.dsp.cleaning.transients import SPAN, Transient, as_one_source, explain

_QUIET = 12
"""Samples with nothing outstanding, which end a burst."""
_UNRELATED = 4.0
"""The power of E's unexplained innovations over that of H's. Signal of any strength gives 1 or
less, since both are in units of their usual size."""
_UNRELATED_HZ = 16.0
"""The same for Hz, which marks a nearby current. Storms too have some Hz of their own."""
_UNRELATED_AT_ONSET = 25.0
"""The same for the first outstanding sample, after which a flaw in E also misleads the prediction
of H. The ratio of a single sample scatters widely."""
_FOLLOWING = 0.25
"""Below this ratio E plainly follows H. A flaw in H alone gives at least 1."""
_LEFT_OVER = 1e-3
"""The share of its greatest χ² that may be left of a strong burst, whose shape is never exact."""
_GLITCH = 3
"""The most free samples of a spike or a step that is repaired for its shape alone."""
_BEATS = 6
"""Earlier bursts that must keep time with this one. Random ones hardly ever do."""
_FASTEST = 64
"""Samples. A faster beat is a few lines in the top bands, but its repair would cost all of them."""
_SPARED = 8192
"""Samples after such a beat in which nothing is repaired, since many of its bursts go unseen."""
_JITTER = 0.02
"""Of the interval, as in a fence charger's timer."""
_RECENT = 8
"""The bursts over which the share of glitches is averaged."""
_NEVER = -(2**62)


@dataclass(frozen=True, eq=False)
class _Burst:
    innovations: Reals
    """From its onset until the next burst's."""
    taps: Reals
    length: int

    @cached_property
    def first(self) -> Reals:
        """The innovations of its first outstanding sample."""
        return self.innovations[:, np.argmax(chi_squared(self.innovations) > OUTSTANDING)]

    def in_one_channel(self, longest: int) -> Transient:
        """In the one that best explains the first outstanding sample."""
        channel = np.argmax((self.first @ self.taps[0]) ** 2 / chi_squared(self.taps[0]))
        return explain(self.innovations, self.taps, np.array([channel]), longest)

    def best(self, model: Model, one_sided: bool) -> Transient | None:
        """None if no transient explains the burst. A `one_sided` one may not be in E and H."""
        best = self.in_one_channel(self.length)
        if (left := self.left_by(best))[: self.length].max() > UNUSUAL:
            groups = (model.electric, ~model.electric, np.ones_like(model.electric))
            others = [
                explain(self.innovations, self.taps, np.flatnonzero(group), self.length)
                for group in groups
                if group.any()
            ]
            best = min(best, *others, key=lambda each: each.cost)
            if one_sided and best is others[-1]:
                return None
            best = as_one_source(best, self.innovations, self.taps)
            left = self.left_by(best)
        allowed = max(OUTSTANDING, _LEFT_OVER * chi_squared(self.innovations).max())
        return best if left.max() <= allowed else None

    def left_by(self, transient: Transient) -> Reals:
        """Each sample's χ² once the transient is subtracted."""
        count = self.innovations.shape[1]
        waveform = np.zeros((len(self.innovations), MEMORY + count))
        waveform[transient.channels, MEMORY:] = transient.waveform(count)
        rows = np.arange(len(waveform))
        return chi_squared(self.innovations - filtered(self.taps, waveform, rows))


class Judge:
    def __init__(self) -> None:
        self._onsets: deque[int] = deque(maxlen=4 * _BEATS)
        self._glitch_share = 0.5
        self._spared_until = _NEVER
        self._sources: dict[bytes, Sources] = {}
        """By the channels that are modelled, which change when one dies."""

    def lone(self, model: Model) -> Lone:
        """Where a strong spike in one channel would now be found to be noise."""
        channels = _telling(model) if model.related else np.full(len(model.rows), self._glitches)
        earlier, last = [_NEVER, _NEVER, *self._onsets][-2:]
        return Lone(channels, *(max(at + CROWDED, self._spared_until) for at in (earlier, last)))

    def note_spikes(self, model: Model, onsets: list[int]) -> None:
        """Those that were taken out as `lone` allowed."""
        self._onsets.extend(onsets)
        for _ in () if model.related else onsets:
            self._count(glitch=True)

    def _count(self, glitch: bool) -> None:
        self._glitch_share += (glitch - self._glitch_share) / _RECENT

    @property
    def _glitches(self) -> bool:
        """Where most bursts are signal, the rest are its weakest, seen by the quietest sensor."""
        return self._glitch_share > 0.5

    def examine(
        self, model: Model, scale: Reals, onset: int, innovations: Reals
    ) -> tuple[int, Transient | None]:
        """Takes innovations from a burst's onset. Gives its length, and what to subtract."""
        if innovations.shape[1] > SPAN // 2:  # the field may be growing
            scale = np.maximum(scale, robust_scale(innovations[:, SPAN // 3 :]))
        innovations, taps = innovations / scale[:, None], model.taps / scale[:, None]
        chi2 = chi_squared(innovations)
        if not (chi2 > OUTSTANDING).any():
            return 1, None
        if (key := model.rows.tobytes()) not in self._sources:
            self._sources[key] = Sources(len(model.rows))
        sources, lead = self._sources[key], int(np.argmax(chi2 > OUTSTANDING))
        length, repair = lead + 1, sources.step(innovations[:, lead], taps[0], lead)
        if repair is None:
            length, clear = _extent(chi2)
            if clear >= length + _QUIET:  # or else it is a storm, or lasting noise
                repair = self._alone(model, onset, _Burst(innovations[:, :clear], taps, length))
        if repair is not None:
            sources.remember(innovations[:, lead], taps[0], repair)
        return length, repair

    def _alone(self, model: Model, onset: int, burst: _Burst) -> Transient | None:
        """What to subtract for a burst that has quiet samples after it."""
        interval = self._beat(onset)
        if 0 < interval < _FASTEST:
            self._spared_until = onset + _SPARED
        if onset < self._spared_until:
            return None
        if interval:
            return burst.best(model, one_sided=False)
        return _against_h(model, burst) if model.related else self._glitch(burst)

    def _glitch(self, burst: _Burst) -> Transient | None:
        """Without a known relation, as at a reference, only the shape can tell."""
        found = burst.in_one_channel(_GLITCH)
        brief = found.free.shape[1] <= _GLITCH and (found.is_step or not found.decay)
        glitch = brief and bool(burst.left_by(found).max() <= OUTSTANDING)
        self._count(glitch)
        return found if glitch and self._glitches else None

    def _beat(self, onset: int) -> int:
        """An interval at whose first multiples there are earlier bursts, or else zero."""
        ages = onset - np.array(self._onsets, dtype=np.int64)
        self._onsets.append(onset)
        if len(ages) < _BEATS:
            return 0
        intervals = ages[-3:, None]  # two other bursts may have come between
        misses = np.abs(intervals[:, :, None] * np.arange(2, _BEATS + 1)[:, None] - ages)
        kept = intervals[(misses.min(axis=2) <= 2 + _JITTER * intervals).all(axis=1)]
        return int(kept.min()) if kept.size else 0


@lru_cache(maxsize=4)
def _telling(model: Model) -> Bools:
    """The channels in which a spike cannot be mistaken for a field that E follows."""
    power = (model.taps**2).sum(axis=0)
    in_e, in_h = power[model.electric].max(axis=0), power[model.horizontal].max(axis=0)
    return np.asarray(in_e >= _FOLLOWING * in_h)


def _against_h(model: Model, burst: _Burst) -> Transient | None:
    """What to subtract, if the other channels do not follow Hx and Hy as they usually do."""
    power = (burst.innovations[:, : burst.length] ** 2).sum(axis=1)
    ratios = power / power[model.horizontal].max()
    first = burst.first**2
    in_e = ratios[model.electric].max()
    at_onset = first[model.electric].max() / (1 + first[model.horizontal].max())
    if in_e > _UNRELATED or at_onset > _UNRELATED_AT_ONSET:
        return burst.best(model, one_sided=False)
    if power.sum() < STRONG:
        return None
    if ratios.max() > _UNRELATED_HZ:
        return burst.best(model, one_sided=False)
    return None if in_e < _FOLLOWING else burst.best(model, one_sided=True)


def _extent(chi2: Reals) -> tuple[int, int]:
    """The burst's length, and the samples from its onset to the next burst's."""
    loud = np.append(np.flatnonzero(chi2 > OUTSTANDING), len(chi2) + SPAN)
    last = int(np.argmax(np.diff(loud) > _QUIET))
    return int(loud[last]) + 1, min(len(chi2), int(loud[last + 1]))
