"""From the field to the filter cards' outputs, at several times the sampling rate."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from drivers.mt_boards.messages import ConditionerState, FilterState, ToneState
from firmware_sim.circuits import (
    LAG,
    Running,
    conditioner_circuit,
    filter_circuit,
    sensor_circuit,
)
from firmware_sim.crystal import Crystal
from firmware_sim.earth import Reals
from firmware_sim.fields import ELECTRONICS, Fields
from firmware_sim.interference import cosine
from firmware_sim.scenario import Input, Scenario
from firmware_sim.synthesis import generator

BLOCK = 16_384
LIMIT_MV = 10_000
NOISE_MV = {
    "dipole": 40e-6,
    "coil": 0.7e-6,
    "vertical_coil": 0.7e-6,
    "squid": 1e-3,
    "fluxgate": 1e-3,
}
"""In 1 Hz, at the conditioner's input."""
FLOATING_NOISE = 1000
"""How much noisier a dipole's input is with an electrode off."""


@dataclass
class Registers:
    """The cards' settings, by input, and for filters by input and path. Absent means default."""

    conditioners: dict[int, ConditionerState] = field(default_factory=dict)
    filters: dict[tuple[int, int], FilterState] = field(default_factory=dict)
    tones: dict[int, ToneState] = field(default_factory=dict)


@dataclass(frozen=True)
class Block:
    start: int
    millivolts: dict[int, Reals]
    """By path, its inputs × samples."""
    overloaded: dict[int, NDArray[np.intp]]
    """By input, the samples, counted from `start`, at which its conditioner saturated."""


def analog_rate(scenario: Scenario, highest_hz: float) -> int:
    """A power of two: at least 4 times `highest_hz`, or for speed 2.5 times above 16 kHz."""
    for mains in scenario.mains:
        highest_hz = max(highest_hz, 2 * mains.frequency_hz)
    least_hz = max(min(4 * highest_hz, 65_536), 2.5 * highest_hz, 1)
    return 1 << math.ceil(math.log2(least_hz))


def noise_density(scenario: Scenario, input: Input) -> float:
    floating = FLOATING_NOISE if input.open and input.sensor == "dipole" else 1
    return NOISE_MV[input.sensor] * scenario.noise.electronics * floating


class Analog:
    """Gives blocks that end at fixed sample numbers, so that reads cannot change a value."""

    def __init__(
        self,
        scenario: Scenario,
        registers: Registers,
        paths: Mapping[int, list[int]],
        fields: Fields,
        rate_hz: int,
        start: int,
        epoch_s: Fraction,
        crystal: Crystal,
    ) -> None:
        self._scenario, self._paths, self._rate_hz = scenario, paths, rate_hz
        self._registers, self._next, self._epoch_s = registers, start, epoch_s
        self._fields, self._crystal = fields, crystal
        self._inputs = inputs = list(scenario.inputs.values())
        self._sensors, self._conditioners, self._filters = {}, {}, {}
        for path, numbers in paths.items():
            for n in numbers:
                card = registers.filters.get((n, path), FilterState(n, path))
                self._filters[n, path] = Running(filter_circuit(inputs[n], card), rate_hz)
        for n in {n for numbers in paths.values() for n in numbers}:
            state = registers.conditioners.setdefault(n, ConditionerState(n))
            self._sensors[n] = Running(sensor_circuit(inputs[n]), rate_hz)
            self._conditioners[n] = Running(conditioner_circuit(inputs[n], state), rate_hz)

    def next_block(self) -> Block:
        start, stop = self._next, (self._next // BLOCK + 1) * BLOCK
        self._next = stop
        # Each of the three circuits lags, so the ones further up the chain are fed early.
        fields = self._fields.samples(start + 3 * LAG, stop + 3 * LAG)
        conditioned, overloaded = {}, {}
        for n, conditioner in self._conditioners.items():
            output = conditioner(self._terminals(n, self._sensors[n](fields[n]), start))
            if max(output.max(), -output.min()) > LIMIT_MV:
                overloaded[n] = np.flatnonzero(abs(output) > LIMIT_MV)
                output = np.clip(output, -LIMIT_MV, LIMIT_MV)
            conditioned[n] = output
        millivolts = {
            path: np.array([self._filters[n, path](conditioned[n]) for n in numbers])
            for path, numbers in self._paths.items()
        }
        return Block(start, millivolts, overloaded)

    def _terminals(self, n: int, sensed: Reals, start: int) -> Reals:
        """The voltage at a conditioner's input."""
        input, count, first = self._inputs[n], len(sensed), start + 2 * LAG
        tone = self._registers.tones.get(n, ToneState(n))
        if tone.on:
            frequency_hz = Fraction(tone.hertz_numerator, tone.hertz_denominator)
            # The generator runs on the boards' clock, not on true time.
            turns = float(frequency_hz * self._crystal.reading(Fraction(0)) % 1)
            wave = cosine(frequency_hz * self._crystal.pace, first, count, self._rate_hz)
            sensed = tone.amplitude_nanovolts / 1e6 * (wave * np.exp(2j * np.pi * turns)).real
            input = input.model_copy(update={"open": False})
        else:
            buck_out_mv = self._registers.conditioners[n].buck_out_microvolts / 1000
            sensed += input.self_potential_mv - buck_out_mv
            if input.drift_mv_per_hour:
                since_s = float(Fraction(first, self._rate_hz) - self._epoch_s)
                hours = (since_s + np.arange(count) / self._rate_hz) / 3600
                sensed += input.drift_mv_per_hour * hours
        if deviation := noise_density(self._scenario, input) * math.sqrt(self._rate_hz / 2):
            rng = generator(self._scenario.seed, ELECTRONICS, n, start // BLOCK)
            sensed += deviation * rng.standard_normal(BLOCK, np.float32)[-count:]
        return sensed
