"""Repairs spikes, steps and pulses, which would otherwise spoil every long window.

A model fitted to the recent past turns the samples into innovations. Ordinary samples pass at
once and unchanged. An outstanding one that is no lone spike is held until `SPAN` samples have
followed it, and the `Judge` then says what to subtract, if anything.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from acqd.dsp.arrays import Reals
from acqd.dsp.cleaning.autoregression import Model, fit
from acqd.dsp.cleaning.judge import Judge
from acqd.dsp.cleaning.search import LEAD, innovations_of, search
from acqd.dsp.cleaning.segment import MISSING, REPAIRED, Segment, joined, unknown
from acqd.dsp.cleaning.steps import Steps
from acqd.dsp.cleaning.transients import SPAN, Transient
from acqd.dsp.response import Response

_FIRST_FIT = 256
"""Samples that pass unrepaired. Fits then come at growing intervals, up to `_REFIT`."""
_REFIT = 8192
_QUIET_REFIT = 32 * _REFIT
"""While nothing stands out, fitting would be most of the engine's work. An old model then only
raises the alarm, and a new one judges."""
_HISTORY = 4096
"""Samples that a model is fitted to: some 70 for each unknown."""
_BURSTS_A_SECOND = 100
"""That are judged. Each takes a millisecond, and a fast stream must not fall behind for good."""


class Repairer:
    """Works on the channels `repaired` among `names`, and learns from no others."""

    def __init__(
        self,
        names: Sequence[str],
        repaired: Sequence[str],
        rate_hz: float = 1,
        responses: Sequence[Response] = (),
    ) -> None:
        # Hz comes last, or it would explain a local source's part in E.
        self._names = sorted(repaired, key=lambda name: name == "hz")
        self._rows = np.array([names.index(name) for name in self._names])
        self._held = Segment(0, np.zeros((len(names), 0)), np.zeros((len(names), 0), np.uint8))
        """The history, then the samples that are not yet given back."""
        self._given = self._searched = self._settled = 0
        """Sample numbers. No burst starts before `_settled`."""
        self._steps = Steps(responses or [Response()] * len(names), rate_hz)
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
        self._held = segment.after(self._held)
        self._steps.subtract_from(self._held.between(segment.start, segment.stop))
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
        self._steps.forget()

    def _give(self, stop: int) -> Segment:
        held, start, self._given = self._held, self._given, stop
        self._held = joined([held.between(max(held.start, stop - _HISTORY), held.stop)])
        return held.handed_on(start, stop)

    def _search(self, final: bool) -> int:
        """Repair as far as the samples allow. Returns the number of the first that must wait."""
        while self._searched < self._held.stop:
            if self._searched >= self._fit_at:
                self._refit()
            stop = min(self._held.stop, self._fit_at)
            if (model := self._model) is None or self._bursts > self._most_bursts:
                self._searched = self._settled = stop
                continue
            if not self._find_burst(model, stop):
                continue
            if self._held.stop < self._settled + SPAN and not final:
                break
            if self._searched >= self._old_at:
                self._fit_at = self._searched
            else:
                self._examine(model, self._settled)
        return self._settled

    def _find_burst(self, model: Model, stop: int) -> bool:
        """Search up to the next outstanding sample, and settle all that is before its onset."""
        rows, span, lone = self._rows[model.rows], (self._searched, stop), self._judge.lone(model)
        self._searched, lead, self._scale_until, spikes = search(
            model.taps, rows, self._held, span, self._scale, self._scale_until, lone
        )
        self._judge.note_spikes(model, spikes)
        after_spike = spikes[-1] + 1 if spikes else self._settled
        self._settled = max(after_spike, self._searched - lead)
        return self._searched < stop

    def _refit(self) -> None:
        stop = self._searched
        history = self._held.between(max(self._held.start, stop - _HISTORY + LEAD), stop)
        flawed = history.flags[self._rows] > 0
        self._model = fit(history.samples[self._rows], flawed, self._names)
        self._scale = np.ones(len(self._model.rows) if self._model else 0)
        self._fit_at, self._scale_until = stop + self._fit_interval, stop
        self._old_at = stop + _REFIT
        complete = len(self._scale) == len(self._rows)  # or a dead channel may come back
        longest = _REFIT if self._bursts else _QUIET_REFIT if complete else 4 * _REFIT
        growth = 2 if self._fit_interval < _HISTORY else 4
        self._fit_interval, self._bursts = min(longest, growth * self._fit_interval), 0

    def _examine(self, model: Model, onset: int) -> None:
        ahead = self._held.between(onset, min(self._held.stop, onset + SPAN))
        rows = self._rows[model.rows]
        blind = unknown(ahead.flags[rows]).any(axis=0)
        stop = onset + int(blind.argmax()) if blind.any() else ahead.stop
        innovations = innovations_of(model.taps, rows, self._held, onset, stop)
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
        count = transient.free.shape[1] if transient.is_step else len(ahead)
        ahead.samples[rows, :count] -= transient.waveform(count)
        ahead.flags[rows, : transient.length] |= REPAIRED
        if transient.is_step:
            since = self._held.between(ahead.start + count, self._held.stop)
            self._steps.add(rows, transient.tail, since)
