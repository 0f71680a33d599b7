"""LEMI units as converters. They are listened to first, and never stopped unasked."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from acqd import hal
from acqd.hal import DeviceError, InputError
from acqd.hal.clock import ROLLOVER_S, rollovers
from acqd.hal.lemi import FILTERS_417
from drivers.lemi import commands, frames
from drivers.lemi.commands import Command, State, with_serial
from drivers.lemi.frames import AV_1_HZ, Frame
from drivers.lemi.link import Link
from drivers.lemi.watch import Watch
from drivers.options import one_or_each

PATIENCE_S = 5
START_WAIT_S = 60
"""A unit may begin only at the next full minute."""
WARNING_REPEAT_S = 10

Items = list[hal.Chunk | hal.Pulse | hal.Notice]


class LemiOptions(hal.Settings):
    control: Literal["listen", "start", "take_over"] = "start"
    low_supply_v: Annotated[float, Field(ge=0, le=25.5)] = 11.0


class Lemi(hal.Converter):
    Options: ClassVar[type[hal.Settings]] = LemiOptions
    fixed_inputs = True

    MODEL: ClassVar[str]
    BAUD: ClassVar[int]
    FORMAT: ClassVar[frames.Format]
    RATE_HZ: ClassVar[int]
    LEAD: ClassVar[int]
    """How many of a frame's samples lie before its stamp."""
    AVERAGING: ClassVar[int]
    """The byte that asks for `RATE_HZ`."""

    def __init__(self, address: str, options: Any, clock: hal.Clock) -> None:
        super().__init__(hal.check_address(address), options, clock)
        self._link: Link | None = None
        self._watch = Watch(options.low_supply_v)
        self._warnings: list[str] = []
        self._damage_warned_s = -math.inf

    @abstractmethod
    def _coding(self, input: int) -> hal.Coding: ...

    @abstractmethod
    def _may_be_recording(self, state: State) -> str | None:
        """Why a silent unit must be left alone, if it must."""

    def _inspect(self) -> None:
        """The chance to ask an idle unit what a recording one cannot be asked."""

    def check_scan(self, rate_hz: Fraction | None, path: int, inputs: int) -> None:
        if rate_hz not in (None, self.RATE_HZ):
            raise InputError(f"the {self.MODEL} needs rate_hz = {self.RATE_HZ}")
        if path != 1:
            raise InputError(f"the {self.MODEL} has one signal path, so it runs one band at a time")

    def open(self) -> None:
        transport = hal.open_transport(self.address, baud=self.BAUD)
        link = self._link = Link(self.address, transport, self.FORMAT, self.clock)
        self._sequencer = frames.Sequencer()
        self._bias: tuple[int, ...] | None = None
        self._starting = False
        self._leap_s: int | None = None
        link.listen()
        if not link.unread:
            self._wake()
        elif (frame := link.unread[-1]).averaging != AV_1_HZ:
            reason = f"records at {AV_1_HZ / frame.averaging:.3g} Hz, and acqd reads only 1 Hz"
            self._take_over(reason, frame.housekeeping.mode)

    def close(self) -> None:
        if self._link is not None:
            self._link.close()
            self._link = None

    def start(self, scans: Sequence[hal.Scan]) -> Sequence[hal.Scanning]:
        for scan in scans:
            self.check_scan(scan.rate_hz, scan.path, len(scan.inputs))
        # Frames that are waiting are kept: they carry their own time, and no setting has changed.
        self._rows = list(scans[0].inputs)
        codings = tuple(map(self._coding, self._rows))
        patience_s = PATIENCE_S + START_WAIT_S * self._starting
        return [hal.Scanning(Fraction(self.RATE_HZ), codings, True, patience_s)]

    def read(self, timeout_s: float) -> Items:
        link, items = self._connected, Items()
        for frame in link.read(timeout_s):
            if frame.leap:
                self._leap_s = frame.time_s
            elif frame.averaging == AV_1_HZ:
                for believed in self._sequencer.add(frame):
                    items += self._samples(believed)
            else:
                # One may be damage. If all are so, the stall leads to `open`, which says why.
                self._sequencer.refused += 1
        self._note_damage(link)
        warnings, self._warnings = self._warnings, []
        return [*items, *(hal.Notice("warning", f"{self.address}: {text}") for text in warnings)]

    def stop(self) -> None:
        """Leaves the unit recording: its card is the backup."""

    @property
    def _connected(self) -> Link:
        if self._link is None:
            raise DeviceError(f"{self.address} is not open")
        return self._link

    def _wake(self) -> None:
        """Starts a silent unit, if it is certainly idle."""
        if self.options.control == "listen":
            raise DeviceError(
                f"{self.address} is silent; start the {self.MODEL} with its serial output on"
            )
        link = self._connected
        reply = link.ask(commands.GET_STATE) or link.ask(commands.GET_STATE)
        if link.unread:
            return
        if reply is None:
            raise DeviceError(
                f"{self.address} neither sends nor answers; check the {self.MODEL}'s power "
                "and the cable"
            )
        state = State.unpack(reply)
        if reason := self._may_be_recording(state):
            self._take_over(reason, state.mode)
        else:
            mode = with_serial(state.mode)
            self._begin(None if (state.averaging, state.mode) == (self.AVERAGING, mode) else mode)

    def _take_over(self, reason: str, mode: int) -> None:
        if self.options.control != "take_over":
            raise DeviceError(
                f"{self.address}: the {self.MODEL} {reason}. Set it at its panel to send "
                f'{self.RATE_HZ} Hz to the computer, or allow a restart with control = "take_over"'
            )
        link = self._connected
        link.send(commands.STOP)
        if not link.falls_silent():
            raise DeviceError(f"{self.address}: the {self.MODEL} does not stop when told to")
        self._warnings.append("the unit was stopped and started again, as `control` allows")
        self._begin(with_serial(mode))

    def _begin(self, new_mode: int | None) -> None:
        self._inspect()
        if new_mode is not None:
            self._order(commands.set_mode(self.AVERAGING, new_mode))
        self._order(commands.START)
        self._starting = True

    def _order(self, command: Command) -> None:
        link = self._connected
        if link.ask(command) is None and not link.unread:
            raise DeviceError(f"{self.address} does not answer {command.request.hex(' ').upper()}")

    def _samples(self, frame: Frame) -> Items:
        host_s, after_leap = self.clock.utc_ns() / 1e9, frame.time_s == self._leap_s
        turns = rollovers(frame.time_s, host_s)
        frame = replace(frame, time_s=frame.time_s + turns * ROLLOVER_S)
        self._warnings += self._watch.warnings(frame, turns > 0, host_s)
        self._starting = False
        before, self._bias = self._bias, frame.bias
        if after_leap or before not in (None, frame.bias):
            # Either makes a step in the samples, and a gap keeps the windows off it.
            cause = "a leap second" if after_leap else "a change of the bias field"
            self._warnings.append(f"the second after {cause} is left out")
            return []
        first = frame.time_s * self.RATE_HZ - self.LEAD
        chunk = hal.Chunk(first, frame.counts[self._rows], overloaded=frame.saturated)
        stamp_ns = frame.time_s * 10**9
        return [chunk, hal.Pulse(stamp_ns, stamp_ns)] if frame.gps == "A" else [chunk]

    def _note_damage(self, link: Link) -> None:
        now_s = self.clock.monotonic()
        damaged = link.decoder.skipped or self._sequencer.refused
        if damaged and now_s - self._damage_warned_s >= WARNING_REPEAT_S:
            what = "damaged bytes" if link.decoder.skipped else "frames with impossible stamps"
            self._warnings.append(f"{what} were skipped; check the cable and its connectors")
            link.decoder.skipped = self._sequencer.refused = 0
            self._damage_warned_s = now_s


class Lemi417(Lemi):
    """LEMI-417M long-period station: three magnetic and four electric channels at 1 Hz."""

    MODEL, BAUD, FORMAT = "LEMI-417", 115_200, frames.LEMI_417
    RATE_HZ, LEAD, AVERAGING = 1, 0, AV_1_HZ
    RANGE_NT = 68_000
    RANGE_MV = 600

    class Options(LemiOptions):
        stored_lengths_m: (
            Annotated[tuple[Annotated[int, Field(ge=1, le=255)], ...], one_or_each(4)] | None
        ) = None

    def inputs(self) -> Sequence[hal.Input]:
        unit: Literal["mV", "mV/km"] = "mV" if self.options.stored_lengths_m else "mV/km"
        magnetic = [hal.Input(name, "nT") for name in ("hx", "hy", "hz")]
        return magnetic + [hal.Input(name, unit) for name in ("ex", "ey", "e3", "e4")]

    def _coding(self, input: int) -> hal.Coding:
        shape = FILTERS_417[input]
        if input < 3:
            return hal.Coding(100, (-100 * self.RANGE_NT, 100 * self.RANGE_NT), shape=shape)
        if not self.options.stored_lengths_m:
            return hal.Coding(100, shape=shape)
        # The unit has divided the voltage by its stored length, and that is undone.
        per_mv = 100 * 1000 / self.options.stored_lengths_m[input - 3]
        return hal.Coding(per_mv, (-self.RANGE_MV * per_mv, self.RANGE_MV * per_mv), shape=shape)

    def _may_be_recording(self, state: State) -> str | None:
        if not state.audible:
            return "may be recording, but slowly or to its card alone"
        return "seems to be recording, or waiting for the full minute" if state.recording else None

    def _inspect(self) -> None:
        if (body := self._connected.ask(commands.GET_COEFFICIENTS_417)) is None:
            return
        stored, stated = commands.dipole_lengths_m(body), self.options.stored_lengths_m
        if stated is not None and stated != stored:
            raise InputError(f"stored_lengths_m must be {list(stored)}, as in the unit")
        if stated is None and 1 in stored[:2]:
            self._warnings.append(
                f"the unit takes its dipoles to be {stored[0]} and {stored[1]} m long; if they are "
                f"not, set the option stored_lengths_m = {list(stored)} and each one's length_m"
            )


class Lemi025(Lemi):
    """LEMI-025 or LEMI-036 observatory fluxgate: three magnetic channels at 10 Hz."""

    MODEL, BAUD, FORMAT = "LEMI-025", 57_600, frames.LEMI_025
    RATE_HZ, LEAD, AVERAGING = 10, 3, 0

    def inputs(self) -> Sequence[hal.Input]:
        return [hal.Input(name, "nT") for name in ("hx", "hy", "hz")]

    def _coding(self, input: int) -> hal.Coding:
        return hal.Coding(frames.COUNTS_PER_NT_025)

    def _may_be_recording(self, state: State) -> str | None:
        return "is recording, but sends nothing" if state.recording else None
