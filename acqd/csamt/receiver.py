"""Sorts the windows of stepped streams into the schedule's steps, and stacks the good steps."""

import math
from copy import copy, deepcopy
from dataclasses import dataclass, field

from acqd.csamt.lock import Lock, lock
from acqd.csamt.reception import Problem, Reception
from acqd.csamt.stack import Estimate, LineStack
from acqd.dsp.coefficients import Coefficients, concatenate
from acqd.dsp.recording import Item, Layout
from acqd.dsp.stepped import Line, Step, Stepped
from acqd.estimate.settings import Estimator

_FILTER_CYCLES = 6
"""A window leaves the decimation filters at most this many cycles after its end."""
_JUDGED_SHARE = 0.6
"""Of a step, what must have been recorded before a missing signal is held against it."""


@dataclass(frozen=True)
class Measurement:
    channels: frozenset[str]
    estimates: list[Estimate]
    problems: list[Problem]
    steps: int
    """Those in which the transmitter was heard."""


@dataclass(eq=False)
class _Listening:
    """One step as one layout saw it."""

    step: Step
    layout: Layout
    parts: dict[Line, list[Coefficients]] = field(default_factory=dict)

    def lock(self, line: Line, drift: float | None = None) -> Lock | None:
        return lock(concatenate(self.parts[line]), drift)


class Receiver:
    """For the streams whose scheme is `Stepped`."""

    def __init__(self) -> None:
        self._streams: dict[str, tuple[Layout, Stepped, list[Line]]] = {}
        self._channels: set[str] = set()
        self._open: list[_Listening] = []
        self._stacks: dict[Line, LineStack] = {}
        self._reception = Reception()

    @property
    def used(self) -> bool:
        return bool(self._channels)

    def take(self, item: Item, found: list[Coefficients]) -> None:
        """An item, with the coefficients that it gave. Those of other streams are ignored."""
        if isinstance(item, Layout):
            self._streams.pop(item.stream, None)
            if isinstance(item.scheme, Stepped):
                self._streams[item.stream] = item, item.scheme, item.scheme.lines(item.rate_hz)
                self._channels.update(item.names)
        elif found and item.stream in self._streams:
            now_s = max([self._sort(coefficients) for coefficients in found])
            for listening in [each for each in self._open if _is_over(each.step, now_s)]:
                self._open.remove(listening)
                self._close(listening)

    def measure(self, estimator: Estimator = "robust") -> Measurement:
        """The result so far, which includes the steps that are still going on."""
        ended = copy(self)
        sent = {listening.step.frequency_hz for listening in self._open}
        ended._reception = deepcopy(self._reception)
        ended._stacks = {
            line: deepcopy(stack) if line.fundamental_hz in sent else stack
            for line, stack in self._stacks.items()
        }
        for listening in self._open:
            ended._close(listening)
        return ended._measurement(estimator)

    def _measurement(self, estimator: Estimator) -> Measurement:
        problems, estimates = self._reception.problems(), []
        if not self._reception.off_schedule:
            estimates = [e for stack in self._stacks.values() for e in stack.estimates(estimator)]
            if not estimates and sum(stack.started for stack in self._stacks.values()) > 1:
                message = (
                    "the magnetic field follows the transmitter but gives no impedance: inspect "
                    "the dipoles and, in a tensor survey, that the two sources differ"
                )
                problems.append(Problem("channel", message))
        steps = sum(count["heard"] for count in self._reception.counts.values())
        return Measurement(frozenset(self._channels), estimates, problems, steps)

    def _sort(self, coefficients: Coefficients) -> float:
        """Returns the end of the latest window."""
        layout, scheme, lines = self._streams[coefficients.stream]
        frequency_hz, hop_s = coefficients.band.frequency_hz, float(coefficients.band.hop_s)
        line = min(lines, key=lambda line: abs(line.frequency_hz - frequency_hz))
        starts_s = coefficients.windows * hop_s
        stops_s = starts_s + 2 * hop_s
        for step in scheme.steps(starts_s[0], stops_s[-1]):
            inside = (starts_s >= step.start_s + scheme.settle_s) & (stops_s <= step.stop_s)
            # Every fundamental is followed all the time, to tell a wrong schedule from silence.
            if inside.any() and (line.harmonic == 1 or line.fundamental_hz == step.frequency_hz):
                parts = self._listening(step, layout).parts.setdefault(line, [])
                parts.append(coefficients.take(inside))
        return float(stops_s[-1])

    def _listening(self, step: Step, layout: Layout) -> _Listening:
        for listening in self._open:
            if listening.step == step and _joins(listening.layout, layout):
                return listening
        self._open.append(_Listening(step, layout))
        return self._open[-1]

    def _close(self, listening: _Listening) -> None:
        step, scheme = listening.step, listening.layout.scheme
        assert isinstance(scheme, Stepped)
        own = [line for line in listening.parts if line.fundamental_hz == step.frequency_hz]
        fundamental = next((listening.lock(line) for line in own if line.harmonic == 1), None)
        if fundamental is None:
            return
        if not (fundamental.heard and fundamental.steady):
            recorded_s = (len(fundamental.carrier) + 1) * fundamental.coefficients.band.hop_s
            if recorded_s >= _JUDGED_SHARE * (step.stop_s - step.start_s - scheme.settle_s):
                self._blame(listening, fundamental)
            return
        self._reception.add(step, "heard")
        for line in own:
            found = fundamental if line.harmonic == 1 else listening.lock(line, fundamental.drift)
            if found and found.heard:
                stack = self._stacks.setdefault(line, LineStack(line))
                if scheme.sources == 1:
                    stack.add_single(found)
                else:
                    stack.add_tensor(step.source, found)

    def _blame(self, listening: _Listening, fundamental: Lock) -> None:
        step = listening.step
        if fundamental.heard:
            self._reception.add(step, "partial")
            return
        loudness = {
            line.frequency_hz: max(map(found.amplitude, found.heard))
            for line in listening.parts
            if line.harmonic == 1 and (found := listening.lock(line)) and found.heard
        }
        # A harmonic of the right frequency can be heard where the fundamental drowns in noise.
        others = [hz for hz in loudness if not math.isclose(hz / step.frequency_hz % 2, 1)]
        if others:
            self._reception.add(step, "other", max(others, key=loudness.__getitem__))
        else:
            self._reception.add(step, "silent")


def _is_over(step: Step, now_s: float) -> bool:
    return now_s > step.stop_s + _FILTER_CYCLES / step.frequency_hz


def _joins(one: Layout, other: Layout) -> bool:
    """Whether their windows can be put together, as they can after a change of gain."""
    return (one.stream, one.rate_hz, one.names, one.scheme) == (
        other.stream,
        other.rate_hz,
        other.names,
        other.scheme,
    )
