"""What people add to the field, in nT or mV/km. Each kind is a function of absolute time."""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from scipy.special import erf

from firmware_sim.earth import Complexes, Reals
from firmware_sim.scenario import (
    Current,
    Fence,
    Impulses,
    Mains,
    Pipeline,
    Railway,
    Scenario,
)
from firmware_sim.synthesis import generator

GRID, TRAINS, SPIKES, STEPS = range(7, 11)
"""Follows the numbers in `fields`."""
WANDER_PERIODS = (1, 0.382, 2.618)
"""Times `wander_period_s`. In the golden ratio, so that the wander does not repeat."""
HIGHEST_LINE = 0.4
"""Of the analog rate. Higher harmonics would fold back ahead of the filters."""
NARROWEST = 1.5
"""In analog samples, of an edge or a pulse."""
VERTICAL_SHARE = 0.5


def cosine(frequency_hz: Fraction, start: int, count: int, rate_hz: int) -> Complexes:
    """e^{2πift}. Times since the epoch are too long for a float to keep the phase."""
    step = frequency_hz / rate_hz
    return np.exp(2j * np.pi * (float(start * step % 1) + float(step % 1) * np.arange(count)))


def cycle(period_s: float, start: int, stop: int, rate_hz: int) -> Reals:
    """Seconds into a cycle that began at the epoch."""
    into = float(Fraction(start, rate_hz) % Fraction(period_s))
    return (into + np.arange(stop - start) / rate_hz) % period_s


class Interference:
    def __init__(self, scenario: Scenario, axes: Reals, rate_hz: int) -> None:
        self._scenario, self._axes, self._rate_hz = scenario, axes, rate_hz
        self._electric = np.array([input.sensor == "dipole" for input in scenario.inputs.values()])
        self._near = np.array([name[0] != "r" for name in scenario.inputs])
        self._narrowest_s = NARROWEST / rate_hz

    def samples(self, start: int, stop: int) -> Iterator[Reals]:
        """Of each kind that is present, inputs × samples."""
        scenario = self._scenario
        for mains in scenario.mains:
            yield self._mains(mains, start, stop)
        if scenario.fence:
            yield self._fence(scenario.fence, start, stop)
        if scenario.pipeline:
            yield self._pipeline(scenario.pipeline, start, stop)
        if scenario.railway:
            yield self._railway(scenario.railway, start, stop)
        if scenario.spikes:
            yield self._spikes(scenario.spikes, start, stop)
        if scenario.steps:
            yield self._steps(scenario.steps, start, stop)

    def _sizes(self, source: Mains | Impulses) -> Reals:
        return np.where(self._electric, source.electric_mv_per_km, source.magnetic_nt)

    def _mains(self, mains: Mains, start: int, stop: int) -> Reals:
        frequency_hz = Fraction(mains.frequency_hz).limit_denominator(10_000)
        turn = cosine(frequency_hz, start, stop - start, self._rate_hz)
        if mains.wander_hz:
            turn *= np.exp(1j * self._wander(mains, start, stop))
        wave, power = turn.real.copy(), turn
        for number, share in enumerate(mains.harmonics, 2):
            if number * mains.frequency_hz < HIGHEST_LINE * self._rate_hz:
                power = power * turn
                wave += share * power.real
        return np.outer(self._sizes(mains) * np.where(self._near, 1, mains.reference), wave)

    def _wander(self, mains: Mains, start: int, stop: int) -> Reals:
        """In radians. The sky's seed sets it, so stations under one sky share a grid."""
        offsets = generator(self._scenario.sky.seed, GRID).random(len(WANDER_PERIODS))
        phase = np.zeros(stop - start)
        for ratio, offset in zip(WANDER_PERIODS, offsets, strict=True):
            period_s = ratio * mains.wander_period_s
            turns = cycle(period_s, start, stop, self._rate_hz) / period_s + offset
            phase += period_s * np.sin(2 * np.pi * turns)
        return phase * mains.wander_hz / len(WANDER_PERIODS)

    def _pulse(self, from_peak_s: Reals, width_s: float) -> Reals:
        """One too short for the analog rate is widened, and keeps its area."""
        shown_s = max(width_s, self._narrowest_s)
        return np.asarray(width_s / shown_s * np.exp(-((from_peak_s / shown_s) ** 2)))

    def _edge(self, from_middle_s: Reals, width_s: float) -> Reals:
        return np.asarray((1 + erf(from_middle_s / max(width_s, self._narrowest_s))) / 2)

    def _fence(self, fence: Fence, start: int, stop: int) -> Reals:
        from_peak = cycle(fence.period_s, start, stop, self._rate_hz) - fence.period_s / 2
        return np.outer(self._pickup(fence), self._pulse(from_peak, fence.width_s))

    def _pickup(self, source: Current) -> Reals:
        """Of a current in the ground: E along it, and H across it and downward."""
        angle = math.radians(source.azimuth_deg)
        north, east = math.cos(angle), math.sin(angle)
        electric = source.electric_mv_per_km * self._axes @ (north, east, 0)
        magnetic = source.magnetic_nt * self._axes @ (-east, north, VERTICAL_SHARE)
        return np.asarray(np.where(self._electric, electric, magnetic) * self._near)

    def _pipeline(self, pipeline: Pipeline, start: int, stop: int) -> Reals:
        into_s = cycle(pipeline.on_s + pipeline.off_s, start, stop, self._rate_hz)
        on_for_s = into_s - pipeline.off_s / 2
        current = self._edge(on_for_s, 0) - self._edge(on_for_s - pipeline.on_s, 0)
        return np.outer(self._pickup(pipeline), current)

    def _slots(self, every_s: float, margin_s: float, start: int, stop: int) -> tuple[range, Reals]:
        """The slots near these samples, numbered from the epoch, and times from the first."""
        first = math.floor((start / self._rate_hz - margin_s) / every_s)
        last = math.floor((stop / self._rate_hz + margin_s) / every_s)
        into_s = float(Fraction(start, self._rate_hz) - first * Fraction(every_s))
        return range(first, last + 1), into_s + np.arange(stop - start) / self._rate_hz

    def _railway(self, railway: Railway, start: int, stop: int) -> Reals:
        """The current runs straight from one random level, at a random time, to the next."""
        slots, times_s = self._slots(railway.every_s, railway.every_s, start, stop)
        draws = [generator(self._scenario.seed, TRAINS, slot).random(3) for slot in slots]
        offsets, levels, idle = np.transpose(draws)
        knots_s = (np.arange(len(slots)) + offsets) * railway.every_s
        current = np.interp(times_s, knots_s, levels * (idle < railway.duty))
        return np.outer(self._pickup(railway), current)

    def _events(
        self, key: int, source: Impulses, start: int, stop: int
    ) -> Iterator[tuple[int, slice, Reals, float]]:
        """One to a slot and input: the input, the samples nearby, their times from it, its size."""
        reach_s = 6 * max(source.width_s, self._narrowest_s)
        slots, times_s = self._slots(source.every_s, source.every_s + reach_s, start, stop)
        for row in np.flatnonzero(self._sizes(source)).tolist():
            for count, slot in enumerate(slots):
                rng = generator(self._scenario.seed, key, row, slot)
                at_s = (count + rng.random()) * source.every_s
                size = rng.uniform(0.3, 1) * rng.choice((-1, 1))
                near = slice(*np.searchsorted(times_s, (at_s - reach_s, at_s + reach_s)))
                yield row, near, times_s[near] - at_s, size

    def _spikes(self, spikes: Impulses, start: int, stop: int) -> Reals:
        fields = np.zeros((len(self._axes), stop - start))
        for row, near, from_peak_s, size in self._events(SPIKES, spikes, start, stop):
            fields[row, near] += size * self._pulse(from_peak_s, spikes.width_s)
        return fields * self._sizes(spikes)[:, None]

    def _steps(self, steps: Impulses, start: int, stop: int) -> Reals:
        """From one random level to the next, so that the sum stays within bounds."""
        fields, levels = np.zeros((len(self._axes), stop - start)), np.zeros(len(self._axes))
        for row, near, from_middle_s, level in self._events(STEPS, steps, start, stop):
            jump, levels[row] = level - levels[row], level
            fields[row, near] += jump * self._edge(from_middle_s, steps.width_s)
            fields[row, near.stop :] += jump
        return fields * self._sizes(steps)[:, None]
