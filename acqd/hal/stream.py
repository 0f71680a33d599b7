"""Puts a converter's chunks on the absolute sample grid, in order, and accounts for the rest."""

import math
from fractions import Fraction

import numpy as np

from acqd.dsp.recording import Layout, SampleBlock
from acqd.dsp.scheme import Heterodyne
from acqd.hal.events import Event, Notice, TimeMark
from acqd.hal.rack import Chain
from acqd.hal.roles import Chunk, Pulse, Scanning
from acqd.hal.settings import BandSetup

LONGEST_OVERLAP_S = 60
"""Time that repeats is left out up to this length. Beyond it, the earlier time was wrong."""
PULSE_LIFE_S = 60
"""Arrival times stand in for pulses after this long without one."""
OVERLOAD_REPEAT_S = 10
WORST_ALIAS = 0.1
"""In amplitude. On a flat spectrum this much already moves a resistivity by 1 or 2 %."""


class Stream:
    """One stream, from one start of the converter to the next."""

    def __init__(
        self,
        name: str,
        band: BandSetup,
        scanning: Scanning,
        chains: dict[str, Chain],
        before: "Stream | None",
        after_fault: bool,
    ) -> None:
        rate = self.rate = scanning.rate_hz
        self.name, self.path, self.chains = name, band.path, chains
        self.layout = Layout(rate, tuple(c.channel for c in chains.values()), name, band.scheme)
        self.patience_s = scanning.patience_s + 2 / float(rate)
        self.next: int | None = None
        if before is not None and before.next is not None:
            self.next = math.ceil(before.next / before.rate * rate)
        settle_s = band.settle_s
        if settle_s is None:
            filtered = any(chain.filter for chain in chains.values())
            settle_s = 4 / (band.knee_hz or float(rate) / 4) if filtered else 0.0
        self._settling = round(settle_s * rate)
        self._origin = 0 if scanning.absolute else None
        self._stored = scanning.stored
        self._pause_is_meant = not (after_fault or scanning.stored)
        self._repeating = False
        self._events: list[Event] = [self.layout, *_aliasing(name, band, float(rate), chains)]
        self._run: list[SampleBlock] = []
        self._arrival: TimeMark | None = None
        self._pulse: TimeMark | None = None
        self._pulse_expires = 0
        self._quiet_until: dict[str, int] = {}

    def add_chunk(self, chunk: Chunk, arrival_ns: int) -> None:
        count = int(chunk.data.shape[1])
        if self._origin is None:
            arrival = Fraction(arrival_ns, 10**9)
            self._origin = round(arrival * self.rate) - (chunk.first + count - 1)
        stop = self._origin + chunk.first + count
        settling = min(self._settling, count)
        self._settling -= settling
        if settling == count:
            return
        start = self._follow(stop - count + settling, stop)
        if start >= stop:
            return
        self._run.append(SampleBlock(start, chunk.data[:, start - stop :], self.name))
        self.next, self._pause_is_meant, self._repeating = stop, False, False
        scans, seconds = self.rate.as_integer_ratio()  # integers: exact, and quicker than fractions
        late_s = (arrival_ns * scans - (stop - 1) * seconds * 10**9) / (scans * 10**9)
        if not self._stored and (self._arrival is None or late_s < self._arrival.late_s):
            self._arrival = TimeMark(self.name, stop - 1, late_s, "arrival")
        for name, chain in self.chains.items():
            if chain.input in chunk.overloaded and start >= self._quiet_until.get(name, 0):
                self._quiet_until[name] = start + math.ceil(OVERLOAD_REPEAT_S * self.rate)
                message = f"an amplifier of {name} is saturating: lower its gain or buck it out"
                self._events.append(Notice("overload", message, self.name, name, start))

    def add_pulse(self, pulse: Pulse) -> None:
        sample = round(Fraction(pulse.device_ns, 10**9) * self.rate)
        self._pulse = TimeMark(self.name, sample, (pulse.utc_ns - pulse.device_ns) / 1e9, "pps")
        self._pulse_expires = sample + math.ceil(PULSE_LIFE_S * self.rate)

    def take(self) -> list[Event]:
        """What has gathered: one block for each unbroken run, and at most one time mark."""
        self._end_run()
        events, self._events = self._events, []
        if self._pulse is not None:
            events.append(self._pulse)
        elif self._arrival is not None and self._arrival.sample > self._pulse_expires:
            events.append(self._arrival)
        self._arrival = self._pulse = None
        return events

    def _follow(self, start: int, stop: int) -> int:
        """Reports any break before these samples, and gives the first of them to keep."""
        if self.next is None or start == self.next:
            return start
        self._end_run()
        jump = abs(start - self.next)
        length = f"{jump} samples ({float(jump / self.rate):.6g} s)"
        if start > self.next:
            if not self._pause_is_meant:
                message = f"{length} of {self.name} were lost"
                self._events.append(Notice("gap", message, self.name, None, self.next, jump))
            return start
        overlap = jump <= LONGEST_OVERLAP_S * self.rate
        if not overlap or not (self._repeating or self._pause_is_meant):
            outcome = "the repeated time is left out" if overlap else "earlier times are suspect"
            message = f"the clock of {self.name} went back by {length}; {outcome}"
            self._events.append(Notice("clock_step", message, self.name, None, self.next, jump))
        if overlap:
            self._repeating = True
            return min(self.next, stop)
        self._events.append(self.layout)
        self._quiet_until.clear()
        return start

    def _end_run(self) -> None:
        if self._run:
            data = np.concatenate([block.data for block in self._run], axis=1)
            self._events.append(SampleBlock(self._run[0].start, data, self.name))
            self._run = []


def _aliasing(name: str, band: BandSetup, rate_hz: float, chains: dict[str, Chain]) -> list[Notice]:
    """Warns of a knee or a frequency set so high that the filters pass its mirror image."""
    top_hz = rate_hz / 4
    if isinstance(band.scheme, Heterodyne):
        top_hz = max(band.scheme.frequencies_hz)
    if max(top_hz, band.knee_hz or 0) <= (band.rate_hz or rate_hz) / 4:
        return []
    for chain in chains.values():
        wanted, image = abs(chain.electronics([top_hz, rate_hz - top_hz]))
        if chain.filter and image > WORST_ALIAS * wanted > 0:
            message = (
                f"in {name}, {rate_hz - top_hz:g} Hz passes the filters at {image / wanted:.0%} "
                f"and is mistaken for {top_hz:g} Hz, which biases the result there; raise rate_hz "
                "to four times the knee and the highest frequency"
            )
            return [Notice("warning", message, name)]
    return []
