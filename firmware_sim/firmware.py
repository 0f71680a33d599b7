"""The boards' firmware: bytes in, bytes out, and no clock but the time that it is told."""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache, partial

import numpy as np

from drivers.mt_boards import messages as wire
from drivers.mt_boards.frames import LONGEST_PAYLOAD, Decoder, Frame
from drivers.mt_boards.messages import Kind, Reason
from firmware_sim import limits
from firmware_sim.analog import Registers
from firmware_sim.converter import FULL_SCALE_MV
from firmware_sim.crystal import Crystal
from firmware_sim.fields import Fields
from firmware_sim.sampling import Path, Sampling
from firmware_sim.scenario import Input, Scenario

WORDS_AT_ONCE = 16_384
OPEN_CIRCUIT_OHMS = 10_000_000
"""The top of the contact meter's range."""


class Refusal(Exception):
    def __init__(self, reason: Reason) -> None:
        self.reason = reason


def _require(condition: object, reason: Reason = Reason.OUT_OF_RANGE) -> None:
    if not condition:
        raise Refusal(reason)


class Firmware:
    """All times are true Unix times in seconds."""

    def __init__(self, scenario: Scenario, epoch_s: Fraction) -> None:
        self._scenario, self._epoch_s = scenario, epoch_s
        self.time_s = epoch_s
        """All that happened before this time has been sent."""
        model, clock = scenario.converter, scenario.clock
        self._identity = wire.Identity(
            version=wire.VERSION,
            bits=model.bits,
            offset_binary=model.coding == "offset_binary",
            left_justified=model.justify == "left",
            paths=2,
            full_scale_mv=FULL_SCALE_MV,
            skew_ns=round(model.skew_us * 1000),
            highest_rate_hz=100_000,
        )
        pace = 1 + Fraction(clock.drift_ppm) / 10**6
        self._crystal = Crystal(epoch_s, epoch_s + Fraction(clock.offset_s), pace)
        # Kept from start to start, because their long periods are slow to make.
        self._fields_at = lru_cache(maxsize=4)(partial(Fields, scenario))
        self._tag = 0
        self._handlers: dict[int, Callable[[bytes], bytes]] = {
            Kind.IDENTIFY: self._identify,
            Kind.CONDITIONER: self._set_conditioner,
            Kind.FILTER: self._set_filter,
            Kind.TONE: self._set_tone,
            Kind.CONTACT: self._measure_contact,
            Kind.CLOCK: self._set_clock,
            Kind.START: self._start,
            Kind.STOP: self._stop,
        }
        self.boot()

    @property
    def running(self) -> bool:
        return self._sampling is not None

    def boot(self) -> bytes:
        """As after a loss of power: every setting is forgotten."""
        self._decoder = Decoder()
        self._registers = Registers()
        self._sampling: Sampling | None = None
        self._identified = False
        return Frame(Kind.BOOTED, 0).encode()

    def receive(self, data: bytes, now_s: Fraction) -> bytes:
        self._now_s = now_s
        return b"".join(self._answer(frame).encode() for frame in self._decoder.feed(data))

    def drop_partial_request(self) -> None:
        self._decoder = Decoder()

    def transmit(self, now_s: Fraction) -> bytes:
        """Frames for the scans taken before `now_s`, or for the first of them if they are many."""
        if self._sampling is None:
            self.time_s = max(self.time_s, now_s)
            return b""
        until_s = min(now_s, self.time_s + WORDS_AT_ONCE / self._sampling.words_per_s)
        if until_s <= self.time_s:
            return b""
        frames = []
        second = math.floor(until_s)
        if self._scenario.clock.gps and second > self.time_s:
            pulse = wire.PulseTime(round(self._crystal.reading(Fraction(second)) * 10**9), second)
            frames.append(Frame(Kind.PULSE, 0, pulse.pack()))
        for path in self._sampling.paths:
            frames += self._data_frames(self._sampling, path, path.due(until_s))
        self.time_s = until_s
        return b"".join(frame.encode() for frame in frames)

    def overflow(self, now_s: Fraction) -> None:
        """The link has taken nothing: scans that the circular buffer cannot hold are lost."""
        if self._sampling is None:
            return
        oldest_s = now_s - self._scenario.converter.fifo_words / self._sampling.words_per_s
        if oldest_s > self.time_s:
            self.time_s = oldest_s
            for path in self._sampling.paths:
                if lost := path.due(oldest_s) - path.next:
                    self._sampling.take(path, lost)
                    path.overrun = True

    def _data_frames(self, sampling: Sampling, path: Path, stop: int) -> list[Frame]:
        most = (LONGEST_PAYLOAD - wire.DataHeader.size()) // (2 * len(path.inputs))
        frames = []
        for first in range(path.next, stop, most):
            codes, overloads = sampling.take(path, min(most, stop - first))
            overloaded = int(np.bitwise_or.reduce(overloads))
            header = wire.DataHeader(path.number, path.overrun, overloaded, first)
            path.overrun = False
            payload = header.pack() + self._identity.to_words(codes).tobytes()
            frames.append(Frame(Kind.DATA, self._tag, payload))
        return frames

    def _answer(self, request: Frame) -> Frame:
        try:
            _require(request.kind in self._handlers, Reason.UNKNOWN_REQUEST)
            _require(request.kind == Kind.IDENTIFY or self._identified, Reason.RESTARTED)
            always = (Kind.IDENTIFY, Kind.START, Kind.STOP)
            _require(request.kind in always or not self.running, Reason.BUSY)
            payload = self._handlers[request.kind](request.payload)
        except wire.Malformed:
            return Frame(Kind.REFUSED, request.tag, bytes([Reason.WRONG_LENGTH]))
        except Refusal as refusal:
            return Frame(Kind.REFUSED, request.tag, bytes([refusal.reason]))
        self._identified = True
        if request.kind == Kind.START:
            self._tag = request.tag
        return Frame(request.kind | wire.REPLY, request.tag, payload)

    def _input(self, number: int) -> Input:
        _require(number < len(self._scenario.inputs))
        return list(self._scenario.inputs.values())[number]

    def _identify(self, payload: bytes) -> bytes:
        return self._identity.pack() + b"".join(
            wire.Slot(wire.Card[input.sensor.upper()], name.encode()).pack()
            for name, input in self._scenario.inputs.items()
        )

    def _set_conditioner(self, payload: bytes) -> bytes:
        state = wire.ConditionerState.unpack(payload)
        _require(limits.conditioner_has(self._input(state.input).sensor, state))
        self._registers.conditioners[state.input] = state
        return state.pack()

    def _set_filter(self, payload: bytes) -> bytes:
        state = wire.FilterState.unpack(payload)
        self._input(state.input)
        _require(1 <= state.path <= self._identity.paths and limits.filter_has(state))
        self._registers.filters[state.input, state.path] = state
        return state.pack()

    def _set_tone(self, payload: bytes) -> bytes:
        state = wire.ToneState.unpack(payload)
        self._input(state.input)
        _require(limits.generator_has(state))
        self._registers.tones[state.input] = state
        return state.pack()

    def _measure_contact(self, payload: bytes) -> bytes:
        number = wire.Contact.unpack(payload).input
        input = self._input(number)
        _require(input.sensor == "dipole")
        ohms = OPEN_CIRCUIT_OHMS if input.open else min(input.contact_ohms, OPEN_CIRCUIT_OHMS)
        return wire.Contact(number, round(ohms)).pack()

    def _set_clock(self, payload: bytes) -> bytes:
        time_ns = wire.ClockState.unpack(payload).time_ns
        _require(0 <= time_ns < 2**62)
        clock = self._scenario.clock
        if not clock.gps:
            reading_s = Fraction(time_ns, 10**9) + Fraction(clock.offset_s)
            self._crystal = Crystal(self._now_s, reading_s, self._crystal.pace)
        return wire.ClockState(round(self._crystal.reading(self._now_s) * 10**9), clock.gps).pack()

    def _start(self, payload: bytes) -> bytes:
        scans = wire.PathScan.unpack_all(payload)
        _require(scans and len({scan.path for scan in scans}) == len(scans))
        for scan in scans:
            _require(1 <= scan.path <= self._identity.paths and scan.hertz_denominator)
            _require(0 < scan.mask < 1 << len(self._scenario.inputs))
            rate_hz = Fraction(scan.hertz_numerator, scan.hertz_denominator)
            _require(Fraction(1, 1000) <= rate_hz <= self._identity.highest_rate_hz)
            _require(rate_hz * scan.mask.bit_count() * self._identity.skew_ns <= 10**9)
        self.time_s = max(self.time_s, self._now_s)
        self._sampling = Sampling(
            self._scenario,
            self._fields_at,
            self._registers,
            scans,
            self._crystal,
            self.time_s,
            self._epoch_s,
        )
        return payload

    def _stop(self, payload: bytes) -> bytes:
        self._sampling = None
        return b""
