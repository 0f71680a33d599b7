"""The time base, sample-and-hold and converter, running."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from drivers.mt_boards.messages import PathScan, inputs_of
from firmware_sim.analog import Analog, Block, Registers, analog_rate
from firmware_sim.converter import Quantiser
from firmware_sim.crystal import Crystal
from firmware_sim.fields import Fields
from firmware_sim.scenario import Scenario
from firmware_sim.synthesis import lagrange

POINTS = 6
"""Analog samples around each sampling instant."""
RUN_IN, RUN_IN_S = 48, 0.03
"""Analog samples, and time, before the first scan: they fill FIR filters and settle the coils."""


class Path:
    """One signal path. Its codes are made ahead of time, and wait here until they are due."""

    def __init__(self, scan: PathScan, crystal: Crystal, now_s: Fraction) -> None:
        self.number, self.inputs = scan.path, inputs_of(scan.mask)
        self.rate_hz = Fraction(scan.hertz_numerator, scan.hertz_denominator)
        self.crystal = crystal
        self.next = self.due(now_s)
        """The number of the first scan that waits."""
        self.overrun = False
        self.codes = np.empty((0, len(self.inputs)), np.int32)
        self.overloads = np.empty(0, np.uint16)
        self._tail = np.empty((len(self.inputs), 0))

    def due(self, now_s: Fraction) -> int:
        """The number of the first scan that is not taken before `now_s`."""
        return math.ceil(self.crystal.reading(now_s) * self.rate_hz)

    def convert(self, block: Block, analog_hz: int, skew_s: float, quantise: Quantiser) -> None:
        held = np.concatenate([self._tail, block.millivolts[self.number]], axis=1)
        held_start = block.start - self._tail.shape[1]
        first_s = self.crystal.true((self.next + len(self.codes)) / self.rate_hz)
        # Places count from the first analog sample that has enough others before it.
        first = float(first_s * analog_hz - held_start) - (POINTS // 2 - 1)
        step = float(analog_hz / self.rate_hz / self.crystal.pace)
        skews = np.arange(len(self.inputs)) * skew_s * analog_hz
        count = max(math.ceil((held.shape[1] - POINTS - skews[-1] - first) / step), 0)
        places = first + step * np.arange(count)
        self._tail = held[:, -(POINTS + math.ceil(skews[-1]) + 2) :]
        if not count:
            return
        millivolts = np.empty((len(self.inputs), count))
        for row, skew in enumerate(skews):
            if row == 0 or skew:
                whole = (places + skew).astype(np.intp)
                weights = lagrange(places + skew - whole, POINTS)
            around = sliding_window_view(held[row], POINTS)[whole]
            millivolts[row] = np.einsum("ij,ij->i", around, weights)
        overloads = np.zeros(count, np.uint16)
        for input in block.overloaded.keys() & self.inputs:
            scans = np.searchsorted(places, block.overloaded[input] + block.start - held_start)
            overloads[np.minimum(scans, count - 1)] |= 1 << input
        self.codes = np.concatenate([self.codes, quantise(millivolts).T])
        self.overloads = np.concatenate([self.overloads, overloads])

    def take(self, count: int) -> tuple[NDArray[np.int32], NDArray[np.uint16]]:
        taken = self.codes[:count], self.overloads[:count]
        self.codes, self.overloads = self.codes[count:], self.overloads[count:]
        self.next += count
        return taken


class Sampling:
    """From a START to the next STOP."""

    def __init__(
        self,
        scenario: Scenario,
        fields_at: Callable[[int], Fields],
        registers: Registers,
        scans: Sequence[PathScan],
        crystal: Crystal,
        now_s: Fraction,
        epoch_s: Fraction,
    ) -> None:
        self.paths = [Path(scan, crystal, now_s) for scan in scans]
        self.words_per_s = Fraction(sum(path.rate_hz * len(path.inputs) for path in self.paths))
        tones = [t.hertz_numerator / t.hertz_denominator for t in registers.tones.values() if t.on]
        self._rate_hz = analog_rate(scenario, max(tones + [float(p.rate_hz) for p in self.paths]))
        self._skew_s = round(scenario.converter.skew_us * 1000) / 1e9
        self._quantise = Quantiser(scenario.converter, scenario.seed)
        inputs = {path.number: path.inputs for path in self.paths}
        start = math.floor(now_s * self._rate_hz) - RUN_IN - round(RUN_IN_S * self._rate_hz)
        fields = fields_at(self._rate_hz)
        self._analog = Analog(
            scenario, registers, inputs, fields, self._rate_hz, start, epoch_s, crystal
        )

    def take(self, path: Path, count: int) -> tuple[NDArray[np.int32], NDArray[np.uint16]]:
        """A path's next codes, scans × inputs, and each scan's mask of saturated inputs."""
        while len(path.codes) < count:
            block = self._analog.next_block()
            for each in self.paths:
                each.convert(block, self._rate_hz, self._skew_s, self._quantise)
        return path.take(count)
