"""Repairs spikes, steps and pulses, which would otherwise spoil every long window.

A model fitted to the recent past turns the samples into innovations. Ordinary samples pass at
once and unchanged. An outstanding one is held until `SPAN` samples have followed it, and the
`Judge` then says what to subtract, if anything.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from acqd.dsp.arrays import Bools, Reals
from acqd.dsp.cleaning.autoregression import MEMORY, Model, chi_squared, filtered, fit, reached
from acqd.dsp.cleaning.judge import UNUSUAL, Judge
from acqd.dsp.cleaning.search import LOCAL, first_outstanding
from acqd.dsp.cleaning.segment import CLIPPED, MISSING, REPAIRED, Segment, joined, lost
from acqd.dsp.cleaning.transients import SPAN, Transient

_FIRST_FIT = 256
"""Samples that pass unrepaired. Fits then come at doubling intervals, up to `_REFIT`."""
_REFIT = 8192
_QUIET_REFIT = 32 * _REFIT
"""While nothing stands out, fitting would be most of the engine's work. An old model then only
raises the alarm, and a new one judges."""
_HISTORY = 4096
"""Samples that a model is fitted to: some 70 for each unknown."""
_LEAD = 3
"""Unusual samples before an outstanding one that count as its onset."""
_BURSTS_A_SECOND = 100
"""Each takes some milliseconds, so with more a fast stream would fall behind for good."""
_SCAN, _QUIET_SCAN = 1024, 16384
"""Samples searched at once. A repair outdates the innovations after it."""


class Repairer:
    """Works on the channels `repaired` among `names`, and learns from no others."""

    def __init__(self, names: Sequence[str], repaired: Sequence[str], rate_hz: float = 1) -> None:
        # Hz comes last, or it would explain a local source's part in E.
        self._names = sorted(repaired, key=lambda name: name == "hz")
        self._rows = np.array([names.index(name) for name in self._names])
        self._held = Segment(0, np.zeros((len(names), 0)), np.zeros((len(names), 0), np.uint8))
        """The history, then the samples that are not yet given back."""
        self._given = self._searched = self._settled = 0
        """Sample numbers. No burst starts before `_settled`."""
        self._offsets = np.zeros((len(names), 1))
        """The sum of the steps so far."""
        self._model: Model | None = None
        self._fit_at, self._fit_interval = _FIRST_FIT, _FIRST_FIT
        self._old_at = 0
        self._scale: Reals = np.ones(0)
        """The innovations' present size, by modelled channel."""
        self._scale_until = 0
        self._judge = Judge()
        self._most_bursts, self._bursts = _BURSTS_A_SECOND * _REFIT / rate_hz, 0

    def push(self, segment: Segment) -> Iterator[Segment]:
        if segment.start != self._held.stop:
            self._jump_to(segment.start)
        self._held = joined([self._held, segment])
        if self._offsets.any():
            self._held.between(segment.start, segment.stop).samples[:] -= self._offsets
        if ready := self._give(self._search(final=False)):
            yield ready

    def flush(self) -> Iterator[Segment]:
        self._search(final=True)
        self._settled = self._held.stop
        if last := self._give(self._held.stop):
            yield last

    def _jump_to(self, start: int) -> None:
        """Keeps the history and the model, so that short stretches are repaired too."""
        self._fit_at += start - self._held.stop
        self._old_at += start - self._held.stop
        self._held = Segment(start - len(self._held), self._held.samples, self._held.flags)
        self._held.flags[:, -1:] = MISSING
        self._given = self._searched = self._settled = self._scale_until = start
        self._offsets[:] = 0

    def _give(self, stop: int) -> Segment:
        held, start, self._given = self._held, self._given, stop
        self._held = joined([held.between(max(held.start, stop - _HISTORY), held.stop)])
        return held.between(start, stop)

    def _search(self, final: bool) -> int:
        """Repair as far as the samples allow. Returns the number of the first that must wait."""
        while self._searched < self._held.stop:
            if self._searched >= self._fit_at:
                self._refit()
            scan = _SCAN if self._bursts else _QUIET_SCAN
            stop = min(self._held.stop, self._fit_at, self._searched + scan)
            if (model := self._model) is None or self._bursts > self._most_bursts:
                self._searched = self._settled = stop
                continue
            if not self._find_burst(model, stop):
                continue
            if self._searched >= self._old_at:
                self._fit_at = self._searched
            elif self._held.stop < self._settled + SPAN and not final:
                break
            else:
                self._examine(model, self._settled)
        return self._settled

    def _find_burst(self, model: Model, stop: int) -> bool:
        """Search up to the next outstanding sample, and settle all that is before its onset."""
        start = self._searched - LOCAL
        innovations = self._innovations(model, start, stop)
        at, until = first_outstanding(innovations, self._scale, self._scale_until - start)
        self._searched, self._scale_until = start + at, start + until
        found, before = self._searched < stop, innovations[:, at - _LEAD : at]
        # Otherwise the scale is still unknown, but it is never below one.
        chi2 = chi_squared(before / self._scale[:, None] if found else before).tolist()
        lead = next((k for k, each in enumerate(reversed(chi2)) if each <= UNUSUAL), _LEAD)
        self._settled = max(self._settled, self._searched - lead)
        return found

    def _refit(self) -> None:
        stop = self._searched
        history = self._held.between(max(self._held.start, stop - _HISTORY + _LEAD), stop)
        flawed = history.flags[self._rows] > 0
        self._model = fit(history.samples[self._rows], flawed, self._names)
        self._scale = np.ones(len(self._model.rows) if self._model else 0)
        self._fit_at, self._scale_until = stop + self._fit_interval, stop
        self._old_at = stop + _REFIT
        complete = len(self._scale) == len(self._rows)  # or a dead channel may come back
        longest = _REFIT if self._bursts else _QUIET_REFIT if complete else 4 * _REFIT
        self._fit_interval, self._bursts = min(longest, 2 * self._fit_interval), 0

    def _innovations(self, model: Model, start: int, stop: int) -> Reals:
        """Zero wherever a missing or clipped sample reaches them."""
        part, rows = self._held.between(start - MEMORY, stop), self._rows[model.rows]
        innovations = filtered(model.taps, part.samples, rows)
        if part.flagged:
            innovations[:, reached(_unknown(part)[rows])] = 0
        return innovations

    def _examine(self, model: Model, onset: int) -> None:
        ahead = self._held.between(onset, min(self._held.stop, onset + SPAN))
        unknown = _unknown(ahead)[self._rows[model.rows]].any(axis=0)
        stop = onset + int(unknown.argmax()) if unknown.any() else ahead.stop
        innovations = self._innovations(model, onset, stop)
        try:
            length, transient = self._judge.examine(model, self._scale, onset, innovations)
        except np.linalg.LinAlgError:  # no single transient fits, so the burst stays
            length, transient = 1, None
        self._bursts += 1
        self._fit_at = min(self._fit_at, onset + _REFIT)
        if transient is not None:
            self._subtract(model, ahead, transient)
        self._searched = self._settled = max(self._searched + 1, onset + length)

    def _subtract(self, model: Model, ahead: Segment, transient: Transient) -> None:
        rows = self._rows[model.rows[transient.channels]]
        ahead.samples[rows] -= transient.waveform(len(ahead))
        ahead.flags[rows, : transient.length] |= REPAIRED
        if transient.is_step:
            self._held.between(ahead.stop, self._held.stop).samples[rows] -= transient.tail[:, None]
            self._offsets[rows, 0] += transient.tail


def _unknown(segment: Segment) -> Bools:
    return lost(segment.flags) | (segment.flags & CLIPPED > 0)
