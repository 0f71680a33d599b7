"""The LEMI-417M and LEMI-025, byte for byte."""

import math
import struct
import time
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar

from firmware_sim.devices.analog import Family, Memory, Signal, low_pass
from firmware_sim.devices.line import SerialDevice


def _bcd(number: int) -> int:
    return number // 10 * 16 + number % 10


def _signed(value: float, size: int) -> bytes:
    return round(value).to_bytes(size, "little", signed=True)


class Lemi(SerialDevice):
    """Its attributes are the unit's state, and may be set at any time."""

    BODY_BYTES: ClassVar[dict[int, int]]
    """Of the commands that have a body."""

    def __init__(self, signal: Signal, utc: Callable[[], float] = time.time) -> None:
        super().__init__()
        self.signal, self.utc = signal, utc
        self.recording = True
        self.mode = 3
        self.gps = "A"
        self.clock_error_s = 0
        self.leap_before: int | None = None
        """The midnight, in Unix time, before which a leap second comes."""
        self.supply_v, self.free_percent = 12.4, 85
        self.sensor_c, self.electronics_c = 21.11, -5.29
        self.waits_for_minute = False
        self.tamper: Callable[[int, bytes], bytes] = lambda second, frame: frame
        """What the cable makes of each second's frame."""
        self.interruptions = 0
        """Recordings that the host has ended."""
        self._second = math.ceil(utc())
        self._begins_at = 0

    @abstractmethod
    def _frame(self, second: int, stamp: bytes) -> bytes: ...

    @abstractmethod
    def _answer(self, code: int, body: bytes) -> bytes | None: ...

    def frame(self, second: int) -> bytes:
        shown = second + self.clock_error_s
        leap = shown == self.leap_before
        if self.leap_before is not None and shown >= self.leap_before:
            shown -= 1
        year, *rest = time.gmtime(shown)[:6]
        rest[-1] += leap
        return self._frame(second, bytes(map(_bcd, [year % 100, *rest])))

    def _speak(self) -> bytes | None:
        second = self._second
        if self.utc() < second + 1:
            return None
        self._second += 1
        sends = self.recording and self.mode != 1 and second >= self._begins_at
        return self.tamper(second, self.frame(second)) if sends else b""

    def _obey(self, data: bytes) -> bytes:
        while len(data := data[data.find(0x3D) :] if 0x3D in data else b"") >= 2:
            end = 2 + self.BODY_BYTES.get(data[1], 0)
            if len(data) < end:
                break
            if (reply := self._answer(data[1], data[2:end])) is not None:
                self.send(bytes([0x3F, data[1]]) + reply)
            data = data[end:]
        return data

    def _halt(self) -> None:
        self.interruptions += self.recording
        self.recording = False

    def _begin(self) -> bytes:
        self.recording = True
        self._begins_at = 60 * math.ceil(self.utc() / 60) if self.waits_for_minute else 0
        return b""

    def _temperatures(self) -> bytes:
        return _signed(100 * self.sensor_c, 2) + _signed(100 * self.electronics_c, 2)

    def _tail(self) -> bytes:
        return bytes([self.mode, self.free_percent, round(10 * self.supply_v)])


class Lemi417(Lemi):
    """The signal is Bx, By, Bz in nT, then four dipole voltages in µV."""

    BODY_BYTES: ClassVar = {0x32: 6, 0x33: 2, 0x35: 102}

    def __init__(self, signal: Signal, utc: Callable[[], float] = time.time) -> None:
        super().__init__(signal, utc)
        self.averaging = 4
        self.lengths_m = [1, 1, 1, 1]
        self.shows_recording = True
        """The meaning of the second mode byte is not documented, so it may always be 0."""
        self.filters: Family | None = "bessel"
        """The manual does not name the family of E's. With None the signal is sent as it is."""
        self._memory = Memory(lambda time_s: self.signal(time_s))

    def _filtered(self, second: int) -> Sequence[float]:
        if self.filters is None:
            return self.signal(second)
        past = self._memory.until(second)
        magnetic, electric = low_pass("butterworth", 1, 0.3), low_pass(self.filters, 4, 0.15)
        return [*magnetic @ past[:, :3], *electric @ past[:, 3:]]

    def _frame(self, second: int, stamp: bytes) -> bytes:
        values = self._filtered(second)
        frame = b"L417V" + self.gps.encode() + b"\x13" + stamp + bytes([self.averaging, 0])
        for nanotesla in values[:3]:
            frame += _signed(100 * nanotesla, 3)
        for microvolts, length_m in zip(values[3:], self.lengths_m, strict=True):
            frame += _signed(100 * microvolts / length_m, 4)
        frame += self._temperatures() + self._tail()
        if self.averaging <= 4:
            return frame * (4 // self.averaging)
        return b"" if second % (self.averaging // 4) else frame

    def _answer(self, code: int, body: bytes) -> bytes | None:
        if code == 0x34:
            state = self.recording and self.shows_recording
            return bytes([self.averaging, self.mode, round(10 * self.supply_v), state])
        self._halt()
        if code == 0x33:
            self.averaging, self.mode = body
            return body
        if code == 0x36:
            return bytes(2) + struct.pack("<f", 1.0) * 24 + bytes(self.lengths_m)
        return self._begin() if code == 0x39 else None


class Lemi025(Lemi):
    """The signal is the whole field in nT."""

    BODY_BYTES: ClassVar = {0x32: 6, 0x33: 2, 0x3D: 2, 0x3E: 2, 0x3F: 2}

    def __init__(self, signal: Signal, utc: Callable[[], float] = time.time) -> None:
        super().__init__(signal, utc)
        self.tag = b"L025"
        self.bias_ut = [round(nanotesla / 100) / 10 for nanotesla in signal(self._second)]

    def _frame(self, second: int, stamp: bytes) -> bytes:
        frame = self.tag + b"\x2f" + stamp + self._temperatures()
        for scale in (327.67, 400):  # the DAC's counts, then the field that they make
            frame += b"".join(_signed(scale * bias, 2) for bias in self.bias_ut)
        frame += b"\0"
        for k in range(10):
            field = self.signal(second - 0.3 + 0.1 * k)
            for nanotesla, bias in zip(field, self.bias_ut, strict=True):
                frame += struct.pack("<f", min(max(nanotesla / 1000 - bias, -4), 4))
        frame += self._tail() + self.gps.encode()
        return frame + bytes([sum(frame) % 256])

    def _answer(self, code: int, body: bytes) -> bytes | None:
        if code == 0x34:
            return bytes([0, self.mode, round(10 * self.supply_v), self.recording])
        if code == 0x38:
            self._halt()
        elif code == 0x33 and not self.recording:
            self.mode = body[1]
            return bytes([0, self.mode])
        elif code == 0x39 and not self.recording:
            return self._begin()
        return None
