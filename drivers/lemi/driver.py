"""LEMI units as converters. They are listened to first, and never stopped unasked."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, ClassVar

from acqd import hal
from acqd.hal import DeviceError, InputError
from acqd.hal.clock import ROLLOVER_S, rollovers
from drivers.lemi import frames
from drivers.lemi.frames import AV_1_HZ, Frame
from drivers.lemi.link import Decoding, Link, Request
from drivers.lemi.watch import Watch

PATIENCE_S = 5
START_WAIT_S = 60
"""A unit may begin only at the next full minute."""
WARNING_REPEAT_S = 10

Items = list[hal.Chunk | hal.Pulse | hal.Notice]


class Lemi(hal.Converter):
    fixed_inputs = True

    MODEL: ClassVar[str]
    BAUD: ClassVar[int]
    RATE_HZ: ClassVar[int]
    LEAD: ClassVar[int]
    """How many of a frame's samples lie before its stamp."""

    def __init__(self, address: str, options: Any, clock: hal.Clock) -> None:
        super().__init__(hal.check_address(address), options, clock)
        self._link: Link | None = None
        self._watch = Watch(options.low_supply_v)
        self._warnings: list[str] = []
        self._damage_warned_s = -math.inf

    @abstractmethod
    def _coding(self, input: int) -> hal.Coding: ...

    @abstractmethod
    def _decoder(self) -> Decoding: ...

    @abstractmethod
    def _join(self) -> None:
        """Once the line has been listened to: gets the unit to send, as far as that is allowed."""

    def check_scan(self, rate_hz: Fraction | None, path: int, inputs: int) -> None:
        if rate_hz not in (None, self.RATE_HZ):
            raise InputError(f"the {self.MODEL} needs rate_hz = {self.RATE_HZ}")
        if path != 1:
            raise InputError(f"the {self.MODEL} has one signal path, so it runs one band at a time")

    def open(self) -> None:
        transport = hal.open_transport(self.address, baud=self.BAUD)
        link = self._link = Link(self.address, transport, self._decoder, self.clock)
        self._sequencer = frames.Sequencer()
        self._bias: tuple[int, ...] | None = None
        self._starting = False
        self._leap_s: int | None = None
        link.listen()
        self._join()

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

    def _order(self, command: Request) -> None:
        link = self._connected
        if link.ask(command) is None and not link.unread:
            sent = command.request
            shown = sent.decode().strip() if sent.endswith(b"\n") else sent.hex(" ").upper()
            raise DeviceError(f"{self.address} does not answer {shown}")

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
